"""Renamed classes, shuffled or sorted rows and a reshaped y leave the final model as good.

The tests take a seeded few of the combinations. With ``SKDE_EVERY_CASE=1`` they take all.
"""

import functools
import os
import random

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor
from xgboost import XGBRegressor

from skde import DESearchCV
from skde.model_selection.folds.splits import Folds
from tests.model_selection.fakes import catboost, lightgbm

pytestmark = pytest.mark.filterwarnings("error:.*stopped early", "ignore")

rng = np.random.default_rng(0)
ALL_X = rng.normal(size=(1240, 3))
SIGNAL = 2 * ALL_X[:, 0] + ALL_X[:, 1] + rng.normal(0, 0.4, 1240)
X, NEW_X = ALL_X[:240], ALL_X[240:]
TARGETS = {
    "numbers": SIGNAL,
    "two": (SIGNAL > 1).astype(int),
    "three": np.digitize(SIGNAL, [-1, 1]),
}
NAMES = np.array(["zebra", "ant", "mole"])

MODELS = {
    "lightgbm": (lambda: lightgbm(n_estimators=3), "numbers"),
    "xgboost": (lambda: XGBRegressor(n_estimators=3, n_jobs=1), "numbers"),
    "wrapped": (
        lambda: TransformedTargetRegressor(lightgbm(n_estimators=3), transformer=StandardScaler()),
        "numbers",
    ),
    "neighbours": (KNeighborsRegressor, "numbers"),
    "lightgbm classes": (lambda: lightgbm("Classifier", n_estimators=1), "three"),
    "catboost": (lambda: catboost("Classifier", iterations=3, border_count=15), "three"),
    "histogram": (lambda: HistGradientBoostingClassifier(max_iter=3, random_state=0), "two"),
    "logistic": (LogisticRegression, "two"),
    "svm": (SVC, "three"),
}


def quality(name, ensemble, change):
    make, kind = MODELS[name]
    model, y, truth = make(), TARGETS[kind][:240], TARGETS[kind][240:]
    rows = {
        "shuffled": np.random.default_rng(1).permutation(240),
        "sorted by target": np.argsort(y),
        "sorted by feature": np.argsort(X[:, 0]),
    }.get(change, slice(None))
    if change == "renamed":
        y, truth = NAMES[y], NAMES[truth]
        if name == "catboost":
            model.set_params(class_names=tuple(NAMES.tolist()))
    y = {"column": y[:, None], "frame": pd.DataFrame({"y": y})}.get(change, y[rows])
    search = DESearchCV(model, n_iter=2, ensemble=ensemble, error_score="raise", random_state=0)
    predicted = search.fit(X[rows], y).predict(NEW_X)
    assert predicted.size == len(NEW_X)
    if kind == "numbers":
        return r2_score(truth, predicted)
    return np.mean(predicted.ravel() == truth)


CHANGES = ["renamed", "shuffled", "sorted by target", "sorted by feature", "column", "frame"]
EVERY = [
    (name, ensemble, change)
    for name, (_, kind) in MODELS.items()
    for ensemble in (False, True)
    for change in CHANGES[kind == "numbers" :]
]
CHOSEN = EVERY if os.environ.get("SKDE_EVERY_CASE") else random.Random(0).sample(EVERY, 8)
as_it_came = functools.cache(lambda name, ensemble: quality(name, ensemble, None))


@pytest.mark.parametrize(("name", "ensemble", "change"), CHOSEN)
def test_the_form_of_the_table_does_not_matter(name, ensemble, change):
    assert as_it_came(name, ensemble) > 0.75
    assert quality(name, ensemble, change) == pytest.approx(as_it_came(name, ensemble), abs=0.03)


@pytest.mark.parametrize("scoring", ["neg_log_loss", "roc_auc", "neg_brier_score"])
def test_scores_follow_the_models_own_order_of_classes(scoring):
    y, scores = TARGETS["two"][:240], []
    for weights in {0: 1, 1: 1}, {1: 1, 0: 1}:  # CatBoost takes its order from the dict's
        model = catboost("Classifier", iterations=20, class_weights=weights)
        search = DESearchCV(model, {"depth": [2]}, cv=2, scoring=scoring).fit(X, y)
        scores.append([search.best_score_, search.score(X, y)])
    assert search.classes_.tolist() == [1, 0]
    np.testing.assert_allclose(*scores, atol=0.03)


BY_FEATURE = np.argsort(X[:, 0])
SORTED_X, SORTED_Y = X[BY_FEATURE], SIGNAL[BY_FEATURE]
TREE, LEAVES = DecisionTreeRegressor(random_state=0), {"min_samples_leaf": [2, 4, 8]}


def test_a_plain_search_of_a_sorted_table_has_the_folds_of_scikit_learn():
    search = DESearchCV(TREE, LEAVES).fit(SORTED_X, SORTED_Y)
    best = clone(TREE).set_params(**search.best_params_)
    assert search.best_score_ == cross_val_score(best, SORTED_X, SORTED_Y).mean()


@pytest.mark.parametrize(
    ("cv", "rows", "n_seen"),
    [
        (KFold(3), slice(None), 160),
        (KFold(3, shuffle=True, random_state=0), BY_FEATURE, 160),
        (KFold(3), BY_FEATURE, 240),
        (TimeSeriesSplit(3), slice(None), 240),
        (ShuffleSplit(3, train_size=0.2, random_state=0), slice(None), 240),
    ],
)
def test_members_are_refitted_unless_their_folds_saw_a_fair_share(cv, rows, n_seen):
    search = DESearchCV(TREE, LEAVES, cv=cv, ensemble=True).fit(X[rows], SIGNAL[:240][rows])
    assert {m.tree_.n_node_samples[0] for m in search.best_estimator_.estimators_} == {n_seen}
    assert search.score(NEW_X, SIGNAL[240:]) > 0.85


def test_the_ensemble_is_no_worse_in_the_metric_that_refit_names():
    scoring = {"r2": "r2", "low": lambda model, X, y: -model.predict(X).std()}
    options = {"scoring": scoring, "objective_metric": "r2", "refit": "low", "cv": 2}
    search = DESearchCV(TREE, {"max_depth": [1, 6]}, ensemble=1, **options).fit(X, SIGNAL[:240])
    assert [member.max_depth for member in search.best_estimator_.estimators] == [1]


@pytest.mark.parametrize(
    ("table", "biased"),
    [
        (X, False),
        (np.eye(240), False),
        (SORTED_X, True),
        (pd.DataFrame({"day": pd.date_range("2020", periods=240), "a": X[:, 0]}), True),
        (pd.DataFrame({"shop": np.repeat(["north", None, "east"], 80), "a": X[:, 0]}), True),
        (["some text"] * 240, False),
    ],
)
def test_a_sorted_table_is_recognised_by_any_column(table, biased):
    assert Folds(list(KFold(5).split(X)), table, SIGNAL[:240]).biased == biased


def test_halves_keep_groups_and_neighbours_in_time_together():
    groups = np.arange(240) % 24
    folds = Folds(list(GroupKFold(3).split(X, groups=groups)), X, SIGNAL[:240], groups)
    watched, unseen = (set(groups[folds.test(1)[half]]) for half in folds.halves(1))
    assert (len(watched), len(unseen), watched & unseen) == (4, 4, set())
    watched, unseen = Folds(list(TimeSeriesSplit(3).split(X)), X, SIGNAL[:240]).halves(1)
    assert watched.max() + 1 == unseen.min() == 30
