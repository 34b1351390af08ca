"""The final model's threshold, and the warning when a constant does as well."""

import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import GroupKFold, TimeSeriesSplit, cross_val_predict, cross_val_score
from sklearn.svm import LinearSVC

from skde import DESearchCV, OneOf
from skde.model_selection.folds.fitting import FoldScorer

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
ALL_X = rng.normal(size=(6000, 2))
SIGNAL = ALL_X[:, 0] + rng.normal(size=6000)
RARE, THREE = (SIGNAL > 2).astype(int), np.digitize(SIGNAL, [1, 2.2])
N = 800
X, NEW_X = ALL_X[:N], ALL_X[N:]


def search(model=None, **options):
    options = {"cv": 3, "decision_threshold": True, "scoring": "balanced_accuracy"} | options
    return DESearchCV(model or LogisticRegression(), {"C": [1, 10]}, **options)


def cost(truth, predicted):
    return np.mean(10 * (truth > predicted) + (truth < predicted))


@pytest.mark.parametrize(
    ("model", "y", "scoring", "weights"),
    [
        (LogisticRegression(), RARE, "balanced_accuracy", "balanced"),
        (LogisticRegression(), RARE, "f1", {1: 4}),
        (LogisticRegression(), RARE, make_scorer(cost, greater_is_better=False), {1: 10}),
        (LinearSVC(), RARE, "balanced_accuracy", "balanced"),
        (LogisticRegression(), THREE, "balanced_accuracy", "balanced"),
    ],
)
def test_it_does_as_well_as_the_right_class_weights(model, y, scoring, weights):
    fitted = search(model, scoring=scoring).fit(X, y[:N])
    by_hand = clone(model).set_params(class_weight=weights).fit(X, y[:N])
    score = fitted.score(NEW_X, y[N:])
    assert score > get_scorer(scoring)(by_hand, NEW_X, y[N:]) - 0.03
    assert score > fitted.best_score_ + 0.1
    assert fitted.expected_score_ == pytest.approx(score, abs=0.08)
    assert fitted.leaderboard_["name"][0] == "with threshold"


@pytest.mark.parametrize("ensemble", [False, True])
def test_neither_the_names_of_the_classes_nor_the_shape_of_y_matter(ensemble):
    names = np.array(["well", "ill"])  # the rare class now sorts first
    plain = search(ensemble=ensemble).fit(X, RARE[:N]).predict(NEW_X)
    with warnings.catch_warnings(action="ignore"):
        renamed = search(ensemble=ensemble).fit(X, names[RARE[:N], None]).predict(NEW_X)
    assert np.mean(names[plain] == renamed) > 0.995


def test_with_two_classes_it_leaves_the_probabilities_alone():
    fitted = search().fit(X, RARE[:N])
    model = LogisticRegression(**fitted.best_params_)
    by_folds = cross_val_predict(model, X, RARE[:N], cv=3, method="predict_proba")
    np.testing.assert_allclose(fitted.oof_predictions_, by_folds)
    own = model.fit(X, RARE[:N]).predict_proba(NEW_X)
    np.testing.assert_allclose(fitted.predict_proba(NEW_X), own)
    assert (fitted.predict(NEW_X) == (own[:, 1] > fitted.best_estimator_.threshold_)).all()


def test_it_follows_the_weights_of_the_rows():
    class Unweighted(LogisticRegression):
        def fit(self, X, y, sample_weight=None):
            return super().fit(X, y)

    weights = np.where(RARE[:N], 9.0, 1.0)
    fitted = search(Unweighted(), scoring="accuracy").fit(X, RARE[:N], sample_weight=weights)
    assert 0.05 < fitted.best_estimator_.threshold_ < 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"cv": GroupKFold(3)},
        {"cv": TimeSeriesSplit(3), "ensemble": True},
        {"scoring": ["roc_auc", "balanced_accuracy"], "refit": "balanced_accuracy"},
        {"backend": "threads", "n_jobs": 2},
    ],
)
def test_it_works_with_other_arguments_and_is_the_same_after_a_resume(options, tmp_path):
    groups = np.arange(N) % 9 if isinstance(options.get("cv"), GroupKFold) else None
    made = search(journal=tmp_path / "search.jsonl", **options)
    first = made.fit(X, RARE[:N], groups=groups).predict(NEW_X)
    assert made.score(NEW_X, RARE[N:]) > 0.75
    np.testing.assert_array_equal(clone(made).fit(X, RARE[:N], groups=groups).predict(NEW_X), first)


def test_auto_is_on_only_for_an_ensemble_or_a_search_across_families():
    def threshold(model, **options):
        options = {"n_iter": 1, "cv": 2, "scoring": "f1"} | options
        with warnings.catch_warnings(action="ignore"):
            best = DESearchCV(model, **options).fit(X, RARE[:N]).best_estimator_
        return getattr(best, "threshold_", type(best))

    single, families = LogisticRegression(), OneOf({"linear": LogisticRegression()})
    assert threshold(single) is LogisticRegression
    assert threshold(single, ensemble=True) < 0.4
    assert threshold(single, ensemble=True, decision_threshold=False) == 0.5
    assert threshold(families) < 0.4
    assert threshold(families, scoring="roc_auc") is threshold(families, scoring=None) is OneOf


@pytest.mark.parametrize(
    "options", [{"scoring": "roc_auc"}, {"refit": False}, {"decision_threshold": 0.3}]
)
def test_what_it_cannot_serve_is_refused_before_any_fit(options, monkeypatch):
    monkeypatch.setattr(FoldScorer, "__call__", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(ValueError, match="decision_threshold"):
        search(**options).fit(X, RARE[:N])


def test_a_model_that_never_predicts_the_rare_class_draws_a_warning():
    made = DESearchCV(LogisticRegression(), {"C": [1e-4]}, scoring="balanced_accuracy")
    with pytest.warns(UserWarning, match="constant prediction does as well.*scores 0.5,"):
        made.fit(X, RARE[:N])


def test_the_constant_suits_the_scorer():
    y, scoring = np.exp(1.5 * SIGNAL[:N]), "neg_mean_absolute_error"
    with pytest.warns(UserWarning, match="constant prediction does as well"):
        fitted = DESearchCV(Ridge(), {"alpha": [1]}, scoring=scoring).fit(X, y)
    median = cross_val_score(DummyRegressor(strategy="median"), X, y, scoring=scoring)
    assert fitted.leaderboard_["best_score"][-1] == pytest.approx(median.mean())
