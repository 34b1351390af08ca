import itertools
import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import Bounds
from sklearn.svm import SVC

from skde.space import Categorical, Integer, Ordinal, Real, as_space, from_description

KERNELS = {
    "coef0": Ordinal([0, 1], when={"degree": [3], "C": [1, 10]}),
    "degree": Integer(2, 4, when={"kernel": "poly"}),
    "kernel": ["linear", "poly"],
    "C": [1, 10, 100],
}
MIXED = {
    "C": Real(1e-3, 1e3, log=True),
    "tol": Real(-1, 1),
    "step": Real(0, 1, step=0.05),
    "trees": Integer(1, 10**12, log=True),
    "seed": range(10**15),
    "gamma": stats.expon(),
    "ratio": stats.uniform(0, 1),
    "count": stats.poisson(3),
    "rare": stats.geom(1e-7),
    "layers": [(50,), (50, 50), None, math.inf, "inf", {"a": 1}],
    "width": Integer(1, 4, when={"layers": (50, 50)}),
}
OVERLAPPING = [{"a": [1, 2]}, {}, {"a": [2, 3]}, {"a": [1.0]}, {"a": [1], "b": [(1,), (2,)]}]
ARRAYS = {
    "w": Real([1e-3, 1, 5], 5, log=True, when={"kernel": "poly"}),
    "kernel": ["linear", "poly"],
    "counts": Integer(0, [[1], [9]], shape=(2, 2)),
    "row": np.eye(2),
}
SPECS = [[(0, 1), (-5, 5)], KERNELS, MIXED, OVERLAPPING, [KERNELS, MIXED], {}, ARRAYS]
SPECS.append([ARRAYS, {"w": Real(0, 1, shape=2)}, {"w": np.eye(2)}, {"w": Integer(0, 1, shape=2)}])


def sample(space, n=200):
    x = np.random.default_rng(0).uniform(space.low, space.high, (n, space.n_dims))
    x[0], x[1] = space.low, space.high
    return x


def rounded(data):
    return json.loads(json.dumps(data), parse_float=lambda text: f"{float(text):.7g}")


@pytest.mark.parametrize("spec", SPECS)
class TestEverySpace:
    def test_a_point_is_located_and_copied_exactly(self, spec):
        space = as_space(spec)
        first, *points = space.decode(sample(space, 20))
        for params in points:
            assert space.same_params(space.locate(params)[1], params)
            assert space.same_params(space.copy_params(params), params)
            assert space.same_params(first, params) == (repr(first) == repr(params))

    def test_columns_from_coordinates_and_from_json_agree(self, spec):
        space = from_description(as_space(spec).describe())
        for x in sample(space, 30), sample(space)[:0]:
            stored = space.json_columns([space.to_json(params) for params in space.decode(x)])
            assert repr(space.columns(x)) == repr(stored)
            assert all(column.shape == (len(x),) for column in stored.values())

    def test_one_point_decodes_as_it_does_among_many(self, spec):
        space = as_space(spec)
        x = sample(space, 50)
        assert repr(list(space.decode(x))) == repr([space.decode_one(row) for row in x])

    def test_encoding_and_snapping_keep_the_parameters(self, spec):
        space = as_space(spec)
        x = sample(space, 50)
        points = space.decode(x)
        for again in space.snap(x), np.array([space.encode(params) for params in points]):
            for before, after in zip(points, space.decode(again), strict=True):
                assert rounded(space.to_json(after)) == rounded(space.to_json(before))

    def test_snapped_rows_are_equal_exactly_when_parameters_are(self, spec):
        space = as_space(spec)
        x = sample(space)
        keys = [row.tobytes() for row in space.snap(x)]
        texts = list(map(repr, space.decode(x)))
        assert len(set(keys)) == len(set(texts)) == len(set(zip(keys, texts, strict=True)))

    def test_json_restores_parameters_exactly_in_a_pickled_space(self, spec):
        space = as_space(spec)
        copy = pickle.loads(pickle.dumps(space))
        assert json.loads(json.dumps(space.describe(), allow_nan=False)) == copy.describe()
        for params in space.decode(sample(space, 50)):
            data = json.loads(json.dumps(space.to_json(params), allow_nan=False))
            assert repr(copy.from_json(data)) == repr(params)


FLOATS = st.floats(allow_nan=False, allow_infinity=False)
POSITIVE = st.floats(min_value=5e-324, allow_infinity=False)
QUICK = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@QUICK
@given(st.tuples(FLOATS, FLOATS, st.just(False)) | st.tuples(POSITIVE, POSITIVE, st.just(True)))
def test_reals_stay_in_bounds_and_reach_them(drawn):
    low, high = sorted(drawn[:2])
    space = as_space({"x": Real(low, high, log=drawn[2])})
    points = space.decode(np.array([[-1, 0, 1e-17, 0.3, 1 - 1e-16, 1, 2]]).T)
    assert all(type(p["x"]) is float and low <= p["x"] <= high for p in points)
    assert (points[1]["x"], points[-2]["x"]) == (low, high)
    assert all(0 <= space.encode(params)[0] <= 1 for params in points)


@QUICK
@given(st.integers(1, 10**11), st.integers(0, 10**11), st.integers(1, 99), st.booleans(), FLOATS)
def test_integers_stay_on_their_grid_and_encode_exactly(low, width, step, log, u):
    space = as_space({"x": Integer(low, low + width, log=log, step=step)})
    for params in space.decode(np.array([[0, 1, u, u % 1]]).T):
        assert type(params["x"]) is int
        assert params["x"] in range(low, low + width + 1, step)
        assert space.decode_one(space.encode(params)) == params


@pytest.mark.parametrize(
    "spec", [[(0, 1), (2, 2)], np.array([[0, 1], [2, 2]]), Bounds([0, 2], [1, 2])]
)
def test_a_box_is_searched_in_its_own_coordinates(spec):
    space = as_space(spec)
    x = np.array([1e-40, 2])
    assert (space.low.tolist(), space.high.tolist()) == ([0, 2], [1, 2])
    assert space.decode_one(x).tolist() == space.encode(x).tolist() == [1e-40, 2]
    assert not np.shares_memory(space.decode_one(x), x)
    assert as_space(space) is space


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ([(0, 1), (2, 1)], r"dimension 1 .* got \(2.0, 1.0\)"),
        ([(0, math.nan)], "dimension 0"),
        (Bounds([0, 0], [1, math.inf]), "dimension 1"),
        ([(0, 1), (0, 1, 2)], "Dimension 1 of a box"),
        ([Real(0, 1)], "Dimension 0 of a box"),
        ((0, 1), "Dimension 0 of a box"),
        ([], "space must be"),
        (None, "space must be"),
        ([(0, 1)] * (10**6 + 1), "limit"),
        ([{"a": [1]}, (0, 1)], "a dict of dimensions"),
        ({1: [1]}, "a string"),
        ({"a": Real(0, 1, when={"b": [1]})}, "'a': a name in when .* got 'b'"),
        ({"a": Real(0, 1, when={"b": [3]}), "b": [1, 2]}, "'a': .* one of 1, 2, got 3"),
        ({"a": Real(0, 1, when={"b": []}), "b": [1, 2]}, "'a': .* non-empty"),
        ({"a": Real(0, 1, when={"b": [1]}), "b": Real(0, 1)}, "'a': .* no finite set"),
        ({"a": Real(0, 1, when="b"), "b": [1]}, "'a': when must be a dict"),
        ({"a": Integer(0, 1, when={"b": 1}), "b": Integer(0, 1, when={"a": 1})}, "cycle: '[ab]'"),
    ],
)
def test_a_bad_space_is_refused(spec, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_space(spec)


@pytest.mark.parametrize(
    ("spec", "params", "message"),
    [
        ([(0, 1)], [2], r"params\[0\] must be from 0.0 to 1.0, got 2.0"),
        ([(0, 1)], [0, 0], "a sequence of 1 numbers"),
        ([(0, 1)], {"x": 0}, "a sequence of 1 numbers"),
        (KERNELS, [1], "a dict"),
        (KERNELS, {"kernel": "poly", "C": 1}, "lacks 'degree'"),
        (KERNELS, {"kernal": "poly"}, "Did you mean 'kernel'"),
        (KERNELS, {"kernel": "linear", "C": 2}, "one of 1, 10, 100, got 2"),
        (KERNELS, {"kernel": "linear", "C": True}, "got True"),
        (KERNELS, {"kernel": "poly", "C": 1, "degree": 2.5}, "an integer from 2 to 4"),
        ({"x": Real(0, 1, step=0.5)}, {"x": 0.4}, "in steps of 0.5"),
        ({"x": Real(0, 1)}, {"x": math.nan}, "got nan"),
        ({"x": stats.expon()}, {"x": -1}, "from 0.0 to inf"),
        (OVERLAPPING, {"a": 5}, "none of the space's dicts"),
    ],
)
def test_encode_refuses_what_is_not_in_the_space(spec, params, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_space(spec).encode(params)


def test_only_an_unbounded_box_takes_points_outside_it():
    space = as_space([(0, 1)])
    assert space.encode([7], bounded=False).tolist() == [7]
    with pytest.raises(ValueError, match="finite"):
        space.encode([math.inf], bounded=False)


@pytest.mark.parametrize(
    "spec", [KERNELS, [{"kernel": ["poly"], "degree": [2]}, {"kernel": ["linear"], "C": [1]}]]
)
def test_encode_ignores_inactive_names(spec):
    space = as_space(spec)
    x = space.encode({"kernel": "linear", "C": np.float64(1), "degree": 99})
    assert repr(space.decode_one(x)) == "{'kernel': 'linear', 'C': 1}"


def test_an_equal_estimator_finds_its_choice():
    choices = [SVC(), SVC(C=2)]
    space = as_space({"model": choices})
    assert space.decode_one(space.encode({"model": SVC(C=2)}))["model"] is choices[1]


def test_conditions_chain_and_combine():
    space = as_space(KERNELS)
    points = [space.decode_one(x) for x in space.points()]
    assert len({repr(params) for params in points}) == len(points) == space.size == 14
    for params in points:
        assert ("degree" in params) == (params["kernel"] == "poly")
        assert ("coef0" in params) == (params.get("degree") == 3 and params["C"] != 100)


def test_overlapping_dicts_give_each_point_once():
    space = as_space(OVERLAPPING)
    points = [space.decode_one(x) for x in space.points()]
    assert repr(points[:5]) == "[{'a': 1}, {'a': 2}, {}, {'a': 3}, {'a': 1.0}]"
    assert len(points) == space.size == 7


def test_points_are_lazy():
    space = as_space({"a": range(10**12), "b": range(10**12)})
    assert space.size == 10**24
    assert space.decode(np.array(list(itertools.islice(space.points(), 2))))[1] == {"a": 0, "b": 1}


def test_dicts_share_the_coordinate_of_a_name_that_they_define_alike():
    C = Real(0.1, 10)
    assert as_space([{"k": ["a"], "C": C}, {"k": ["b"], "C": C}]).n_dims == 3
    assert as_space([{"k": ["a"], "C": C}, {"k": ["b"], "C": Real(0, 1)}]).n_dims == 4


def test_the_stored_description_keeps_its_shape():
    space = as_space(
        {
            "model": Categorical([SVC(C=2), SVC(C=2), "SVC(C=2)", None, math.nan]),
            "C": Real(1, 10, log=True, when={"model": [None]}),
            "gamma": stats.norm(0, scale=2),
            "n": range(3),
        }
    )
    choices = ["SVC(C=2)", "SVC(C=2) #2", "'SVC(C=2)'", None, "nan"]
    real = {"kind": "real", "low": 1.0, "high": 10.0, "log": True, "step": None}
    assert space.describe() == {
        "kind": "named",
        "dimensions": {
            "model": {"kind": "categorical", "choices": choices},
            "C": {**real, "when": {"model": [None]}},
            "gamma": {
                "kind": "distribution",
                "label": "norm(0, scale=2)",
                "low": None,
                "high": None,
                "log": False,
                "quartiles": [-1.34898, 0.0, 1.34898],
            },
            "n": {"kind": "integer", "low": 0, "high": 2, "log": False, "step": 1},
        },
    }
    assert space.from_json({"model": "'SVC(C=2)'", "gamma": 0, "n": 1})["model"] == "SVC(C=2)"
