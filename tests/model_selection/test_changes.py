"""A search that goes on under another space, is told to widen it, and is read from its journal."""

import json
import warnings

import numpy as np
import pytest
from sklearn.datasets import make_regression
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeRegressor

from skde import DESearchCV, Integer, JournalError, Real
from skde.reporting.sources import read_run
from tests.model_selection.fakes import ROWS, Dial, dial_search

X, y = make_regression(90, 4, noise=20, random_state=0)
pytestmark = pytest.mark.filterwarnings("ignore:The problem has changed", "ignore:The best cand")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "search.jsonl"


def again(journal, space, estimator=None, n_iter=12, **options):
    search = dial_search(estimator, space, journal=journal, n_iter=n_iter, allow_changes=True)
    return search.set_params(**options).fit(ROWS)


@pytest.mark.parametrize(
    ("before", "now", "n_counting"),
    [
        ({"x": Real(-1, 0)}, {"x": Real(-1, 1)}, 12),
        ({"x": Real(-1, 1)}, {"x": Real(-1, 1), "other": [None, 5]}, 12),
        ({"x": Real(-1, 1)}, {"x": Real(-1, 1), "other": Integer(1, 5)}, 6),
        ({"x": Real(-1, 1), "other": [7]}, {"x": Real(-1, 1)}, 6),
        ([{"x": Real(-1, 1)}, {"other": [7]}], {"x": Real(-1, 1)}, 11),
        ({"x": Real(-1, 1), "other": [np.mean]}, {"x": Real(-1, 1), "other": [np.sum]}, 6),
    ],
)
@pytest.mark.parametrize("racing", [False, True])
def test_another_space_reuses_every_fold(before, now, n_counting, racing, journal, fits):
    start = {"other": 7} if isinstance(before, list) else None
    first = again(journal, before, n_iter=6, racing=racing, initial_params=start)
    with pytest.raises(JournalError, match="allow_changes=True"):
        again(journal, now, allow_changes=False)
    fits.clear()
    search = again(journal, now, racing=racing)
    results = search.cv_results_
    assert len({x for x, _ in fits}) == 6
    for key in ("mean_fit_time", "mean_test_score"):
        np.testing.assert_array_equal(results[key][:6], first.cv_results_[key])
    counts = results.get("counts", np.ones(12, bool))
    assert counts.sum() == n_counting
    assert counts[search.best_index_]
    assert read_run(journal).best_rows == read_run(search).best_rows == [search.best_index_]
    fits.clear()
    assert again(journal, now, racing=racing, allow_changes=False).best_index_ == search.best_index_
    assert not fits


def test_a_setting_may_move_from_the_estimator_into_the_space(journal):
    again(journal, {"x": Real(-1, 1)}, Dial(other=3), n_iter=4)
    wider = {"x": Real(-1, 1), "other": Integer(1, 5)}
    with pytest.raises(JournalError, match="estimator changed"):
        again(journal, wider)
    search = again(journal, wider, n_iter=6, previous_values={"other": 3})
    assert search.cv_results_["param_other"][:4].tolist() == [3] * 4
    assert len(again(journal, wider, n_iter=7).cv_results_["params"]) == 7


@pytest.mark.parametrize(("data", "options"), [(ROWS + 1, {}), (ROWS, {"scoring": lambda m, X: 1})])
def test_other_data_or_scoring_is_still_refused(data, options, journal):
    dial_search(journal=journal, n_iter=2).fit(ROWS)
    with pytest.raises(JournalError, match="warm_start_from"):
        dial_search(journal=journal, allow_changes=True, **options).fit(data)


@pytest.mark.parametrize(
    "options",
    [
        {"ensemble": True},
        {"refit": lambda results: int(np.nanargmax(results["mean_test_score"]))},
        {"n_iter": None, "max_time": 0.2},
    ],
)
def test_better_candidates_that_are_now_outside_are_never_chosen(options, journal):
    model = Pipeline([("model", Ridge())])
    before = [{"model__alpha": Real(0.01, 1)}, {"model": [DecisionTreeRegressor()]}]
    search = DESearchCV(model, before, n_iter=4, cv=KFold(2), journal=journal, random_state=0)
    search.set_params(ensemble=options.get("ensemble", False)).fit(X, y)
    search.set_params(param_distributions={"model__alpha": Real(300, 900)}, allow_changes=True)
    with pytest.raises(ValueError, match="Raise n_iter"):
        search.fit(X, y)
    search.set_params(**{"n_iter": 7} | options).fit(X, y)
    members = getattr(search.best_estimator_, "estimators_", [search.best_estimator_])
    assert min(member[-1].alpha for member in members) >= 300


@pytest.mark.parametrize(
    ("space", "end"),
    [
        ({"x": Real(-5, -2)}, r"x at the upper end of its range \(-2\)"),
        ({"x": [2, 3, 4], "other": ["a", "b"]}, r"x at the lower end of its range \(2\)"),
        ({"x": Real(-1, 0.31)}, None),  # the scores have levelled off
        ({"x": Real(-1, 1), "other": Integer(2, 5)}, None),
        ({"x": Real(1, 3)}, None),  # which may be the limit of a share
    ],
)
def test_a_warning_says_when_the_scores_rise_towards_an_end(space, end):
    with warnings.catch_warnings(record=True, action="always") as caught:
        dial_search(space=space, n_iter=20).fit(ROWS)
    assert len(caught) == bool(end)
    if end:
        with pytest.raises(UserWarning, match=end):
            raise caught[0].message


def test_a_parameter_without_effect_draws_no_warning():
    space, at_end = {"x": Real(-9, 9), "other": Integer(2, 4)}, 0
    for seed in range(6):
        with warnings.catch_warnings(action="error"):
            search = dial_search(space=space, cv=[([0], [1])], random_state=seed).fit(ROWS)
        at_end += search.best_params_["other"] != 3
    assert at_end


def fails_one_fold(model, X):
    return np.nan if X.min() == 0 else model.score(X)


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize(
    "options",
    [
        {"scoring": fails_one_fold},
        {"scoring": fails_one_fold, "racing": True},
        {"scoring": lambda model, X: 1.0, "backend": "threads", "n_jobs": 3, "asynchronous": True},
        {"resource": "limit", "min_resources": 2, "max_resources": 18, "n_iter": 5},
        {"refit": lambda results: 3},
    ],
)
def test_the_journal_names_the_best_of_the_search(options, journal):
    search = dial_search(journal=journal, **options).fit(ROWS)
    assert read_run(journal).best[0].row == search.best_index_
    *lines, note = journal.read_text().splitlines(keepends=True)
    assert json.loads(note)["event"] == "note"
    if "refit" not in options:  # as if it had been killed just before
        journal.write_text("".join(lines))
        assert read_run(journal).best[0].values == [
            pytest.approx(read_run(search).best[0].values[0])
        ]
        assert read_run(journal).best[0].row == search.best_index_


def test_the_journal_shows_the_rounds_that_were_found(journal):
    model = GradientBoostingRegressor(n_estimators=5)
    search = DESearchCV(model, n_iter=2, cv=2, journal=journal, refit=False).fit(X, y)
    run = read_run(journal)
    assert run.best[0].params["n_estimators"] == search.best_params_["n_estimators"]
    assert run.table["param_n_estimators"].max() < 1000
