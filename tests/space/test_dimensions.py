import math
import pickle
import subprocess
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.svm import SVC

from skde.space import Categorical, Integer, Ordinal, Real, as_space


def values_of(dimension, n=6000):
    """The values at evenly spread coordinates, with both ends."""
    u = np.concatenate([[0], (np.arange(n) + 0.5) / n, [1]])
    return [params["x"] for params in as_space({"x": dimension}).decode(u[:, None])]


def all_values(dimension):
    space = as_space({"x": dimension})
    return [space.decode_one(x)["x"] for x in space.points()]


@pytest.mark.parametrize(
    ("dimension", "message"),
    [
        (Real(2, 1), "low must be at most high"),
        (Real(math.nan, 1), "low must be a finite number, got nan"),
        (Real(0, math.inf), "high must be a finite number, got inf"),
        (Real("0", 1), "low must be a finite number"),
        (Real(0, 1, log=True), "above 0 when log=True"),
        (Real(1, 2, log="uniform"), "log must be True or False"),
        (Real(0, 1, step=0), "step must be"),
        (Real(0, 1, step=1e-20), "limit"),
        (Integer(0.5, 3), "low must be an integer"),
        (Integer(-1, 3, log=True), "above 0"),
        (Integer(1, 3, step=-1), "step must be"),
        (Integer(1, 10**13, log=True), "at most"),
        (range(10**30), "limit"),
        (Categorical(range(10**30)), "limit"),
        (Categorical("abc"), "a list, tuple"),
        (Ordinal({1, 2}), "no order"),
        ([], "non-empty"),
        (range(0), "non-empty"),
        ("rbf", "a list of one"),
        (3, "a list of one"),
        (iter([1, 2]), "a list of choices"),
        (np.array(3), "0-D ndarray"),
        (stats.loguniform, "lacks its parameters"),
        (stats.loguniform(0, 1), "Domain error"),
    ],
)
def test_a_bad_dimension_is_refused_by_name(dimension, message):
    with pytest.raises((TypeError, ValueError), match=f"Dimension 'depth': .*{message}"):
        as_space({"ok": [1], "depth": dimension})


@pytest.mark.parametrize(
    "dimension",
    [Real(0.1, 0.1), Real(0.1, 0.1, log=True), Real(0.1, 0.1, step=1), stats.uniform(0.1, 0)],
)
def test_equal_bounds_give_one_exact_value(dimension):
    assert as_space({"x": dimension}).size == 1
    assert set(values_of(dimension, 10)) == {0.1}


def test_integer_ends_are_as_likely_as_the_middle():
    values = values_of(Integer(1, 3))[1:-1]
    assert Counter(values) == {1: 2000, 2: 2000, 3: 2000}
    assert {type(value) for value in values} == {int}


@pytest.mark.parametrize("dimension", [Real(1, 10**6, log=True), Integer(1, 10**6, log=True)])
def test_a_log_scale_gives_each_decade_the_same_share(dimension):
    counts, _ = np.histogram(values_of(dimension), [1e2, 1e3, 1e4, 1e5, 1e6])
    assert np.ptp(counts) <= 4


@pytest.mark.parametrize(
    ("dimension", "expected"),
    [
        (Real(0, 0.5, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (Real(0, 1, step=1 / 3), [0.0, 1 / 3, 2 / 3, 1.0]),
        (Real(0, 1, step=0.4), [0.0, 0.4, 0.8]),
        (Integer(2, 9, step=3, log=True), [2, 5, 8]),
        (Integer(np.int64(1), 3.0), [1, 2, 3]),
        (range(9, 0, -4), [1, 5, 9]),
        ([3, 0.5, math.inf, 1, 1.0, 3], [0.5, 1, 1.0, 3, math.inf]),
        (np.array([3, 1]), [1, 3]),
        (np.array(["b", "a"]), ["b", "a"]),
        ([True, 1, 1.0, "1", None, True], [True, 1, 1.0, "1", None]),
        ([(1,), (1.0,), "(1,)", (1,)], [(1,), (1.0,), "(1,)"]),
        ({"b", "a"}, ["a", "b"]),
        (Ordinal([4, None, 2]), [4, None, 2]),
        (Categorical(iter("ab")), ["a", "b"]),
        (stats.randint(1, 4), [1, 2, 3]),
        (stats.bernoulli(0.3), [0, 1]),
        (stats.rv_discrete(values=([0.5, 4], [0.9, 0.1])), [0.5, 4.0]),
    ],
)
def test_a_finite_dimension_has_these_values_and_types(dimension, expected):
    assert repr(all_values(dimension)) == repr(expected)


@pytest.mark.parametrize(
    ("values", "categorical"),
    [([3, 1.5], False), ([True, False], True), ([1, math.nan], True), ([None, 3], True)],
)
def test_only_lists_of_numbers_are_ordered(values, categorical):
    assert as_space({"x": values}).categorical.tolist() == [categorical]


def test_a_pair_of_numbers_is_two_choices_with_a_warning():
    with pytest.warns(UserWarning, match=r"'x'.*Real\(1, 10\) or Integer\(1, 10\)"):
        assert all_values((1, 10)) == [1, 10]


def test_choices_come_back_as_given_even_from_a_clone():
    choices = [SVC(), SVC(), {"a": 1}, [1], np.arange(3), len, math.nan]
    returned = all_values(clone(Categorical(choices), safe=False))
    assert list(map(id, returned)) == list(map(id, choices))


def test_a_huge_range_costs_no_memory():
    tracemalloc.start()
    space = as_space({"x": range(10**12)})
    point = space.decode_one(space.encode({"x": 10**12 - 2}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (space.size, point, peak < 10**5) == (10**12, {"x": 10**12 - 2}, True)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.loguniform(1e-3, 10),
        stats.loguniform(1, 10, loc=5),
        stats.uniform(2, 3),
        stats.expon(scale=10),
        stats.norm,
        stats.randint(-3, 4),
        stats.poisson(4),
        stats.binom(1000, 0.5),
        stats.geom(1e-7),
    ],
)
def test_a_distribution_keeps_its_shape_and_support(distribution):
    values = np.array(values_of(distribution, 1000))
    expected = distribution.ppf((np.arange(1000) + 0.5) / 1000)
    np.testing.assert_allclose(values[1:-1], expected, rtol=1e-9)
    low, high = distribution.support()
    assert np.isfinite(values).all()
    assert low <= values.min() <= values.max() <= high
    assert values.dtype.kind == np.asarray(distribution.rvs(random_state=0)).dtype.kind


@pytest.mark.parametrize("distribution", [stats.uniform(0, 4), stats.expon()])
def test_a_distribution_never_gives_the_zero_that_sampling_never_would(distribution):
    assert min(values_of(distribution, 10)) > 0


def test_scipys_random_variables_work():
    assert np.std(values_of(stats.Normal(mu=0, sigma=3))) == pytest.approx(3, rel=0.02)


def test_an_object_with_only_rvs_stands_for_its_draws():
    class Powers:
        def rvs(self, random_state):
            return random_state.choice([2, 4, 8], p=[0.8, 0.1, 0.1])

    class Layers:
        def rvs(self, random_state):
            return (50,) * random_state.randint(1, 3)

    assert repr(all_values(Powers())) == "[2, 4, 8]"
    assert values_of(Powers()).count(2) == pytest.approx(4800, rel=0.05)
    assert sorted(all_values(Layers())) == [(50,), (50, 50)]


def test_dimensions_compare_print_and_pickle():
    dimension = Categorical([np.arange(2), SVC(C=2)], when={"a": [1]})
    assert pickle.loads(pickle.dumps(dimension)) == dimension
    assert dimension != Categorical([np.arange(2), SVC(C=3)], when={"a": [1]})
    assert {Real(0, 1), Real(0.0, 1.0)} == {Real(0, 1)} != {Integer(0, 1)}
    assert repr(Integer(1, 9, log=True, when={"a": 1})) == "Integer(1, 9, log=True, when={'a': 1})"


def test_spaces_leave_the_slow_parts_of_scipy_unimported():
    code = (
        "import sys, types; sys.modules['skde'] = root = types.ModuleType('skde');"
        f"root.__path__ = {list(sys.modules['skde'].__path__)};"
        "import skde.space; sys.exit('scipy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
