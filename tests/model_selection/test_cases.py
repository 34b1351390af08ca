"""Awkward models, fit parameters and folds, each with the right result."""

import time

import lightgbm as lgb
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_classification, make_friedman1
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import get_scorer, make_scorer, r2_score
from sklearn.model_selection import StratifiedGroupKFold, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from xgboost import XGBRegressor

from skde import DESearchCV, Integer, Real, default_space
from tests.model_selection.fakes import catboost, lightgbm

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:A constant prediction",
    "ignore:X does not have valid feature",
    "ignore:The `probability` parameter",
)

ALL_X, ALL_Y = make_friedman1(900, 5, noise=2, random_state=0)
X, y, NEW_X, NEW_Y = ALL_X[:300], ALL_Y[:300], ALL_X[300:], ALL_Y[300:]
RATE = {"learning_rate": [0.2]}


def search(model, space="auto", **options):
    options = {"n_iter": 3, "cv": 2, "random_state": 0, "error_score": "raise"} | options
    return DESearchCV(model, space, **options)


def column(fitted, name):
    return [params[name] for params in fitted.cv_results_["params"]]


# The model's adapter


def shortfall(y_true, predicted):
    weights = np.where(predicted < y_true, 19.0, 1.0)
    return weights * (predicted - y_true), weights


def shortfall_loss(y_true, predicted):
    return np.mean(np.where(predicted < y_true, 19.0, 1.0) * (predicted - y_true) ** 2)


@pytest.mark.parametrize("make", [lightgbm, lambda **more: XGBRegressor(n_jobs=1, **more)])
def test_a_users_objective_is_what_stops_a_fit(make):
    noisy = y + np.random.default_rng(0).normal(0, 8, len(y))
    scoring = make_scorer(shortfall_loss, greater_is_better=False)
    model = make(objective=shortfall, n_estimators=150, max_depth=1)
    stopped, whole = (
        search(model, RATE, scoring=scoring, early_stopping=on).fit(X, noisy).best_score_
        for on in (True, False)
    )
    assert -stopped < 1.1 * -whole


def test_a_metric_given_to_fit_is_watched():
    def spread(y_true, predicted):
        return "spread", np.std(predicted), False

    fitted = search(lightgbm(), RATE, early_stopping=True).fit(X, y, eval_metric=spread)
    assert fitted.best_params_["n_estimators"] == 1


def test_the_direction_of_a_metric_is_found():
    fitted = search(XGBRegressor(n_jobs=1, eval_metric=r2_score)).fit(X, y)
    assert min(column(fitted, "n_estimators")[1:]) > 10


def test_lightgbm_without_a_metric_is_searched():
    assert search(lightgbm(metric="none")).fit(X, y).best_score_ > 0.5


def test_catboost_with_a_baseline_is_searched():
    model = catboost(iterations=30)
    fitted = search(model, RATE, early_stopping=True).fit(X, y, baseline=np.full(len(y), 0.1))
    assert fitted.best_params_["iterations"] > 10


@pytest.mark.parametrize(
    ("model", "argument"), [(lightgbm(), "init_model"), (XGBRegressor(n_jobs=1), "xgb_model")]
)
def test_the_trees_of_an_old_model_are_no_new_rounds(model, argument):
    old = clone(model).set_params(n_estimators=120, max_depth=2).fit(NEW_X, NEW_Y)
    fitted = search(model, RATE, early_stopping=True).fit(X, y, **{argument: old})
    assert fitted.best_params_["n_estimators"] < 40


@pytest.mark.parametrize("space", ["auto", {"max_leaves": [2]}])
def test_a_synonym_that_is_searched_reaches_the_library(space):
    model = lightgbm(max_leaves=12, min_child_samples=2)
    for params in search(model, space).fit(X, y).cv_results_["params"][space == "auto" :]:
        trees = clone(model).set_params(**params).fit(X, y).booster_.dump_model()["tree_info"]
        assert max(tree["num_leaves"] for tree in trees) == params["max_leaves"]


def test_a_callback_that_stops_needs_no_eval_set():
    fitted = search(lightgbm()).fit(X, y, callbacks=[lgb.early_stopping(5, verbose=False)])
    assert fitted.score(NEW_X, NEW_Y) > 0.6


def test_weights_under_an_alias_reach_the_validation_rows():
    weights, scores = np.where(X[:, 0] < 0.2, 50.0, 1.0), []
    with config_context(enable_metadata_routing=True):
        for name in ("sample_weight", "importance"):
            scaler = StandardScaler().set_fit_request(sample_weight=False)
            model = Pipeline([("s", scaler), ("m", lightgbm().set_fit_request(sample_weight=name))])
            scoring = get_scorer("r2").set_score_request(sample_weight=False)
            fitted = search(model, scoring=scoring).fit(X, y, **{name: weights})
            scores.append(fitted.cv_results_["mean_test_score"].tolist())
    assert scores[0] == scores[1]


def test_one_feature_is_not_all_features():
    model = DecisionTreeClassifier(max_features=1, max_depth=4)
    assert repr(column(search(model).fit(X, y > 14), "max_features")[0]) == "1"


def test_the_best_parameters_start_the_next_search():
    best = search(lightgbm(n_estimators=2)).fit(X, y).best_params_
    assert search(lightgbm(n_estimators=2), initial_params=best).fit(X, y).best_params_ == best


def test_a_constraint_limits_the_rounds():
    fitted = search(lightgbm(), constraints=lambda params: params["n_estimators"] - 15).fit(X, y)
    assert column(fitted, "n_estimators") == [15] * 3


def test_an_edited_space_keeps_early_stopping_and_the_starting_points():
    space = default_space(lightgbm(), X, y) | {"colsample_bytree": Real(0.5, 1)}
    fitted = search(lightgbm(), space).fit(X, y)
    assert column(fitted, "learning_rate") == [0.1, 0.12, 0.1]
    assert column(fitted, "n_estimators")[1] < 200


def test_a_booster_stops_inside_a_transformed_target():
    model = TransformedTargetRegressor(lightgbm(n_estimators=500), transformer=StandardScaler())
    fitted = search(model, {"regressor__learning_rate": [0.2]}, early_stopping=True).fit(X, y)
    assert 10 < fitted.best_params_["regressor__n_estimators"] < 200
    assert fitted.best_score_ > 0.5


# The final model


@pytest.mark.parametrize("scoring", ["accuracy", "roc_auc"])
def test_classes_in_an_order_of_the_models_own_are_not_swapped(scoring):
    labels, new_labels = (np.where(each > 14, "good", "bad") for each in (y, NEW_Y))
    model = catboost("Classifier", iterations=20, class_names=("good", "bad"))
    fitted = search(model, {"depth": [2, 3]}, scoring=scoring, ensemble=True).fit(X, labels)
    assert fitted.best_score_ > 0.7
    assert np.mean(fitted.predict(NEW_X) == new_labels) > 0.7


def test_models_may_differ_in_the_shape_of_their_predictions():
    space = {"m": [LinearRegression(), DecisionTreeRegressor(max_depth=5, random_state=0)]}
    fitted = search(Pipeline([("m", LinearRegression())]), space, ensemble=True).fit(X, y[:, None])
    assert len(fitted.best_estimator_.estimators) == 2
    assert fitted.predict(NEW_X).size == len(NEW_X)


class Eager(LogisticRegression):
    def predict(self, X):
        return self.classes_[(self.predict_proba(X)[:, 1] > 0.08).astype(int)]


@pytest.mark.parametrize(
    ("model", "scoring"),
    [
        (SVC(class_weight="balanced", probability=True, random_state=0), "balanced_accuracy"),
        (Eager(), "f1"),
        (Eager(), "roc_auc"),
    ],
)
def test_an_ensemble_is_no_worse_than_a_model_that_decides_in_its_own_way(model, scoring):
    X, y = make_classification(2000, 6, weights=[0.93], class_sep=0.4, random_state=1)
    single, several = (
        search(model, {"tol": [1e-3, 1e-2]}, scoring=scoring, ensemble=on).fit(X[:400], y[:400])
        for on in (False, True)
    )
    judge = get_scorer("f1" if scoring == "f1" else "balanced_accuracy")
    assert judge(several, X[400:], y[400:]) > judge(single, X[400:], y[400:]) - 0.02


def test_a_callable_refit_is_not_ignored_by_an_ensemble():
    def smallest(results):
        return int(np.argmin(results["param_n_estimators"]))

    fitted = search(RandomForestRegressor(), {"n_estimators": [9, 2]}, refit=smallest, ensemble=3)
    with pytest.warns(UserWarning, match=r"callable refit.*ensemble"):
        fitted.fit(X, y)
    assert [forest.n_estimators for forest in fitted.best_estimator_.estimators_] == [2]


# Folds have an order and groups

DAYS = np.c_[np.arange(340.0), ALL_X[:340]]
TREND = DAYS[:, 0] / 10 + np.random.default_rng(0).normal(size=340)


def test_an_ensemble_of_a_time_series_has_seen_the_newest_rows():
    model, space = DecisionTreeRegressor(random_state=0), {"min_samples_leaf": Integer(2, 12)}
    single, several = (
        search(model, space, cv=TimeSeriesSplit(5), scoring="neg_mean_absolute_error", ensemble=on)
        .fit(DAYS[:300], TREND[:300])
        .score(DAYS[300:], TREND[300:])
        for on in (False, True)
    )
    assert -several < 1.1 * -single


def test_the_only_split_of_a_sorted_table_is_a_fair_sample(monkeypatch):
    now = [0.0]

    class Slow(DecisionTreeRegressor):
        def fit(self, X, y, sample_weight=None, check_input=True):
            now[0] += 1
            return super().fit(X, y)

    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: now[0])
    fitted = search(Slow(random_state=0), cv=None, n_iter=None, max_time=7).fit(DAYS, TREND)
    assert fitted.n_splits_ == 1
    assert fitted.best_score_ > 0.9


def test_the_halves_of_a_fold_keep_groups_apart():
    rng, groups, scores = np.random.default_rng(0), np.arange(400) // 10, []
    model = lightgbm("Classifier", n_estimators=40, metric="auc", colsample_bytree=0.3)
    for _ in range(6):
        X = rng.random((40, 6))[groups] + rng.normal(0, 0.001, (400, 6))
        fitted = search(model, {}, early_stopping=True, scoring="roc_auc", refit=False)
        fitted.set_params(cv=StratifiedGroupKFold(5)).fit(X, groups % 2, groups=groups)
        scores.append([fitted.best_score_, fitted.expected_score_])
    best, expected = np.mean(scores, axis=0)
    assert expected < best - 0.03
    assert expected < 0.56


def test_the_correction_does_not_depend_on_the_parity_of_a_fold():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 4))
    skewed = np.exp(X[:, 0] + rng.normal(size=1000))
    fitted = search(lightgbm(), RATE, early_stopping=True, cv=5)
    fitted.set_params(scoring="neg_root_mean_squared_error", refit=False)
    even, odd = (
        fitted.fit(X[:n], skewed[:n]).expected_score_ / fitted.best_score_ for n in (1000, 995)
    )
    assert even == pytest.approx(odd, abs=0.015)
