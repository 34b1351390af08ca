"""Which scores count as failures, and folds that fail for every candidate."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TimeSeriesSplit

from skde import DESearchCV, Real, read_journal
from tests.model_selection.fakes import ROWS, Dial, assert_same_results, dial_search

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("racing", [False, True])
@pytest.mark.parametrize("error_score", [0, np.nan])
def test_the_search_steers_by_the_folds_that_work(error_score, racing):
    X, y = make_classification(100, 5, random_state=0)
    y[:20] = 0
    folds = list(TimeSeriesSplit(4).split(X))
    options = {"n_iter": 14, "random_state": 0, "scoring": "neg_log_loss", "racing": racing}
    search = DESearchCV(LogisticRegression(), {"C": Real(1e-4, 1e4, log=True)}, **options)
    working = clone(search).set_params(cv=folds[1:]).fit(X, y)
    search.set_params(cv=folds, error_score=error_score).fit(X, y)
    for column in ("params", "rank_test_score"):
        np.testing.assert_array_equal(search.cv_results_[column], working.cv_results_[column])
    np.testing.assert_equal(search.history_, working.history_)


def fails_on_the_hardest_fold(estimator, X):
    if X[0, 0] == 0 or (estimator.x > 0.5 and X[0, 0] == 8):
        raise ArithmeticError
    return estimator.score(X)


@pytest.mark.parametrize("racing", [False, True])
def test_a_candidate_that_fails_a_working_fold_does_not_win(racing, tmp_path, fits):
    options = {"scoring": fails_on_the_hardest_fold, "initial_params": {"x": 0.51}}
    search = dial_search(error_score=0, racing=racing, **options).fit(ROWS)
    assert search.best_params_["x"] <= 0.5
    assert np.isnan(search.history_["best_value"][0])
    resumed = clone(search).set_params(journal=tmp_path / "search.jsonl")
    Dial.fits_left = 27
    with pytest.raises(KeyboardInterrupt):
        resumed.fit(ROWS)
    Dial.fits_left = None
    assert_same_results(search, resumed.set_params(backend="threads", n_jobs=3).fit(ROWS))


@pytest.mark.parametrize("bad", [np.ma.masked, np.ma.array([1.0], mask=True), -np.inf, np.nan])
@pytest.mark.parametrize("form", ["number", "dict", "scorers"])
def test_a_masked_score_or_minus_infinity_is_a_failure(bad, form, tmp_path):
    def number(estimator, X):
        return bad if estimator.x else -1.0

    forms = {"number": number, "dict": lambda e, X: {"a": number(e, X)}, "scorers": {"a": number}}
    refit, journal = form == "number" or "a", tmp_path / "search.jsonl"
    search = dial_search(space={"x": [1, 0]}, scoring=forms[form], refit=refit, journal=journal)
    assert search.fit(ROWS).best_params_ == {"x": 0}
    assert search.cv_results_["status"].tolist() == ["failed", "complete"]
    assert read_journal(journal)["status"].tolist() == ["failed", "complete"]
