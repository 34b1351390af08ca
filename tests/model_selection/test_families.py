"""A search across families gives its time to those that the final model gains from."""

import time
from collections import Counter

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import KFold

from skde import DESearchCV, OneOf, default_space
from tests.model_selection.fakes import assert_same_results

RNG = np.random.default_rng(0)
X = RNG.normal(size=(20_000, 3))
y = X[:, 0] + 0.9 * X[:, 1] + 0.1 * RNG.normal(size=len(X))


class Partial(Ridge):
    """Sees one column, and overstates it by `gain`. A fit takes `seconds` for 1,000 rows."""

    now, fits_left = 0.0, np.inf

    def __init__(self, column=0, gain=2.0, seconds=0.01, alpha=1.0):
        super().__init__(alpha)
        self.column, self.gain, self.seconds = column, gain, seconds

    def fit(self, X, y):
        Partial.fits_left -= 1
        if Partial.fits_left < 0:
            raise KeyboardInterrupt
        Partial.now += self.seconds * len(X) / 1000
        x = X[:, self.column]
        self.coef_, self.intercept_ = self.gain * (x @ y) / (x @ x + self.alpha), 0.0
        return self

    def predict(self, X):
        return self.coef_ * X[:, self.column]


def families(**more):
    """The copy scores better than the complement, which alone adds to an average."""
    members = {"first": Partial(0, 1.8), "copy": Partial(0, 2.1), "complement": Partial(1, 2.1)}
    return OneOf(members | {"noise": Partial(2)} | more)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(Partial, "now", 0.0)
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: Partial.now)


def counted(**options):
    models = families(finite=DummyRegressor())
    return DESearchCV(models, n_iter=14, cv=2, ensemble=True, random_state=0, **options)


def timed(models, seconds, n_rows, **options):
    search = DESearchCV(models, n_iter=None, max_time=seconds, ensemble=True, random_state=0)
    return search.set_params(**options).fit(X[:n_rows], y[:n_rows])


def test_candidates_go_to_the_family_that_adds_and_not_to_the_one_that_scores():
    search = counted().fit(X[:400], y[:400])
    counts = Counter(search.cv_results_["param_choice"])
    assert counts["complement"] > counts["noise"] >= 1
    assert search.score(X, y) > 0.95 > 0.6 > search.best_score_
    alone = Counter(
        search.set_params(ensemble=False).fit(X[:400], y[:400]).cv_results_["param_choice"]
    )
    assert alone["first"] > alone["complement"]


def test_it_is_the_same_with_several_workers():
    search = counted(backend="threads", n_jobs=2).fit(X[:200], y[:200])
    assert_same_results(search, counted().fit(X[:200], y[:200]))


@pytest.mark.parametrize("n_fits", [5, 19])
def test_a_resumed_search_is_the_uninterrupted_one(n_fits, tmp_path, monkeypatch):
    search, whole = counted(journal=tmp_path / "search.jsonl"), counted().fit(X[:200], y[:200])
    monkeypatch.setattr(Partial, "fits_left", n_fits)
    with pytest.raises(KeyboardInterrupt):
        clone(search).fit(X[:200], y[:200])
    monkeypatch.undo()
    assert_same_results(search.fit(X[:200], y[:200]), whole)


def test_constraints_and_an_edited_space_hold():
    space = default_space(families(), X[:200], y[:200]) | {"choice": ["first", "complement"]}
    del space["copy__alpha"], space["noise__alpha"]
    search = counted(constraints=lambda params: params.get("complement__alpha", 0) - 1)
    results = search.set_params(param_distributions=space).fit(X[:200], y[:200]).cv_results_
    assert set(results["param_choice"]) == {"first", "complement"}
    assert results["param_complement__alpha"].max() <= 1


@pytest.mark.parametrize("options", [{}, {"ensemble": False}, {"cv": KFold(2)}, {"racing": False}])
def test_it_ends_on_time_and_never_risks_a_family_that_is_too_slow(clock, options):
    search = timed(families(slow=Partial(1, seconds=2)), 1.5, 3000, **options)
    assert 1.3 < Partial.now < 1.65
    assert "slow" not in search.cv_results_["param_choice"]


def test_only_candidates_of_use_get_their_other_folds(clock, tmp_path):
    models = families(slow=Partial(1, seconds=2))
    search = timed(models, 1.5, 3000, journal=tmp_path / "search.jsonl")
    statuses = [*zip(*(search.cv_results_[key] for key in ("param_choice", "status")), strict=True)]
    assert ("complement", "complete") in statuses
    assert ("noise", "raced_out") in statuses
    assert ("noise", "complete") not in statuses
    assert search.score(X, y) > 0.95
    longer = clone(search).fit(X[:3000], y[:3000])
    assert longer.cv_results_["params"][: len(statuses)] == search.cv_results_["params"]
    assert len(longer.cv_results_["params"]) > len(statuses)
    assert Partial.now < 2 * 1.65


def test_a_long_table_with_little_time_has_one_fold_of_nearly_all_its_rows(clock, tmp_path):
    search = timed(families(), 1.3, len(X), journal=tmp_path / "search.jsonl")
    assert search.n_splits_ == 1
    assert 0.9 < np.isnan(search.oof_predictions_).mean() < 0.95
    assert Partial.now < 1.43
    assert search.set_params(n_iter=12, max_time=None).fit(X, y).n_splits_ == 1


@pytest.mark.parametrize("n_rare", [1, 2])
def test_a_rare_class_does_not_fail_the_log_loss(n_rare):
    labels = np.where(np.arange(100) < n_rare, "rare", np.where(y[:100] > 0, "up", "down"))
    search = DESearchCV(OneOf({"linear": LogisticRegression()}), n_iter=2, scoring="neg_log_loss")
    with pytest.warns(UserWarning) as caught:  # noqa: PT030 - scikit-learn warns of such a class
        search.set_params(ensemble=True, error_score="raise").fit(X[:100], labels)
    assert any("one row each" in str(each.message) for each in caught) == (n_rare == 1)
    assert search.predict_proba(X[:5]).shape == (5, 3)
    assert search.best_score_ > -1
