import copy
import json
import math
import unicodedata

import numpy as np
import pytest
from scipy import stats

from skde.space import Integer, Real, as_space, from_description
from tests.space.test_spaces import KERNELS, MIXED, OVERLAPPING, SPECS, sample

CUSTOM = {
    "n": stats.rv_discrete(values=([1, 2, 7], [0.2, 0.3, 0.5]))(),
    "x": Real(0, 1, when={"n": [7, 2]}),
    "normal": stats.Normal(mu=1, sigma=2),
    "fixed": Real(1, 1, log=True),
}


def stored(data):
    return json.loads(json.dumps(data, allow_nan=False))


@pytest.mark.parametrize("spec", [*SPECS, CUSTOM])
def test_a_rebuilt_space_reads_and_writes_the_same_json(spec):
    space = as_space(spec)
    rebuilt = from_description(stored(space.describe()))
    assert json.dumps(rebuilt.describe()) == json.dumps(space.describe())
    for params in space.decode(sample(space, 20)):
        data = stored(space.to_json(params))
        assert repr(rebuilt.to_json(rebuilt.from_json(data))) == repr(data)
        rebuilt.encode(rebuilt.from_json(data))


def test_scipys_distributions_are_rebuilt_exactly():
    space = as_space({"a": stats.gamma(2, scale=0.5), "b": stats.poisson(3), "c": stats.norm})
    x = sample(space, 20)
    assert from_description(space.describe()).decode(x) == space.decode(x)


def damaged(data):
    """Yield copies of JSON data with one part removed or replaced."""
    keys = list(data) if isinstance(data, dict) else range(len(data))
    for key in keys:
        inner = damaged(data[key]) if isinstance(data[key], dict | list) else ()
        for part in [None, "x", -1, 10**400, math.nan, True, [], {}, [[]], *inner]:
            changed = copy.copy(data)
            changed[key] = part
            yield changed
        changed = copy.copy(data)
        del changed[key]
        yield changed


@pytest.mark.parametrize("spec", [[(0, 1)], KERNELS, OVERLAPPING[:3], CUSTOM])
def test_a_damaged_description_is_refused_or_describes_another_space(spec):
    refused = 0
    for description in damaged(as_space(spec).describe()):
        try:
            assert from_description(description).describe() == description
        except ValueError:
            refused += 1
    assert refused > 30


@pytest.mark.parametrize(
    ("spec", "data", "message"),
    [
        ([(0, 1)], [math.nan], r"params\[0\]"),
        ([(0, 1)], [10**400], r"params\[0\]"),
        ([(0, 1), (0, 1)], [0.5, "0.5"], r"params\[1\]"),
        ([(0, 1)], [True], r"params\[0\]"),
        ([(0, 1)], [0, 1], "a list of 1 numbers"),
        (KERNELS, [], "an object"),
        (KERNELS, {"kernel": "rbf", "C": 1}, "'kernel'"),
        (KERNELS, {"kernel": ["linear"], "C": 1}, "'kernel'"),
        (KERNELS, {"kernel": "linear", "C": True}, "'C'"),
        (KERNELS, {"kernel": "linear"}, "lacks 'C'"),
        (KERNELS, {"kernel": "poly", "C": 1}, "lacks 'degree'"),
        (KERNELS, {"kernel": "linear", "C": 1, "degree": 2}, "holds 'degree'"),
        (KERNELS, {"kernel": "linear", "C": 1, "z": 2}, "holds 'z'"),
        ({"x": Real(0, 1)}, {"x": math.nan}, "'x'"),
        ({"x": Real(0, 1)}, {"x": 2}, "'x'"),
        ({"x": Integer(0, 3)}, {"x": 1.5}, "'x'"),
        ({"x": MIXED["gamma"]}, {"x": 10**400}, "'x'"),
        (OVERLAPPING, {"a": 3, "b": "(1,)"}, "'a'"),
    ],
)
def test_from_json_names_what_is_not_of_the_space(spec, data, message):
    with pytest.raises(ValueError, match=message):
        as_space(spec).from_json(data)


def test_from_json_reads_what_other_programs_saved_again():
    space = as_space({"côté": ["crème", ("thé",)], "x": Real(0, 1), "n": Integer(0, 3)})
    for choice in "crème", ("thé",):
        text = json.dumps(space.to_json({"côté": choice, "x": 1, "n": 2.0}), ensure_ascii=False)
        params = space.from_json(json.loads(unicodedata.normalize("NFD", text)))
        assert repr(params) == repr({"côté": choice, "x": 1.0, "n": 2})


def test_a_box_restores_a_point_that_overflowed():
    space = as_space([(0, 1), (0, 1)])
    assert space.from_json(space.to_json(np.array([-math.inf, 7]))).tolist() == [-math.inf, 7]
