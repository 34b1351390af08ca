"""Several objectives."""

import numpy as np
import pytest

from skde import read_journal
from tests.model_selection.fakes import ROWS, assert_same_results, dial_search

PULLS = {"left": lambda e, X: -((e.x + 0.2) ** 2), "right": lambda e, X: -((e.x - 0.4) ** 2)}


def pareto_search(**options):
    defaults = {"scoring": PULLS, "objective_metric": ["left", "right"], "cv": 2}
    return dial_search(**defaults | options)


def unbeaten(*columns):
    rows = np.column_stack(columns)
    return [i for i, a in enumerate(rows) if not any(all(b >= a) and any(b > a) for b in rows)]


def test_the_front_holds_every_unbeaten_candidate(tmp_path):
    search = pareto_search(n_iter=20, refit="right", journal=tmp_path / "search.jsonl").fit(ROWS)
    results = search.cv_results_
    front = unbeaten(results["mean_test_left"], results["mean_test_right"])
    assert search.pareto_indices_.tolist() == front
    assert 3 < len(front) < 20
    assert search.best_index_ == results["mean_test_right"].argmax()
    np.testing.assert_allclose(read_journal(search.journal)["value_0"], results["mean_test_left"])
    assert_same_results(search, type(search)(**search.get_params(deep=False)).fit(ROWS))


@pytest.mark.parametrize("budget", [{"n_iter": 6}, {"n_iter": None, "max_time": 0.1}])
def test_less_time_is_better(budget):
    search = dial_search(objective_metric=["fit_time", "score"], cv=2, **budget).fit(ROWS)
    scores, times = search.cv_results_["mean_test_score"], search.cv_results_["mean_fit_time"]
    complete = np.flatnonzero(np.isfinite(scores))
    front = complete[unbeaten(scores[complete], -times[complete])]
    assert search.pareto_indices_.tolist() == front.tolist()
    assert search.best_score_ == np.nanmax(scores)


@pytest.mark.filterwarnings("ignore:One or more")
def test_a_candidate_that_fails_in_any_objective_is_off_the_front():
    scoring = PULLS | {"right": lambda e, X: np.nan if e.x < 0 else e.x}
    search = pareto_search(space={"x": [-0.2, 0.5]}, scoring=scoring).fit(ROWS)
    assert search.pareto_indices_.tolist() == [1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective_metric": ["left", "middle"]}, "one of"),
        ({"objective_metric": ["left", "left"]}, "different names"),
        ({"objective_metric": ["fit_time", "score_time"]}, "at least one is a score"),
        ({"objective_metric": []}, "at least one is a score"),
        ({"scoring": None}, "'score' and some of"),
        ({"racing": True}, "racing needs one leader"),
    ],
)
def test_bad_objectives_are_refused_before_any_fit(options, message, fits):
    with pytest.raises(ValueError, match=message):
        pareto_search(**options).fit(ROWS)
    assert not fits
