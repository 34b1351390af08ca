"""What is paid for is kept, and what was not the point's fault is tried again."""

import errno
import os
import signal

import numpy as np
import pandas as pd
import pytest

import skde
from skde import JADE, Result, read_journal
from tests.problems import BOX, Recorded, Simulator, drive, key, sphere


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture(params=["memory", "journal"])
def journal(request, path):
    return path if request.param == "journal" else None


def full_disk_after(n):
    calls = Recorded()

    def objective(x):
        if len(calls.points) >= n:
            raise OSError(errno.ENOSPC, "No space left on device")
        return calls(x)

    return objective


@pytest.mark.parametrize("running", [{}, {"backend": "threads", "n_jobs": 1, "max_pending": 3}])
@pytest.mark.parametrize("name", ["auto", "de"])
def test_an_outage_stops_the_run_and_a_resume_tries_its_trials_again(path, name, running):
    def run(objective):
        arguments = {"optimizer": name, "max_evals": 40, "journal": path, "random_state": 0}
        return skde.minimize(objective, BOX, on_error="record", **arguments, **running)

    for n_working, most in (5, 16), (0, 28):
        with pytest.warns(RuntimeWarning) as caught:
            stopped = run(full_disk_after(n_working))
        assert "No space left" in str(caught[-1].message)
        assert (stopped.stop_reason_, stopped.n_evals_ <= most) == ("failures", True)
    run(mended := Recorded())
    assert len(mended.points) == 35
    assert read_journal(path)["status"].tolist() == ["complete"] * 40


@pytest.mark.filterwarnings("ignore:Trial")
@pytest.mark.parametrize("seed", range(4))
def test_a_large_region_that_fails_is_no_outage(path, seed):
    def objective(x):
        if x[0] > -3.5:
            raise RuntimeError("The solver diverged.")
        return sphere(x)

    found = JADE(BOX, max_evals=150, journal=path, random_state=seed)
    assert found.fit(objective, on_error="record").stop_reason_ == "max_evals"


@pytest.mark.filterwarnings("ignore:Trial")
def test_a_run_in_which_nothing_ever_worked_begins_again(path):
    with pytest.raises(RuntimeError, match="All 6 evaluations failed"):
        JADE(BOX, max_evals=6, journal=path).fit(full_disk_after(0), on_error="record")
    JADE(BOX, max_evals=6, journal=path).fit(sphere)
    assert read_journal(path)["status"].tolist() == ["complete"] * 6


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fit_takes_over_the_trials_of_one_that_was_killed(path):
    def make():
        return JADE(BOX, max_evals=20, pop_size=5, journal=path, random_state=0)

    ready, started = os.pipe()
    if not (pid := os.fork()):
        try:
            make().fit(lambda x: os.write(started, b"!") and signal.pause())
        finally:
            os._exit(1)
    os.read(ready, 1)

    def kill_it(optimizer):
        if optimizer.n_evals_ == 2:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)

    assert make().fit(sphere, callback=kill_it).n_evals_ == 20
    assert set(read_journal(path)["status"]) == {"complete"}


@pytest.mark.parametrize("kinds", ["noise+finite", "noise", "noise+fidelity+finite"])
def test_a_noisy_run_cut_at_any_line_ends_as_the_unbroken_one(path, kinds):
    simulator = Simulator(*kinds.split("+"))
    space = simulator.space | {"b": [-2, 0]} if "finite" in kinds else simulator.space

    def run():
        arguments = {"max_evals": 12 if "fidelity" in kinds else 36, "pop_size": 5}
        found = JADE(space, journal=path, random_state=1, **arguments, **simulator.arguments)
        return found.fit(simulator).results_["value"].tolist()

    expected, lines = run(), path.read_bytes().splitlines(keepends=True)
    for n, line in enumerate(lines):
        if b'"ask"' in line:
            path.write_bytes(b"".join(lines[:n]))
            assert run() == expected, n


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("backend", ["serial", "threads"])
@pytest.mark.parametrize("method", ["tell", "tell_batch"])
def test_a_subclass_sees_every_result_on_every_backend(method, backend, vectorized, journal):
    def tell(self, trial, value, violation=0.0):
        JADE.tell(self, trial, value + 100, violation)

    def tell_batch(self, batch, values, violations=None):
        JADE.tell_batch(self, batch, values + 100 + 0 * batch.params[:, 0], violations)

    shifted = type("Shifted", (JADE,), {method: locals()[method]})
    found = shifted(BOX, max_evals=30, pop_size=5, journal=journal)
    found.fit(lambda x: 0 * x.sum(axis=-1), vectorized=vectorized, backend=backend)
    for table in [found.results_, *([read_journal(journal)] if journal else [])]:
        assert table["value"].tolist() == [100] * 30
        assert np.isfinite(table["started"]).all()


def test_rows_without_a_usable_result_do_not_look_feasible(journal):
    optimizer = JADE(BOX, journal=journal)
    optimizer.ask_batch(3)
    optimizer.tell_batch([0, 1], [None, 1.0])
    table = read_journal(journal) if journal else optimizer.results_
    assert (table["violation"] <= 0).tolist() == [False, True, False]


def test_a_correction_replaces_a_result_and_none_withdraws_it(journal):
    optimizer = JADE(BOX, max_evals=30, pop_size=5, journal=journal, random_state=0)
    optimizer.add_result([4, 4], -9.0)
    drive(optimizer, sphere, 12)
    values = optimizer.results_["value"][:12]
    optimizer.correct(-1, 18.0)
    assert optimizer.best_value_ == values.min()
    optimizer.correct(values.argmin(), None)
    assert optimizer.best_value_ == np.sort(values)[1]
    optimizer.correct(values.argmax(), Result(-1.0, info={"why": "typo"}), params=[0.5, 0.5])
    rest = drive(optimizer, sphere)
    table = pd.DataFrame(read_journal(journal) if journal else optimizer.results_)
    assert (optimizer.best_value_, key(optimizer.best_params_)) == (-1, (0.5, 0.5))
    assert table["status"].value_counts().to_dict() == {"complete": 29, "withdrawn": 1, "added": 1}
    assert len(set(zip(table["param_0"], table["param_1"], strict=True))) == 13 + len(rest)
    assert optimizer.fit(sphere).results_["value"][-1] == 18


def test_what_cannot_be_corrected_or_retried_is_refused_and_changes_nothing(journal):
    optimizer = JADE(BOX, journal=journal)
    optimizer.ask_batch(2)
    optimizer.tell(0, 1.0)
    for call, message in [
        (lambda: optimizer.correct(1, 2.0), "no result to correct"),
        (lambda: optimizer.correct(5, 2.0), "Trial 5 is unknown"),
        (lambda: optimizer.correct(-1, 2.0), "Added result -1 is unknown"),
        (lambda: optimizer.correct(0, "low"), "one real number"),
        (lambda: optimizer.retry([0]), "Trial 0 is complete"),
        (lambda: optimizer.retry("all"), "'failed'"),
        (lambda: optimizer.tell(1, 2.0, params=[1]), "sequence of 2"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    assert optimizer.results_["status"].tolist() == ["complete", "pending"]


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize("kinds", ["", "noise+fidelity", "objectives+constraints+finite"])
def test_failed_trials_are_tried_again_under_their_ids_at_no_cost(journal, kinds, by_hand):
    simulator, calls = Simulator(*kinds.split("+")), []

    def objective(params, seed=0, fidelity=27):
        calls.append((key(params), fidelity))
        return None if len(calls) in (2, 3, 7) else simulator(params, seed, fidelity)

    arguments = {"max_evals": 12, "journal": journal, "random_state": 0, **simulator.arguments}
    optimizer = JADE(simulator.space, **arguments).fit(objective)
    n = len(calls)
    assert optimizer.retry() == [1, 2, 6]
    assert (optimizer.done, optimizer.n_evals_, optimizer.pending_) == (False, n - 3, [])
    if by_hand:
        for trial in [optimizer.ask(), *optimizer.ask_batch(2)]:
            optimizer.tell(trial, objective(trial.params, trial.seed, trial.fidelity or 27))
    else:
        optimizer.fit(objective)
    assert calls[n : n + 3] == [calls[i] for i in (1, 2, 6)]
    assert optimizer.results_["status"].tolist() == ["complete"] * (len(calls) - 3)
    assert optimizer.results_.get("fidelity", np.full(12, 27)).sum() <= 12 * 27


def test_what_was_really_run_is_kept_and_counts_unless_it_is_outside(journal):
    space = {"T": skde.Real(60, 90, step=5), "n": skde.Integer(1, 4), "gas": ["air", "argon"]}
    optimizer = skde.make_optimizer(space, max_evals=20, journal=journal, random_state=0)
    first, second, third = optimizer.ask_batch(3)
    optimizer.tell(first, 2.0, params={"T": 83.4})
    optimizer.tell(second, 1.0, params={"T": 95})
    optimizer.tell(third, 0.5, params=third.params | {"gas": "neon"})
    drive(optimizer, lambda params: 3.0, 9)
    for found in [optimizer, *([skde.make_optimizer(space, journal=journal)] if journal else [])]:
        assert found.best_params_ == first.params | {"T": 83.4}
        table = found.results_
        assert (table["param_T"][:2].tolist(), table["param_gas"][2]) == ([83.4, 95], "neon")
        assert table["counts"][:4].tolist() == [True, False, False, True]


def test_an_added_result_that_the_program_has_changed_replaces_the_stored_one(path):
    def program(*results):
        optimizer = JADE(BOX, max_evals=5, maximize=True, journal=path, random_state=0)
        for point, value in results:
            optimizer.add_result(point, value)
        return optimizer.fit(lambda x: 1.0)

    assert program(([1, 2], 950.0), ([0, 0], 3.0)).best_value_ == 950
    with pytest.warns(UserWarning, match="replaces it"):
        assert program(([1, 2], 9.5), ([0, 0], 3.0)).best_value_ == 9.5
    assert read_journal(path)["value"][5:].tolist() == [9.5, 3]
    program(([1, 2], 9.5), ([0, 0], 3.0)).correct(-2, 4.0)
    assert program(([1, 2], 9.5), ([0, 0], 3.0)).results_["value"][5:].tolist() == [9.5, 4]
    with pytest.warns(UserWarning, match=r"correct\(-1, None\)"):
        program(([2, 1], 9.5), ([0, 0], 3.0))
