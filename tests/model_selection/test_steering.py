"""The scorer steers the class weights, the loss and the stopping."""

import numpy as np
import pytest
from sklearn import metrics
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import make_scorer
from sklearn.model_selection import cross_val_score
from xgboost import XGBClassifier, XGBRegressor

from skde import DESearchCV, Real, default_space
from skde.model_selection import _sklearn
from skde.model_selection.plan import SearchPlan
from tests.model_selection.fakes import catboost, lightgbm

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:A constant prediction", "ignore:X does not have valid feature"
)

rng = np.random.default_rng(0)
ALL_X = rng.normal(size=(4600, 3))
SIGNAL = ALL_X[:, 0] + rng.normal(size=4600)
RARE = (np.quantile(SIGNAL, 0.94) < SIGNAL).astype(int)
THREE = np.digitize(SIGNAL, np.quantile(SIGNAL, [0.05, 0.93]))
SKEWED = np.exp(0.5 * ALL_X[:, 0] + 1.5 * rng.normal(size=4600))
X, NEW_X = ALL_X[:600], ALL_X[600:]


def preference(model, y, scoring):
    search = DESearchCV(model, scoring=scoring)
    return SearchPlan(search, X, y[:600], _sklearn.route(search, X, {}), 0).work.preference


def misses_cost_five(model, X, y):
    return -np.mean(np.where(y == 1, 5, 1) * (model.predict(X) != y))


@pytest.mark.parametrize(
    ("y", "scoring", "low", "high"),
    [
        (RARE, "balanced_accuracy", 12, 22),
        (1 - RARE, "balanced_accuracy", 1 / 22, 1 / 12),
        (RARE, "f1", 2.5, 7),
        (SIGNAL > 0, misses_cost_five, 3.5, 7),
        (THREE, "recall_macro", 1 / 22, 1 / 12),
        *((RARE, name, 1, 1) for name in (None, "neg_log_loss", "roc_auc", "f1_micro")),
        (SIGNAL > 0, "balanced_accuracy", 1, 1),
        (RARE, lambda model, X, y: model.coef_.sum(), 1, 1),
    ],
)
def test_the_weight_that_a_scorer_gives_the_second_class(y, scoring, low, high):
    first, second, *_ = preference(LogisticRegression(), y, scoring).weights or (1, 1)
    assert low <= second / first <= high


def shortfall_costs_nine(y, predicted):
    return np.mean(np.maximum(9 * (y - predicted), predicted - y))


@pytest.mark.parametrize(
    ("scoring", "loss", "level"),
    [
        ("neg_root_mean_squared_error", None, 0.5),
        (lambda model, X, y: -np.mean((model.predict(X) - y) ** 2), None, 0.5),
        (lambda model, X, y: -np.mean(abs(model.predict(X) - y)), "absolute", 0.5),
        ("d2_absolute_error_score", "absolute", 0.5),
        (make_scorer(shortfall_costs_nine, greater_is_better=False), "quantile", 0.9),
        (make_scorer(metrics.d2_pinball_score, alpha=0.2), "quantile", 0.2),
        ("neg_mean_poisson_deviance", "poisson", 0.5),
    ],
)
def test_the_loss_that_a_scorer_asks_for(scoring, loss, level):
    found = preference(HistGradientBoostingRegressor(), SKEWED, scoring)
    assert (found.loss, found.level) == (loss, pytest.approx(level, abs=0.02))


@pytest.mark.parametrize(
    ("make", "y", "least"),
    [
        (LogisticRegression, np.array(["rest", "few"])[RARE], 0.75),
        (lambda: HistGradientBoostingClassifier(max_iter=2), THREE, 0.45),
        (lambda: lightgbm("Classifier", n_estimators=2), THREE, 0.5),
        (lambda: lightgbm("Classifier", n_estimators=2), RARE, 0.6),
        (lambda: XGBClassifier(n_estimators=2, n_jobs=1), RARE, 0.6),
        (lambda: catboost("Classifier", iterations=2), THREE, 0.55),
    ],
)
def test_rare_classes_get_their_weight(make, y, least):
    search = DESearchCV(make(), n_iter=2, cv=2, scoring="balanced_accuracy", random_state=0)
    assert search.fit(X, y[:600]).score(NEW_X, y[600:]) > least


@pytest.mark.parametrize(
    "make",
    [
        lambda: HistGradientBoostingRegressor(max_iter=30),
        lambda: lightgbm(n_estimators=30),
        lambda: XGBRegressor(n_estimators=5, n_jobs=1),
        lambda: catboost(iterations=5),
    ],
)
def test_a_quantile_is_met(make):
    scorer = make_scorer(shortfall_costs_nine, greater_is_better=False)
    search = DESearchCV(make(), n_iter=2, cv=2, scoring=scorer).fit(X, SIGNAL[:600])
    assert np.mean(search.predict(NEW_X) > SIGNAL[600:]) == pytest.approx(0.9, abs=0.08)


def test_an_edited_space_follows_the_scorer_and_the_users_own_settings_stay():
    options = {"n_iter": 2, "cv": 2, "scoring": "neg_mean_absolute_error"}
    model = lightgbm(n_estimators=30)
    space = default_space(model, X, SKEWED[:600]) | {"reg_lambda": Real(0, 1)}
    search = DESearchCV(model, space, **options).fit(X, SKEWED[:600])
    assert search.best_params_["objective"] == "l1"
    assert -search.score(NEW_X, SKEWED[600:]) < np.mean(abs(SKEWED - np.median(SKEWED))[600:])
    for own, y, scoring in [
        (lightgbm(objective="huber"), SKEWED, "neg_mean_absolute_error"),
        (LogisticRegression(class_weight={0: 1, 1: 2}), RARE, "f1"),
    ]:
        search = DESearchCV(own, n_iter=1, cv=2, scoring=scoring, refit=False).fit(X, y[:600])
        assert not search.best_params_.keys() & {"objective", "class_weight"}


@pytest.mark.parametrize(
    ("make", "y", "scoring"),
    [
        (lambda: lightgbm("Classifier", class_weight="balanced"), RARE, "neg_log_loss"),
        (lambda: lightgbm("Classifier", class_weight="balanced"), THREE, "accuracy"),
        (lambda: lightgbm("Classifier", objective="multiclassova"), THREE, "accuracy"),
        (lambda: HistGradientBoostingClassifier(class_weight="balanced"), RARE, "neg_log_loss"),
        (
            lambda: catboost(
                "Classifier",
                iterations=100,
                depth=4,
                auto_class_weights="Balanced",
                learning_rate=0.2,
            ),
            RARE,
            "neg_log_loss",
        ),
    ],
)
def test_stopping_is_no_worse_under_class_weights(make, y, scoring):
    search = DESearchCV(make(), {}, cv=2, scoring=scoring, early_stopping=True, refit=False)
    plain = cross_val_score(make(), X, y[:600], cv=2, scoring=scoring).mean()
    assert search.fit(X, y[:600]).best_score_ > plain - 0.02
