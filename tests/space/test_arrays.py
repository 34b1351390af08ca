import math

import numpy as np
import pytest

from skde.space import Integer, Real, as_space
from skde.space.text import stable_text
from tests.space.test_spaces import ARRAYS, sample


def test_bounds_broadcast_and_each_element_reaches_its_own():
    space = as_space(
        {"w": Real([1, 10, 100], [[100], [1e4]], log=True), "n": Integer(0, 3, shape=2)}
    )
    low, middle, high = space.decode(np.outer([0, 0.5, 1], np.ones(8)))
    assert low["w"].tolist() == [[1, 10, 100]] * 2
    np.testing.assert_allclose(middle["w"][1], [100, 10**2.5, 1000])
    assert high["w"].tolist() == [[100] * 3, [1e4] * 3]
    assert (low["w"].dtype, high["n"].dtype, high["n"].tolist()) == (np.float64, np.int64, [3, 3])


def test_each_trial_and_copy_has_its_own_array_but_a_choice_stays_itself():
    space = as_space(ARRAYS)
    first, second = space.decode(np.ones((2, space.n_dims)))
    copied, located = space.copy_params(first), space.locate(first)[1]
    first["counts"] += 1
    assert [params["counts"].max() for params in (second, copied, located)] == [9, 9, 9]
    assert copied["row"] is located["row"] is first["row"]


def test_a_finite_array_has_each_point_once():
    space = as_space({"n": Integer(0, [1, 2], when={"on": True}), "on": [False, True]})
    points = [repr(space.decode_one(x)) for x in space.points()]
    assert len(points) == len(set(points)) == space.size == 7


def test_each_element_is_a_column():
    space = as_space(ARRAYS)
    x = sample(space, 2)
    columns = space.columns(x)
    names = "w[0] w[1] w[2] kernel counts[0,0] counts[0,1] counts[1,0] counts[1,1] row"
    assert list(columns) == [f"param_{name}" for name in names.split()]
    assert repr(columns["param_counts[1,0]"]) == "array([0, 9])"
    np.testing.assert_equal(columns["param_w[1]"], [math.nan, 5])
    assert columns["param_row"][1].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"w": Real(0, 1, shape=0)}, "'w': each length in shape"),
        ({"w": Real(0, 1, shape=())}, "'w': shape must be"),
        ({"w": Real(0, 1, shape="2")}, "'w': each length in shape"),
        ({"w": Real(0, 1, shape=(10**5, 10**5))}, "100,000 elements"),
        ({"w": Real([], 1)}, "100,000 elements"),
        ({"w": Real([0, 0], 1, shape=3)}, r"do not broadcast to shape=\(3,\)"),
        ({"w": Real([[0], [0]], 1, shape=3)}, "do not broadcast"),
        ({"w": Real([0, 0], [1, 1, 1])}, "do not broadcast to each other"),
        ({"w": Real([0, 2], 1)}, r"'w': at \[1\], low must be at most high"),
        ({"w": Real([1, 0], 2, log=True)}, r"at \[1\], low must be above 0"),
        ({"w": Integer(0, [1, 1.5])}, r"at \[1\], high must be an integer"),
        ({"w": Integer(2**63, 2**63, shape=1)}, "64 bits"),
        ({"w": Integer(0, 1, shape=2), "x": Real(0, 1, when={"w": 1})}, "which is an array"),
        ({"w": Real(0, 1, shape=2), "w[1]": [1]}, "both a dimension and an element"),
    ],
)
def test_a_bad_array_is_refused(spec, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_space(spec)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (0.5, r"shape \(2, 1\)"),
        ([0.5, 0.5], r"shape \(2, 1\)"),
        ([[0.5], [0.5, 0.5]], r"shape \(2, 1\)"),
        ([[0.5], [2]], r"params\['w'\]\[1,0\] must be a number from 0.0 to 1.0, got 2"),
        ([[math.nan], [0]], r"\[0,0\]"),
        ([["0"], [True]], r"\[0,0\]"),
        (np.ma.array([[0.5], [0.5]], mask=[[0], [1]]), r"\[1,0\]"),
    ],
)
def test_a_bad_value_is_refused_by_its_element(value, message):
    space = as_space({"w": Real(0, 1, shape=(2, 1))})
    for read in space.encode, space.from_json:
        with pytest.raises(ValueError, match=message):
            read({"w": value})


def test_a_dimension_without_a_shape_keeps_the_text_that_journals_hold():
    assert stable_text(Real(0, 1)) == "Real(high=1, log=False, low=0, step=None, when=None)"
    assert Real(0, 1, shape=2) != Real(0, 1)
