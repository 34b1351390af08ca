import pickle
import weakref

import lightgbm as lgb
import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification, make_friedman1
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.metrics import get_scorer, log_loss
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skde import DESearchCV, Integer, Real
from skde.execution.large_value import LargeValue
from skde.model_selection.ensemble import pool
from skde.model_selection.ensemble.selection import select
from skde.model_selection.folds.fitting import FoldScorer

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:A constant prediction",
    "ignore:X does not have valid feature",
    "ignore:scipy.optimize",
)

ALL_X, ALL_Y = make_friedman1(900, 6, random_state=0)
X, TARGET, NEW_X, NEW_TARGET = ALL_X[:150], ALL_Y[:150], ALL_X[150:], ALL_Y[150:]
CLASSES = np.array(["a", "b", "c"])[np.digitize(TARGET, [12, 16])]
TREES = {"min_samples_leaf": Integer(1, 20), "max_features": Real(0.2, 1)}


class Counted(DecisionTreeRegressor):
    n_fits, alive, most_alive = 0, weakref.WeakSet(), 0

    def fit(self, X, y, sample_weight=None, check_input=True):
        Counted.n_fits += 1
        Counted.alive.add(self)
        Counted.most_alive = max(Counted.most_alive, len(Counted.alive))
        return super().fit(X, y, sample_weight, check_input)


def tree_search(model=None, **options):
    Counted.n_fits = Counted.most_alive = 0
    Counted.alive.clear()
    options = {"n_iter": 8, "cv": 3, "ensemble": True, "random_state": 0} | options
    return DESearchCV(model or Counted(random_state=0), TREES, **options)


def test_it_beats_the_refit_on_new_rows_from_the_same_fits():
    single = tree_search(ensemble=False).fit(X, TARGET)
    search = tree_search().fit(X, TARGET)
    assert Counted.n_fits == 8 * 3
    assert (search.best_params_, search.best_score_) == (single.best_params_, single.best_score_)
    assert search.score(NEW_X, NEW_TARGET) > single.score(NEW_X, NEW_TARGET) + 0.03
    best = pickle.loads(pickle.dumps(search.best_estimator_))
    by_hand = best.weights_ @ [model.predict(NEW_X) for model in best.estimators_]
    np.testing.assert_allclose(search.predict(NEW_X), by_hand)
    assert clone(best).fit(X, TARGET).score(NEW_X, NEW_TARGET) > 0.4


@pytest.mark.parametrize("most", [1, 2])
def test_a_number_limits_the_candidates(most):
    assert len(tree_search(ensemble=most).fit(X, TARGET).best_estimator_.estimators_) == 3 * most


@pytest.mark.parametrize("y", [CLASSES, CLASSES == "a"], ids=["multiclass", "binary"])
@pytest.mark.parametrize(
    ("model", "method"), [(LogisticRegression(), "predict_proba"), (SVC(), "decision_function")]
)
def test_classifiers_average_probabilities_or_else_decisions(model, method, y):
    search = DESearchCV(model, n_iter=3, cv=2, ensemble=True, random_state=0).fit(X, y)
    best = search.best_estimator_
    by_hand = np.tensordot(best.weights_, [getattr(m, method)(X) for m in best.estimators_], 1)
    np.testing.assert_allclose(getattr(search, method)(X), by_hand)
    assert hasattr(search, "predict_proba") == (method == "predict_proba")
    assert is_classifier(best)
    assert search.score(X, y) > 0.6


def test_models_with_and_without_probabilities_combine():
    space = {"model": [SVC(), DecisionTreeClassifier(max_depth=3, random_state=0)]}
    search = DESearchCV(Pipeline([("model", SVC())]), space, cv=2, ensemble=True).fit(X, CLASSES)
    np.testing.assert_allclose(search.predict_proba(X).sum(axis=1), 1)


def test_a_fold_may_lack_a_class():
    y = np.where(np.arange(150) < 3, "0", CLASSES)
    search = tree_search(DecisionTreeClassifier(random_state=0), cv=KFold(3)).fit(X, y)
    assert search.predict_proba(X).shape == (150, 4)
    assert search.score(X, y) > 0.6


@pytest.mark.parametrize(
    "cv",
    [ShuffleSplit(3, random_state=0), ShuffleSplit(1, random_state=0), TimeSeriesSplit(3)],
    ids=["overlapping", "single", "series"],
)
def test_folds_need_not_partition_the_rows(cv):
    assert tree_search(cv=cv).fit(X, TARGET).score(NEW_X, NEW_TARGET) > 0.4


def test_it_is_chosen_by_the_users_scorer_with_weights_and_groups():
    def as_high_as_can_be(estimator, X, y, sample_weight=None):
        return np.average(estimator.predict(X), weights=sample_weight)

    search = tree_search(scoring=as_high_as_can_be, cv=GroupKFold(3))
    search.fit(X, TARGET, sample_weight=TARGET, groups=np.arange(150) % 6)
    # No average is higher than its highest member.
    (member,) = search.best_estimator_.estimators
    assert search.best_params_.items() <= member.get_params().items()


def test_the_quick_log_loss_chooses_as_the_scorer_does():
    def by_hand(estimator, X, y, sample_weight=None):
        return -log_loss(y, estimator.predict_proba(X), sample_weight=sample_weight)

    quick, slow = (
        tree_search(DecisionTreeClassifier(random_state=0), scoring=scoring, refit=refit, n_iter=5)
        .fit(X, CLASSES, sample_weight=TARGET)
        .predict_proba(NEW_X)
        for scoring, refit in [({"a": get_scorer("neg_log_loss")}, "a"), (by_hand, True)]
    )
    np.testing.assert_array_equal(quick, slow)


def test_selection_pairs_errors_that_cancel():
    outputs = [np.array([1.0, 1]), np.array([1.0, 1.1]), np.array([-2.0, -2])]
    present = [np.ones(2, bool)] * 3
    counts = select(outputs, present, lambda average: -np.square(average).sum(), lambda used: True)
    assert counts[0] == 2 * counts[2] > counts[1] == 0


def test_memory_does_not_grow_with_the_candidates(monkeypatch):
    monkeypatch.setattr(pool, "LEAST_SIZE", 3)
    tree_search(n_iter=25, cv=2, ensemble=2).fit(X, TARGET)
    assert Counted.most_alive <= 2 * (3 + 2)
    monkeypatch.setattr(pool, "MOST_BYTES", 1)
    assert len(tree_search().fit(X, TARGET).best_estimator_.estimators) <= 2


@pytest.mark.parametrize("damage", ["none", "removed", "garbled"])
def test_a_resumed_search_gives_the_same_ensemble(damage, tmp_path):
    expected = tree_search(n_iter=8).fit(X, TARGET)
    journal = tmp_path / "search.jsonl"
    tree_search(journal=journal).fit(X, TARGET)
    for path in (tmp_path / "search.jsonl.predictions").iterdir():
        if damage == "removed":
            path.unlink()
        elif damage == "garbled":
            path.write_bytes(path.read_bytes()[:-8] + bytes(8))
    resumed = tree_search(journal=journal).fit(X, TARGET)
    np.testing.assert_array_equal(resumed.predict(NEW_X), expected.predict(NEW_X))
    assert Counted.n_fits == (len(resumed.best_estimator_.estimators_) if damage == "none" else 24)


def test_stopped_boosters_are_the_same_after_a_resume(tmp_path):
    model = lgb.LGBMClassifier(n_estimators=9, n_jobs=1, verbose=-1)
    search = DESearchCV(model, n_iter=4, cv=2, ensemble=True, scoring="neg_log_loss")
    X, y = make_classification(200, 5, random_state=0)
    first = search.set_params(journal=tmp_path / "search.jsonl").fit(X, y).predict_proba(X)
    np.testing.assert_allclose(search.fit(X, y).predict_proba(X), first)


def test_a_lost_model_costs_a_refit(monkeypatch):
    expected, fetch, lost = tree_search().fit(X, TARGET), LargeValue.fetch, []

    def lose_the_first(handle):
        if not lost:
            lost.append(handle.drop())
        return fetch(handle)

    monkeypatch.setattr(LargeValue, "fetch", lose_the_first)
    search = tree_search(backend="threads", n_jobs=2).fit(X, TARGET)
    np.testing.assert_array_equal(search.predict(NEW_X), expected.predict(NEW_X))
    assert Counted.n_fits == 8 * 3 + 1


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (Counted(), TARGET, {"refit": False}, "refit=False"),
        (Counted(), TARGET, {"scoring": lambda e, X, y: -e.get_depth()}, "get_depth"),
        (Counted(), TARGET, {"scoring": lambda e, X, y: e.predict(X[:2]).sum()}, "other rows"),
        (KMeans(), None, {}, "a classifier or a regressor"),
        (PoissonRegressor(), TARGET, {}, "a score of its own"),
        (SVC(kernel="precomputed"), CLASSES, {}, "precomputed"),
        (SVC(decision_function_shape="ovo"), CLASSES, {}, "ovo"),
        (SVC(), CLASSES, {"scoring": "neg_log_loss"}, "predict_proba"),
        (FixedThresholdClassifier(SVC()), CLASSES == "a", {}, "likeliest class"),
        (DecisionTreeClassifier(), np.c_[X > 0.5], {}, "several columns"),
    ],
)
def test_what_it_cannot_serve_is_refused_before_any_fit(model, y, options, message, monkeypatch):
    monkeypatch.setattr(FoldScorer, "__call__", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(ValueError, match=f"ensemble.*{message}"):
        DESearchCV(model, {}, ensemble=True, **options).fit(X, y)
