"""Fit parameters that keep state, or that are recognised by identity."""

import threading

import lightgbm as lgb
import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import make_classification
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import RandomizedSearchCV
from xgboost import XGBClassifier
from xgboost.callback import EarlyStopping

from skde import DESearchCV
from tests.model_selection.fakes import ROWS, assert_same_results

pytestmark = pytest.mark.filterwarnings("ignore:.*(eval_set|valid feature names)")

ALL_X, ALL_Y = make_classification(400, 8, flip_y=0.05, random_state=1)
X, y, VALIDATION = ALL_X[:300], ALL_Y[:300], (ALL_X[300:], ALL_Y[300:])
LIGHTGBM = lgb.LGBMClassifier(metric="auc", n_estimators=60, n_jobs=1, verbose=-1)
RATES = {"learning_rate": [0.1, 0.3, 0.6]}
OPTIONS = {"cv": 2, "scoring": "neg_log_loss", "n_iter": 3}


def stopping(*more):
    callbacks = [lgb.early_stopping(15, verbose=False), *more]
    return {"eval_set": [(X, y), VALIDATION], "callbacks": callbacks}


def test_the_refit_is_the_one_that_randomized_search_makes():
    ours, theirs = {}, {}
    search = DESearchCV(LIGHTGBM, RATES, **OPTIONS)
    search.fit(X, y, **stopping(lgb.record_evaluation(ours)))
    oracle = RandomizedSearchCV(LIGHTGBM, RATES, **OPTIONS)
    oracle.fit(X, y, **stopping(lgb.record_evaluation(theirs)))
    assert "training" in ours
    assert ours == theirs
    np.testing.assert_array_equal(search.predict_proba(X), oracle.predict_proba(X))


def test_threads_do_not_share_a_callback():
    serial = DESearchCV(LIGHTGBM, RATES, **OPTIONS).fit(X, y, **stopping())
    threads = clone(serial).set_params(backend="threads", n_jobs=4).fit(X, y, **stopping())
    assert_same_results(serial, threads)


def test_xgboost_stops_as_it_does_in_randomized_search():
    model = XGBClassifier(n_estimators=30, n_jobs=1, callbacks=[EarlyStopping(rounds=3)])
    fit = {"eval_set": [(X, y), VALIDATION], "verbose": False}
    search = DESearchCV(model, RATES, backend="threads", n_jobs=3, **OPTIONS).fit(X, y, **fit)
    oracle = RandomizedSearchCV(model, RATES, **OPTIONS).fit(X, y, **fit)
    np.testing.assert_array_equal(search.predict_proba(X), oracle.predict_proba(X))


def test_a_journal_takes_a_used_callback_and_a_new_one(tmp_path):
    search = DESearchCV(LIGHTGBM, RATES, journal=tmp_path / "search.jsonl", **OPTIONS)
    used = stopping(lgb.record_evaluation({}))
    for n_iter, params in (1, used), (2, used), (3, stopping(lgb.record_evaluation({}))):
        search.set_params(n_iter=n_iter).fit(X, y, **params)
        assert len(search.cv_results_["params"]) == n_iter


def test_each_fold_starts_from_the_array_that_the_user_gave():
    start = np.zeros((1, 8))
    search = DESearchCV(SGDClassifier(random_state=0), {"alpha": [0.01, 0.1]}, cv=2, refit=False)
    assert_same_results(clone(search).fit(X, y), search.fit(X, y, coef_init=start))
    assert not start.any()


class Averaging(BaseEstimator):
    def __init__(self, x=0):
        self.x = x

    def fit(self, X, y=None, extra=None):
        self.rows_, self.extra_ = X, extra
        return self


class Holder:
    def __init__(self, thing):
        self.thing = thing


@pytest.mark.parametrize("extra", [object(), Holder(threading.Lock()), np.mean])
def test_what_cannot_or_need_not_be_copied_is_shared(extra):
    search = DESearchCV(Averaging(), {"x": [0]}, scoring=lambda e, X: float(e.extra_[0] is extra))
    assert search.fit(ROWS, extra=[extra]).best_score_ == 1


def test_the_refit_finds_its_rows_among_the_fit_parameters():
    search = DESearchCV(Averaging(), {"x": [0]}, scoring=lambda e, X: 0.0)
    best = search.fit(ROWS, extra={"train": (ROWS,)}).best_estimator_
    assert best.extra_["train"][0] is best.rows_ is not ROWS
    best = search.fit(ROWS, extra=Holder(ROWS)).best_estimator_
    assert best.extra_.thing is best.rows_
