import pickle

import lightgbm as lgb
import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingClassifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC
from xgboost import XGBClassifier

from skde import DESearchCV
from skde.model_selection.models.adapter import Rows
from skde.model_selection.models.booster import StoppingRule
from skde.model_selection.models.lookup import booster_in
from skde.model_selection.models.ranges import Preference

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:A constant prediction", "ignore:X does not have valid feature"
)

X, y = make_classification(240, 6, flip_y=0.3, random_state=0)
MOST = 500


def lightgbm(**more):
    return lgb.LGBMClassifier(n_estimators=MOST, n_jobs=1, verbose=-1, **more)


def catboost():
    options = {"depth": 3, "thread_count": 1, "verbose": 0, "allow_writing_files": False}
    return pytest.importorskip("catboost").CatBoostClassifier(iterations=MOST, **options)


BOOSTERS = {
    "lightgbm": (lightgbm, "n_estimators"),
    "xgboost": (lambda: XGBClassifier(n_estimators=MOST, n_jobs=1), "n_estimators"),
    "catboost": (catboost, "iterations"),
    "histogram": (lambda: HistGradientBoostingClassifier(max_iter=MOST), "max_iter"),
    "exact": (
        lambda: GradientBoostingClassifier(n_estimators=MOST, random_state=0),
        "n_estimators",
    ),
}


def stopping_search(model, name="learning_rate", **options):
    options = {"cv": 2, "scoring": "neg_log_loss", "error_score": "raise"} | options
    return DESearchCV(model, {name: [0.2]}, **{"early_stopping": True} | options)


@pytest.mark.parametrize("library", BOOSTERS)
def test_a_booster_at_the_end_of_a_pipeline_stops_and_is_refitted_with_its_rounds(library):
    make, rounds = BOOSTERS[library]
    frame = pd.DataFrame(X).rename(columns=str).assign(kind=np.where(X[:, 0] > 0, "a", "b"))
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    model = Pipeline([("encode", encode), ("inner", Pipeline([("pca", PCA(4)), ("m", make())]))])
    weights = {"inner__m__sample_weight": 1.0 + y}
    search = stopping_search(model, "inner__m__learning_rate").fit(frame, y, **weights)
    assert 1 <= search.best_params_[f"inner__m__{rounds}"] < 60
    assert search.best_params_ == search.cv_results_["params"][search.best_index_]
    assert search.best_score_ > -0.75
    by_hand = clone(model).set_params(**search.best_params_).fit(frame, y, **weights)
    np.testing.assert_allclose(search.predict_proba(frame), by_hand.predict_proba(frame))


@pytest.mark.parametrize("library", BOOSTERS)
def test_every_booster_serves_the_one_line_search(library):
    model = BOOSTERS[library][0]().set_params(**{BOOSTERS[library][1]: 5})
    search = DESearchCV(model, n_iter=2, cv=2, ensemble=True, error_score="raise").fit(X, y)
    own, stopped = (params[BOOSTERS[library][1]] for params in search.cv_results_["params"])
    assert own == 5
    assert stopped < MOST
    assert pickle.loads(pickle.dumps(search)).score(X, y) > 0.6


@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost", "exact"])
def test_a_fit_ends_at_its_deadline(library):
    model, rows = BOOSTERS[library][0](), Rows(X, y, {})
    booster_in(model).fit(rows, rows, rule := StoppingRule(10, 0, False, Preference()))
    assert 1 <= rule.best <= rule.rounds <= 2


def test_it_is_off_with_the_users_space():
    search = stopping_search(lightgbm(), early_stopping="auto").fit(X, y)
    assert search.best_params_ == {"learning_rate": 0.2}
    assert search.best_score_ < -1


def test_routed_weights_reach_the_training_and_the_validation_rows():
    weights = np.where(y, 9.0, 1.0)
    model = make_pipeline(PCA(4), lightgbm())
    name, scorer = "lgbmclassifier__learning_rate", get_scorer("neg_log_loss")
    plain = stopping_search(model, name).fit(X, y, lgbmclassifier__sample_weight=weights)
    with config_context(enable_metadata_routing=True):
        model[-1].set_fit_request(sample_weight=True)
        routed = stopping_search(model, name, scoring=scorer.set_score_request(sample_weight=False))
        routed.fit(X, y, sample_weight=weights)
    assert (routed.best_score_, routed.best_params_) == (plain.best_score_, plain.best_params_)


@pytest.mark.parametrize("weighted", [{"class_weight": "balanced"}, {"scale_pos_weight": 9}])
def test_class_weights_do_not_stop_a_fit_at_once(weighted):
    X, y = make_classification(600, 6, weights=[0.9], class_sep=1.5, random_state=0)
    search = stopping_search(lightgbm(**weighted)).fit(X, np.array(["no", "yes"])[y])
    assert search.best_params_["n_estimators"] > 3


def test_a_class_that_training_lacks_is_left_out_of_the_validation_rows():
    labels = np.where(np.arange(240) < 4, "rare", y.astype(str))
    search = stopping_search(lightgbm(), cv=KFold(2), scoring="accuracy").fit(X.tolist(), labels)
    assert search.cv_results_["status"].tolist() == ["complete"]


def test_an_estimator_that_asks_for_validation_rows_gets_them_and_refits_without():
    model = XGBClassifier(n_jobs=1, early_stopping_rounds=3)
    search = DESearchCV(model, n_iter=2, cv=2, error_score="raise").fit(X, y)
    assert search.best_params_["early_stopping_rounds"] is None


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        (SVC(), {}, "SVC can't be stopped"),
        (lightgbm(boosting_type="dart"), {}, "without DART"),
        (lightgbm(), {"eval_set": [(X, y)]}, "eval_set gives validation rows already"),
    ],
)
def test_what_cannot_be_stopped_is_refused(model, params, message):
    with pytest.raises(ValueError, match=message):
        DESearchCV(model, early_stopping=True).fit(X, y, **params)
