"""Time budgets, on a clock that only fits advance."""

import time

import numpy as np
import pytest
from sklearn.base import RegressorMixin
from sklearn.datasets import make_friedman1
from sklearn.model_selection import ShuffleSplit

from skde import DESearchCV, Integer, Real
from skde.model_selection.clock.cost import CostModel
from skde.model_selection.clock.time_budget import TimeBudget
from skde.model_selection.folds.record import Candidate
from skde.model_selection.models.stopping import StoppingPoint, refit_params
from skde.space import as_space
from tests.model_selection.fakes import ROWS, Dial, assert_same_results, dial_search

SPACE = {"x": Real(-1, 1), "n_estimators": Integer(1, 1000, log=True)}


class Slow(RegressorMixin, Dial):
    """A fit takes `n_estimators` ms a row, and more of them score a little better."""

    now = 0.0

    def __init__(self, x=0.0, n_estimators=1):
        super().__init__(x)
        self.n_estimators = n_estimators

    def fit(self, X, y=None):
        Slow.now += self.n_estimators * len(X) / 1000
        return self

    def score(self, X, y=None):
        return Dial.score(self, X) - 0.3 / np.sqrt(self.n_estimators)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    Slow.now = 0.0
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda: Slow.now)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cv": ShuffleSplit(1, random_state=0)},
        {"optimizer": "de"},
        {"max_pending": 2},
        {"racing": False},
    ],
)
def test_it_ends_on_time_with_the_refit_and_starts_cheap(options):
    search = dial_search(Slow(), SPACE, n_iter=None, max_time=4, refit=True, **options).fit(ROWS)
    assert 3.6 < Slow.now < 4.2
    assert search.stop_reason_ == "max_time"
    assert search.cv_results_["params"][0]["n_estimators"] < 5
    assert search.history_["best_value"][-1] == search.best_score_


def test_it_does_better_than_a_search_that_ignores_cost():
    def loss(seed, **options):
        search = dial_search(Slow(), SPACE, max_time=10, random_state=seed, **options).fit(ROWS)
        best = search.best_params_
        return (best["x"] - 0.3) ** 2 + 0.3 / np.sqrt(best["n_estimators"])

    aware = [loss(seed, n_iter=None) for seed in range(3)]
    assert np.mean(aware) < 0.7 * np.mean([loss(seed, n_iter=500) for seed in range(3)])


def test_what_cannot_finish_is_not_started():
    points = [{"n_estimators": 2}, {"n_estimators": 1000}]
    search = dial_search(Slow(), SPACE, n_iter=None, max_time=5, initial_params=points).fit(ROWS)
    assert Slow.now < 5.2
    assert 1000 not in search.cv_results_["param_n_estimators"]


@pytest.mark.parametrize(("cv", "n_splits"), [(None, 2), (5, 5)])
def test_slow_fits_get_fewer_folds_unless_the_user_chose_them(cv, n_splits, tmp_path):
    options = {"n_iter": None, "max_time": 8, "cv": cv, "journal": tmp_path / "search.jsonl"}
    search = dial_search(Slow(n_estimators=100), {"x": Real(-1, 1)}, **options)
    for seconds in (8, 16):
        assert search.fit(ROWS).n_splits_ == n_splits
        assert Slow.now <= 1.05 * seconds
        assert np.isfinite(search.best_score_)


@pytest.mark.parametrize(
    "options", [{"racing": False}, {"objective_metric": ["score", "fit_time"]}]
)
def test_slow_fits_get_fewer_folds_without_racing_too(options):
    search = dial_search(Slow(n_estimators=100), {"x": Real(-1, 1)}, n_iter=None, cv=None)
    assert search.set_params(max_time=3, **options).fit(ROWS).n_splits_ == 1
    assert Slow.now <= 3.15


def test_the_best_starting_point_is_completed_first():
    points = [{"x": -0.9}, {"x": 0.3}, {"x": 0.9}]
    options = {"n_iter": None, "max_time": 8, "cv": 5, "initial_params": points}
    search = dial_search(Slow(n_estimators=100), {"x": Real(-1, 1)}, **options).fit(ROWS)
    assert search.cv_results_["status"][:3].tolist() == ["raced_out", "complete", "raced_out"]


def test_it_gives_up_early_if_every_fit_fails(fits):
    with pytest.raises(ValueError, match=r"All the .* fits failed"):
        dial_search(Dial(limit=-2), n_iter=None, max_time=3600, cv=2).fit(ROWS)
    assert len(fits) < 100


@pytest.mark.parametrize("seconds", [0.05, 0.2, 0.3, 0.45])
def test_a_candidate_is_completed_though_the_time_ends_in_the_opening(seconds):
    search = dial_search(Slow(n_estimators=10), {"x": Real(-1, 1)}, n_iter=None, cv=5)
    assert np.isfinite(search.set_params(max_time=seconds).fit(ROWS).best_score_)
    assert Slow.now < 0.5


def test_one_candidate_finishes_however_short_the_time():
    search = dial_search(Slow(), SPACE, n_iter=None, max_time=1e-6, refit=True).fit(ROWS)
    assert search.cv_results_["status"].tolist() == ["complete"]


def test_a_resumed_search_keeps_its_candidates_and_gets_the_time_again(tmp_path):
    search = dial_search(Slow(), SPACE, n_iter=None, max_time=3, journal=tmp_path / "search.jsonl")
    first = search.fit(ROWS).cv_results_["params"]
    second = search.fit(ROWS).cv_results_["params"]
    assert len(second) > len(first)
    assert all(params in second for params in first)
    assert 5.4 < Slow.now < 6.3


def test_with_patience_alone_it_races_and_does_not_depend_on_timing():
    serial = dial_search(n_iter=None, patience=8).fit(ROWS)
    assert serial.stop_reason_ == "patience"
    assert "raced_out" in serial.cv_results_["status"]
    threads = dial_search(n_iter=None, patience=8, backend="threads", n_jobs=3).fit(ROWS)
    assert_same_results(serial, threads)


def test_a_search_without_an_end_is_refused():
    with pytest.raises(ValueError, match="Set max_time or patience"):
        dial_search(n_iter=None).fit(ROWS)


def test_the_cost_model_learns_what_names_do_not_tell():
    space = as_space({"size": Real(1, 100, log=True), "kind": ["quick", "slow"]})
    costs, x = CostModel(space, early_stopping=False), np.random.default_rng(0).random((40, 2))
    seconds = [p["size"] * (5 if p["kind"] == "slow" else 1) for p in space.decode(x)]
    for i, params in enumerate(space.decode(x[:20])):
        costs.add(i, params, seconds[i])
    np.testing.assert_allclose(costs.predict(x[20:]), seconds[20:], rtol=0.4)


def test_a_refit_that_would_be_late_gets_fewer_rounds():
    stopped = StoppingPoint(name="n_estimators", rounds=100, most=500, settings={})
    fold = {"started": 0.0, "finished": 4.0}
    options = {"seconds": 10, "started": 0, "folds": [0], "spare": 0, "single_folds": False}
    budget = TimeBudget(None, None, refit_cost=2, **options)
    budget.note_result(Candidate(0, {}, 0, folds={0: fold}, status="complete", value=1))
    for now, rounds in (2.0, 200), (6.3, 100):
        Slow.now = now
        assert refit_params([stopped], 4, budget.refit_share()) == {"n_estimators": rounds}


@pytest.mark.parametrize("ensemble", [False, True])
def test_a_booster_that_the_clock_starves_is_warned_of(ensemble):
    lightgbm = pytest.importorskip("lightgbm")
    X, y = make_friedman1(300, random_state=0)

    def tick(state):
        Slow.now += 0.1

    model = lightgbm.LGBMRegressor(verbose=-1)
    search = DESearchCV(model, n_iter=None, max_time=2, ensemble=ensemble, random_state=0)
    with pytest.warns(UserWarning, match=r"max_time left the best candidate only") as caught:
        search.fit(X, y, callbacks=[tick])
    assert Slow.now < 2.2
    # An ensemble can serve the fold's model, so it keeps no time for a refit.
    message = next(str(each.message) for each in caught if "max_time left" in str(each.message))
    assert (int(message.split()[6]) > 12) == ensemble
