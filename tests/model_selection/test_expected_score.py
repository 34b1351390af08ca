import lightgbm as lgb
import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import ShuffleSplit

from skde import DESearchCV, Integer
from skde.model_selection.expected import luck
from tests.model_selection.fakes import ROWS, dial_search


class Guesser(ClassifierMixin, BaseEstimator):
    """Each seed guesses in its own way, and none knows anything."""

    def __init__(self, seed=0):
        self.seed = seed

    def fit(self, X, y):
        self.classes_ = np.array([0, 1])
        return self

    def predict(self, X):
        return np.random.default_rng(self.seed).integers(2, size=100)[X[:, 0]]


@pytest.mark.parametrize(
    "options", [{"cv": 3}, {"cv": 3, "racing": True}, {"cv": ShuffleSplit(1, test_size=0.5)}]
)
def test_on_noise_it_is_near_chance_where_the_best_score_is_not(options):
    scores = []
    for seed in range(3):
        X, y = np.arange(100)[:, None], np.random.default_rng(2000 + seed).integers(2, size=100)
        if not isinstance(options["cv"], int):
            options["cv"].random_state = seed
        search = DESearchCV(
            Guesser(), {"seed": Integer(0, 999)}, n_iter=40, optimizer="de", **options
        )
        search.set_params(random_state=seed).fit(X, y)
        scores.append([search.best_score_, search.expected_score_])
    best, expected = np.mean(scores, axis=0)
    assert abs(expected - 0.5) < 0.6 * (best - 0.5)


def test_a_clear_winner_loses_nothing():
    search = dial_search(space={"x": [0.3, -0.5, -1]}).fit(ROWS)
    assert search.expected_score_ == pytest.approx(search.best_score_)


def test_the_luck_of_the_best_of_many_equals():
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(40, 30, 5))
    winners = tables.mean(axis=2).argmax(axis=1)
    estimates = [luck(np.delete(t, w, 0) - t[w], 1.0) for t, w in zip(tables, winners, strict=True)]
    assert np.mean(estimates) == pytest.approx(tables.mean(axis=2).max(axis=1).mean(), rel=0.25)


def test_a_wild_loser_is_not_taken_for_luck():
    close = np.random.default_rng(0).normal(-0.01, 0.01, (9, 5))
    assert luck(np.vstack([close, [-1e9, 0, 0, 0, 0]]), 1.0) < 0.01


@pytest.mark.filterwarnings("ignore:X does not have valid feature")
def test_it_allows_for_early_stopping():
    rng, scores = np.random.default_rng(0), []
    model = lgb.LGBMClassifier(
        n_estimators=30, min_child_samples=2, n_jobs=1, verbose=-1, metric="auc"
    )
    for _ in range(4):
        search = DESearchCV(model, {}, early_stopping=True, scoring="roc_auc")
        search.fit(rng.random((100, 3)), np.arange(100) % 2)
        scores.append([search.best_score_, search.expected_score_])
    best, expected = np.mean(scores, axis=0)
    assert expected < best - 0.03
    assert expected == pytest.approx(0.5, abs=0.07)
