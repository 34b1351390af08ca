import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.datasets import make_regression
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.random_projection import GaussianRandomProjection

from skde import DESearchCV
from skde.model_selection.folds import step_cache

X, y = make_regression(40, 4, random_state=0)


class Shift(TransformerMixin, BaseEstimator):
    n_fits = 0

    def __init__(self, by=0):
        self.by = by

    def fit(self, X, y=None):
        Shift.n_fits += 1
        return self

    def transform(self, X):
        return X + self.by


def count_fits(steps, grid):
    Shift.n_fits = 0
    model = Pipeline([*steps, ("ridge", Ridge(fit_intercept=False))])
    search = DESearchCV(model, grid | {"ridge__alpha": [1, 2, 3]}, cv=2, refit=False).fit(X, y)
    return Shift.n_fits, search


def twin(power):
    def same_name(X):
        return X ** power[0]

    return same_name


@pytest.mark.parametrize(
    ("grid", "n_fits"),
    [
        ({}, 2),
        ({"shift__by": [0, 1]}, 4),
        ({"after": ["passthrough", StandardScaler(copy=False)]}, 2),
        ({"before__func": [twin([1]), twin([3])]}, 4),
        ({"before": [None, StandardScaler()], "after__with_std": [False, True]}, 4),
    ],
)
def test_unchanged_steps_are_fitted_once_a_fold_and_the_scores_stay(grid, n_fits):
    steps = [("before", FunctionTransformer()), ("shift", Shift()), ("after", StandardScaler())]
    counted, search = count_fits(steps, grid)
    assert counted == n_fits
    assert not step_cache._fitted
    oracle = GridSearchCV(search.estimator, search.param_distributions, cv=2).fit(X, y)
    means = (each.cv_results_["mean_test_score"] for each in (search, oracle))
    np.testing.assert_array_equal(*means)


@pytest.mark.parametrize(("seed", "n_fits"), [(0, 2), (None, 6)])
def test_an_unseeded_step_is_fitted_every_time(seed, n_fits):
    steps = [("draw", GaussianRandomProjection(2, random_state=seed)), ("shift", Shift())]
    assert count_fits(steps, {})[0] == n_fits


def test_large_outputs_are_not_kept(monkeypatch):
    monkeypatch.setattr(step_cache, "MOST_BYTES", 1000)
    assert count_fits([("shift", Shift())], {})[0] == 6
