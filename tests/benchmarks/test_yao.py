import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from benchmarks.suites.yao import yao
from tests.benchmarks import formulas

SCALABLE = {
    "F1": formulas.sphere,
    "F2": formulas.schwefel_2_22,
    "F3": formulas.schwefel_1_2,
    "F4": formulas.schwefel_2_21,
    "F5": formulas.rosenbrock,
    "F6": lambda x: np.sum(np.floor(x + 0.5) ** 2),
    "F8": lambda x: -np.sum(x * np.sin(np.sqrt(np.abs(x)))),
    "F9": formulas.rastrigin,
    "F10": formulas.ackley,
    "F11": formulas.griewank,
    "F12": formulas.penalized_1,
    "F13": formulas.penalized_2,
}


@pytest.mark.parametrize("name", SCALABLE)
def test_agrees_with_its_formula(name):
    problem = yao(name)
    points = np.random.default_rng(0).uniform(*problem.bounds.T, (10, 30))
    points[5:] *= 1e-3
    expected = [SCALABLE[name](point) for point in points]
    assert_allclose(problem.function(points), expected, rtol=1e-11, atol=1e-13)


def test_f7_is_a_quartic_with_seeded_uniform_noise():
    values = yao("F7", seed=1).function(np.full((500, 30), 0.5))
    noise = values - 465 / 16
    assert 0 <= noise.min() < 0.05 < 0.95 < noise.max() < 1
    assert (values == yao("F7", seed=1).function(np.full((500, 30), 0.5))).all()


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("F8", [420.97, 420.97]),
        ("F14", [-32, -32]),
        ("F15", [0.1928, 0.1908, 0.1231, 0.1358]),
        ("F16", [0.0898, -0.7126]),
        ("F17", [3.142, 2.275]),
        ("F18", [0, -1]),
        ("F19", [4, 4, 4, 4]),
        ("F20", [4, 4, 4, 4]),
        ("F21", [4, 4, 4, 4]),
    ],
)
def test_the_stated_optimum_is_found_at_the_published_minimizer(name, start):
    problem = yao(name, 2)
    found = minimize(lambda x: problem.function(x[None])[0], start, method="Nelder-Mead", tol=1e-12)
    assert found.fun == pytest.approx(problem.optimum, abs=1e-11)
