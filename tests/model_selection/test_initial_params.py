import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.model_selection import cross_val_score
from xgboost import XGBClassifier

from skde import DESearchCV, Integer, Real
from tests.model_selection.fakes import ROWS, Dial, assert_same_results, dial_search


def test_xgboost_as_it_stands_is_tried_first(tmp_path):
    X, y = make_classification(80, 5, random_state=0)
    model = XGBClassifier(n_estimators=5, n_jobs=1)
    options = {"cv": 2, "scoring": "neg_log_loss"}
    search = DESearchCV(
        model,
        {"max_depth": Integer(1, 4), "learning_rate": Real(0.01, 1, log=True)},
        n_iter=8,
        initial_params=[{}, {"max_depth": 2}],
        constraints=lambda params: params["max_depth"] * params["learning_rate"] - 3,
        journal=tmp_path / "search.jsonl",
        **options,
    ).fit(X, y)
    first, second, *others = search.cv_results_["params"]
    assert first == {"max_depth": None, "learning_rate": None}
    assert second == {"max_depth": 2, "learning_rate": None}
    assert [None in params.values() for params in others] == [False] * 6
    assert (
        search.cv_results_["mean_test_score"][0] == cross_val_score(model, X, y, **options).mean()
    )
    assert_same_results(search, DESearchCV(**search.get_params(deep=False)).fit(X, y))


def test_an_estimator_outside_a_grid_takes_no_point_from_it():
    search = dial_search(Dial(x=0.3), {"x": [1, 2]}, initial_params={}).fit(ROWS)
    assert search.cv_results_["params"] == [{"x": 0.3}, {"x": 1}, {"x": 2}]
    assert search.best_params_ == {"x": 0.3}


@pytest.mark.parametrize("grid", [np.arange(0.1, 1, 0.1), np.arange(0.1, 1, 0.1).tolist()])
@pytest.mark.parametrize(("estimator", "given"), [(Dial(), {"x": 0.3}), (Dial(x=0.3), {})])
def test_a_number_matches_a_grid_within_rounding(grid, estimator, given):
    search = dial_search(estimator, {"x": grid}, initial_params=given, cv=2).fit(ROWS)
    assert [p["x"] for p in search.cv_results_["params"]] == [grid[2], *grid[:2], *grid[3:]]
