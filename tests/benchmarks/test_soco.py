import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.suites.soco import NAMES, optimum_of, soco, split
from tests.benchmarks import formulas

BASIC = {
    1: formulas.sphere,
    2: formulas.schwefel_2_21,
    3: lambda z: formulas.rosenbrock(z + 1),
    4: formulas.rastrigin,
    5: formulas.griewank,
    6: formulas.ackley,
    7: formulas.schwefel_2_22,
    8: formulas.schwefel_1_2,
    9: formulas.extended_f10,
    10: formulas.bohachevsky,
    11: formulas.schaffer,
}
# At 50 dimensions: the two functions, and the variables of the first.
QUARTER, HALF, MOST = np.r_[0:24:2], np.r_[0:50:2], np.r_[0:24:2, 24:50]
HYBRIDS = {
    12: (9, 1, QUARTER),
    13: (9, 3, QUARTER),
    14: (9, 4, QUARTER),
    15: (10, 7, QUARTER),
    16: (9, 1, HALF),
    17: (9, 3, MOST),
    18: (9, 4, MOST),
    19: (10, 7, MOST),
}


def formula(number, z):
    if number in BASIC:
        return BASIC[number](z)
    first, second, part = HYBRIDS[number]
    return BASIC[first](z[part]) + BASIC[second](np.delete(z, part))


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_its_formula_far_from_and_near_the_optimum(name):
    problem, optimum = soco(name, 50), optimum_of(name, 50)
    spread = np.repeat([1, 1e-2, 1e-5], 5)[:, None] * problem.bounds[:, 1]
    points = optimum + spread * np.random.default_rng(0).uniform(-1, 1, (15, 50))
    expected = [formula(int(name[1:]), point - optimum) for point in points]
    assert_allclose(problem.function(points), expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", NAMES)
def test_is_zero_at_the_optimum_and_above_it_nearby(name):
    optimum = optimum_of(name, 1000)
    at, near = soco(name, 1000).function(np.array([optimum, optimum + 1e-12]))
    assert at == 0
    assert 0 < near < 1e-2


def test_schwefel_2_22_keeps_its_order_where_the_product_overflows():
    points = optimum_of("F7", 1000) + np.array([[1.9], [2.0], [2.1], [9.0]])
    values = soco("F7", 1000).function(points)
    assert values[0] == pytest.approx(1.9**1000)
    assert np.isfinite(values).all()
    assert (np.diff(values) > 0).all()


def test_only_the_f9_part_of_a_hybrid_is_unshifted():
    first, second = split(8, 0.25)
    assert (first.tolist(), second.tolist()) == ([0, 2], [1, 3, 4, 5, 6, 7])
    assert np.flatnonzero(optimum_of("F12", 8) == 0).tolist() == [0, 2]
    assert optimum_of("F15", 8).all()
