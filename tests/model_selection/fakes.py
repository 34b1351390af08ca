"""An estimator whose scores are known, quiet boosters, and ways to compare searches."""

import time

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from skde import DESearchCV, Real

ROWS = np.arange(10.0)[:, None]
SPACE = {"x": Real(-1, 1)}


class Dial(BaseEstimator):
    """Scores best at x=0.3, on folds of unequal difficulty, with a little noise.

    Above `limit` its fit does what `trouble` says.
    """

    fits = []  # noqa: RUF012
    fits_left = None

    def __init__(self, x=0.0, other=None, limit=np.inf, trouble="raise", n_jobs=None):
        self.x, self.other, self.limit, self.trouble, self.n_jobs = x, other, limit, trouble, n_jobs

    def fit(self, X, y=None):
        if Dial.fits_left is not None:
            if not Dial.fits_left:
                raise KeyboardInterrupt
            Dial.fits_left -= 1
        Dial.fits.append((self.x, float(np.sum(X))))
        if self.x > self.limit:
            if self.trouble == "raise":
                raise FloatingPointError("x is too high")
            if self.trouble == "hang":
                time.sleep(600)
        self.fitted_ = True
        return self

    def score(self, X, y=None):
        if self.x > self.limit and self.trouble == "score":
            raise FloatingPointError("x is too high")
        fold = float(np.sum(X))
        return -((self.x - 0.3) ** 2) - 0.1 * fold + 0.01 * np.sin(1000 * self.x * (fold + 1))


def dial_search(estimator=None, space=SPACE, **options):
    defaults = {"n_iter": 12, "random_state": 0, "refit": False}
    return DESearchCV(estimator or Dial(), space, **defaults | options)


def assert_same_results(search, other):
    assert list(search.cv_results_) == list(other.cv_results_)
    for key, column in search.cv_results_.items():
        if not key.endswith("_time"):
            np.testing.assert_array_equal(column, other.cv_results_[key], err_msg=key)
    assert search.best_params_ == other.best_params_
    np.testing.assert_equal(search.history_, other.history_)


def lightgbm(kind="Regressor", **more):
    return getattr(pytest.importorskip("lightgbm"), f"LGBM{kind}")(n_jobs=1, verbose=-1, **more)


def catboost(kind="Regressor", **more):
    quiet = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    return getattr(pytest.importorskip("catboost"), f"CatBoost{kind}")(**quiet | more)
