"""Spaces and points as people type them."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.svm import SVC

import skde
from skde.space import Integer, Ordinal, Real, as_space
from skde.space.named import NamedSpace


@pytest.mark.parametrize(
    ("dimension", "typed", "meant"),
    [
        (np.arange(0.1, 1, 0.1), 0.3, 0.30000000000000004),
        (np.arange(-1, 1, 0.1), 0, -2.220446049250313e-16),
        (np.arange(0.1, 1, 0.1, dtype=np.float32), 0.1, float(np.float32(0.1))),
        ([1e-5, 1e22], 1e22 * (1 + 2e-16), 1e22),
        ([None, 0.3, "auto"], 0.1 + 0.2, 0.3),
        (Real(0.3, 0.3), 0.1 + 0.2, 0.3),
        (Real(0, 0.3, step=0.1), 0.1 + 0.2, 0.3),
        (Integer(1, 5), (0.1 + 0.2) * 10, 3),
        (stats.uniform(0.7, 0.1), 0.8, 0.7 + 0.1),
    ],
)
def test_a_number_matches_within_rounding(dimension, typed, meant):
    for spec in {"x": dimension}, [{"y": [1]}, {"x": dimension}]:
        assert repr(as_space(spec).locate({"x": typed})[1]) == repr({"x": meant})


@pytest.mark.parametrize(
    ("choices", "typed"),
    [
        ([0.1, 0.3], 0.3001),
        ([1e-12, 1], 0),
        ([10**9, 10**12], 10**9 + 1),
        ([1, 1 + 1e-9], 1 + 4e-10),
    ],
)
def test_a_different_number_does_not_match(choices, typed):
    with pytest.raises(ValueError, match="must be one of"):
        as_space({"x": choices}).encode({"x": typed})


def test_a_condition_matches_within_rounding():
    space = as_space({"a": np.arange(0.1, 0.35, 0.1), "b": Integer(1, 2, when={"a": 0.3})})
    assert space.size == 4


def test_the_rows_of_an_array_are_choices():
    rows = np.array([[0.3, 0.7], [0.5, 0.5]])
    space = as_space(
        {"priors": rows, "x": stats.expon(), "n": Integer(1, 1, when={"priors": rows[1]})}
    )
    low, high = space.decode(np.array([[0.0] * 3, [1.0] * 3]))
    assert (low["priors"].tolist(), "n" in low, "n" in high) == ([0.3, 0.7], False, True)
    assert space.locate({"priors": [0.3, 0.7], "x": 1})[1]["priors"] is low["priors"]


def test_a_long_list_of_dicts_is_not_searched_from_end_to_end(monkeypatch):
    spec = [{"C": [c], "gamma": [g], "model": [SVC()]} for c in range(20) for g in range(15)]
    space, calls, read = as_space([*spec, spec[7]]), [], NamedSpace._read
    monkeypatch.setattr(NamedSpace, "_read", lambda *args: calls.append(1) or read(*args))
    points = space.decode(np.array(list(space.points())))
    for params in points:
        assert space.same_params(space.decode_one(space.encode(params)), params)
        assert space.from_json(space.to_json(params)) == params
    assert len(points) == 300
    assert len(calls) < 3 * 300


@pytest.mark.parametrize(
    "distribution",
    [stats.halfcauchy(), stats.lognorm(2), stats.geom(0.5), stats.geom(1e-7), stats.poisson(50)],
)
def test_a_far_tail_is_not_searched_but_its_values_can_be_named(distribution):
    space = as_space({"x": distribution})
    low, high = (params["x"] for params in space.decode(np.array([[0.0], [1.0]])))
    assert distribution.ppf(1e-4) <= low <= distribution.ppf(1e-3)
    assert distribution.ppf(1 - 1e-3) <= high <= distribution.ppf(1 - 1e-4)
    for far in distribution.ppf([1e-7, 1 - 1e-7]).astype(type(low)).tolist():
        x, params = space.locate(space.from_json({"x": far}))
        assert repr(params) == repr({"x": far})
        assert space.size is None or space.decode(space.snap(np.array([x, x]))) == [params] * 2


@pytest.mark.parametrize("distribution", [stats.halfcauchy(), stats.geom(0.2)])
def test_a_rising_score_leads_no_search_into_the_far_tail(distribution):
    seen = []
    skde.minimize(
        lambda p: seen.append(p["x"]) or -p["x"], {"x": distribution}, max_evals=50, random_state=0
    )
    assert distribution.ppf(0.99) < max(seen) <= distribution.ppf(1 - 1e-4)
    assert len(set(seen)) == len(seen)


@pytest.mark.parametrize("optimizer", ["screened", "de"])
def test_results_from_the_far_tail_count_but_draw_no_trial_there(optimizer):
    distribution = stats.geom(0.5)
    search = skde.OPTIMIZERS[optimizer]({"x": distribution}, max_evals=12, random_state=0)
    for far in range(14, 29, 2):
        search.add_result({"x": far}, -far)
    seen = []
    search.fit(lambda p: seen.append(p["x"]) or -p["x"])
    assert (search.best_params_, sorted(seen)) == ({"x": 28}, list(range(1, 13)))


@pytest.mark.parametrize(
    "pair", [(1e-3, 1e-5), (10, 1), (0, 10**18), tuple(np.array([2.0, 1])), [0.0, 5.0], [-3, 3]]
)
def test_the_advice_for_a_pair_works_and_draws_no_warning(pair):
    with pytest.warns(UserWarning, match="'x' .* two choices") as caught:
        as_space({"x": pair}, warn_of_lists=True)
    assert caught[0].filename == __file__
    advice = re.findall(r"(?:Real|Integer|Ordinal)\(.*?\)", str(caught[0].message))
    assert len(advice) >= 2
    with warnings.catch_warnings(action="error"):
        for text in advice:
            dimension = eval(text, {"Real": Real, "Integer": Integer, "Ordinal": Ordinal})
            as_space({"x": dimension}, warn_of_lists=True)


def test_ordinary_lists_draw_no_warning():
    with warnings.catch_warnings(action="error"):
        as_space({"x": [0.0, 5.0]})
        as_space({"a": [0, 1], "b": [1.0, 2.0, 3.0], "c": [True, False]}, warn_of_lists=True)
        as_space({"batch": [32, 64], "rate": Real(0, 1)}, warn_of_lists=True)
