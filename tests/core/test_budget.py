"""How much a run spends, and the reason that it gives for stopping."""

import time

import numpy as np
import pytest
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier

import skde
from tests.problems import BOX, Simulator, sphere


@pytest.mark.parametrize("rule", [{"patience": 1}, {"patience": 5}, {"tol": 1.0}], ids=str)
@pytest.mark.parametrize("name", ["auto", "de"])
def test_a_stall_is_judged_by_full_results(name, rule):
    simulator = Simulator("fidelity")
    arguments = {"optimizer": name, "max_evals": 60, "random_state": 0, **rule}

    def coarse(params, fidelity):
        return round(simulator(params, fidelity=fidelity), 1)

    found = skde.minimize(coarse, simulator.space, **simulator.arguments, **arguments)
    full = found.results_["value"][found.results_["fidelity"] == 27]
    assert found.stop_reason_ == next(iter(rule))
    assert found.best_value_ == full.min()
    assert len(full) - 1 - full.argmin() >= rule.get("patience", 0)


def test_a_patient_search_ends_with_a_whole_forest():
    X, y = make_classification(40, 4, random_state=0)
    forest, space = RandomForestClassifier(9, random_state=0), {"max_features": skde.Real(0.1, 1)}
    arguments = {"n_iter": None, "patience": 2, "cv": 2, "random_state": 0}
    search = skde.DESearchCV(forest, space, resource="n_estimators", **arguments).fit(X, y)
    assert (search.stop_reason_, search.best_params_["n_estimators"]) == ("patience", 9)


@pytest.mark.parametrize("x0", [None, {"n": 0}])
@pytest.mark.parametrize("name", ["auto", "de"])
@pytest.mark.parametrize("highest", [1, 4, 11])
def test_a_finite_space_is_not_exhausted_while_promotions_wait(highest, name, x0):
    def objective(params, fidelity):
        return abs(params["n"] - 0.7 * highest) + 1 / fidelity

    arguments = {"optimizer": name, "x0": x0, "max_evals": 30, "random_state": 0}
    found = skde.minimize(objective, {"n": skde.Integer(0, highest)}, fidelity=(1, 27), **arguments)
    assert (found.best_params_, found.stop_reason_) == ({"n": round(0.7 * highest)}, "exhausted")


@pytest.mark.parametrize("change", [{"target": -1.0}, {"patience": 10**6}, {"tol": 0.0}], ids=str)
def test_a_new_stop_rule_leaves_the_default_budget(change, monkeypatch):
    monkeypatch.setattr("skde.core.budget.EVALS_PER_DIMENSION", 30)
    found = skde.JADE(BOX, random_state=0)
    found.fit(sphere, callback=lambda o: o.set_params(**change).n_evals_ > 99)
    assert (found.n_evals_, found.stop_reason_) == (60, "max_evals")


@pytest.mark.parametrize("backend", ["serial", "threads"])
def test_the_clock_is_named_even_if_every_trial_was_handed_out(backend, monkeypatch):
    calls, start = [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: start() + 60 * len(calls))
    found = skde.DifferentialEvolution(BOX, max_evals=8, random_state=0)
    found.fit(lambda x: calls.append(x) or 1.0, max_time=90, backend=backend, n_jobs=1)
    assert (found.stop_reason_, found.n_evals_ + len(found.pending_)) == ("max_time", 8)
    found.tell_batch(found.pending_, np.ones(len(found.pending_)))
    assert found.stop_reason_ == "max_evals"


def test_a_callback_is_named_only_if_it_cut_the_run_short():
    for last, reason in (3, "callback"), (8, "max_evals"):
        found = skde.DifferentialEvolution(BOX, max_evals=8)
        assert found.fit(sphere, callback=lambda o, n=last: o.n_evals_ == n).stop_reason_ == reason


def test_cheap_results_on_a_plateau_do_not_keep_a_run_going():
    def objective(x, fidelity):
        return round(((x - 1) ** 2).sum()) + 1 / fidelity

    arguments = {"fidelity": (1, 81), "max_evals": 30, "patience": 2, "random_state": 0}
    found = skde.minimize(objective, [(-5, 5)] * 2, **arguments)
    full = found.results_["value"][found.results_["fidelity"] == 81]
    assert found.stop_reason_ == "patience"
    assert len(full) - 1 - full.argmin() <= 2 + 4  # and the trials in flight
