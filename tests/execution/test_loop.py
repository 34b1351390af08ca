"""The order of asks and tells, and how a run stops."""

import math
import random
import signal
import sys
import threading
import time
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import skde
from skde.execution import progress
from tests.execution.backend_suite import waiter
from tests.execution.recorder import MemoryStore, Recorder, default_sigint, drive

THREADS = {"backend": "threads", "n_jobs": 3}
GENERATIONS = "a0 a1 a2 a3 t0 t1 t2 t3 a4 a5 t4 t5"
WINDOW_OF_3 = "a0 a1 a2 t0 a3 t1 a4 t2 a5 t3 t4 t5"

anywhere = pytest.mark.parametrize("where", [{}, THREADS], ids=["serial", "threads"])
either_way = pytest.mark.parametrize("vectorized", [False, True])
# Without a journal, serial generations take the loop's short cut.
both_paths = pytest.mark.parametrize("new_journal", [lambda: None, MemoryStore])


def first(x):
    return x[..., 0]


def jittery(x):
    time.sleep(random.uniform(0, 0.003))
    return first(x)


@pytest.fixture
def clock(monkeypatch):
    """The loop's clock, which stands still until a test sets `now`."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@anywhere
@either_way
@pytest.mark.parametrize(
    ("arguments", "events"),
    [
        ({}, GENERATIONS),
        ({"max_pending": 3}, WINDOW_OF_3),
        ({"window": 3}, WINDOW_OF_3),
        ({"window": 2, "max_pending": 3}, WINDOW_OF_3),
    ],
)
def test_the_order_never_depends_on_timing(where, vectorized, arguments, events):
    optimizer = Recorder(6)
    assert drive(optimizer, jittery, vectorized=vectorized, **arguments, **where) is None
    assert optimizer.events == events.split()
    assert optimizer.values == {k: k for k in range(6)}


@pytest.mark.parametrize("name", skde.OPTIMIZERS)
def test_the_short_cut_and_the_full_loop_give_one_run(name):
    def history(vectorized=False, **arguments):
        optimizer = skde.OPTIMIZERS[name]([(-5, 5)] * 2, max_evals=45, random_state=0)
        optimizer.fit(lambda x: (x * x).sum(axis=-1), vectorized=vectorized, **arguments)
        return optimizer.history_["best_value"].tolist(), optimizer.population_.tolist()

    with warnings.catch_warnings(action="ignore"):
        assert history() == history(True) == history(**THREADS) == history(True, **THREADS)


def test_a_vectorized_window_is_evaluated_in_one_call():
    sizes = []
    drive(Recorder(9), lambda x: sizes.append(len(x)) or first(x), vectorized=True, max_pending=3)
    assert sizes == [3, 3, 3]


@either_way
@pytest.mark.parametrize(("max_pending", "most"), [(None, 8), (2, 2)])
def test_an_asynchronous_run_limits_its_pending_trials(vectorized, max_pending, most):
    optimizer = Recorder(40)
    arguments = {"vectorized": vectorized, "max_pending": max_pending, **THREADS}
    drive(optimizer, jittery, asynchronous=True, **arguments)
    assert optimizer.values == {k: k for k in range(40)}
    pending = 0
    for event in optimizer.events:
        pending += 1 if event[0] == "a" else -1
        assert pending <= (most if vectorized else min(most, 3))


@anywhere
@pytest.mark.parametrize(
    ("n_asked", "arguments", "events"),
    [
        (2, {"max_pending": 3}, WINDOW_OF_3),
        (2, {"top_up": None}, GENERATIONS),
        (4, {}, GENERATIONS),
    ],
)
def test_a_resumed_run_keeps_the_order_and_the_stored_results(where, n_asked, arguments, events):
    optimizer, journal = Recorder(6), MemoryStore(untold={0: -1.0})
    optimizer.ask_batch(n_asked)
    drive(optimizer, jittery, journal, **arguments, **where)
    assert optimizer.events == events.split()
    assert optimizer.values[0] == -1
    assert journal.results.keys() == {1, 2, 3, 4, 5}


def test_results_are_stored_before_their_turn_and_told_when_an_error_ends_the_run():
    optimizer, journal = Recorder(8), MemoryStore()

    def objective(x):
        if x[0] == 0:
            waiter()(lambda: len(journal.results) == 3)
            assert not optimizer.values
            raise OverflowError
        return x[0]

    with pytest.raises(OverflowError):
        drive(optimizer, objective, journal, **THREADS)
    assert optimizer.values == {1: 1, 2: 2, 3: 3}


@both_paths
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt, SystemExit])
def test_an_error_in_mid_generation_loses_nothing(new_journal, error):
    def objective(x):
        if x[0] == 6:
            raise error
        return x[0]

    optimizer, on_error = Recorder(12), "raise" if error is ValueError else "record"
    with pytest.raises(error):
        drive(optimizer, objective, new_journal(), on_error=on_error)
    assert optimizer.values == {k: k for k in range(6)}


@both_paths
@pytest.mark.parametrize("on_error", ["raise", "record"])
def test_a_bad_value_is_refused_at_the_first_call(new_journal, on_error):
    calls = []
    with pytest.raises(TypeError, match=r"(?s)one real number.*'low'.*trial 0 with params \[0.0\]"):
        drive(Recorder(4), lambda x: calls.append(x) or "low", new_journal(), on_error=on_error)
    assert len(calls) == 1


@both_paths
@pytest.mark.parametrize("objective", [lambda x: x[:2, 0], lambda x: x.sum(), lambda x: None])
def test_a_vectorized_objective_must_return_a_value_per_row(new_journal, objective):
    with pytest.raises((TypeError, ValueError), match=r"vectorized objective.* 4 numbers"):
        drive(Recorder(4), objective, new_journal(), vectorized=True)


@both_paths
@either_way
def test_recorded_errors_become_failed_trials(new_journal, vectorized):
    optimizer = Recorder(8)
    with pytest.warns(RuntimeWarning, match="KeyError") as caught:
        drive(optimizer, lambda x: {}[0], new_journal(), vectorized=vectorized, on_error="record")
    assert len(caught) == 1
    assert [math.isnan(value) for value in optimizer.values.values()] == [True] * 8


def test_a_journal_that_cannot_be_written_ends_the_run_with_the_result_told():
    class FullDisk(MemoryStore):
        def store(self, results):
            raise OSError("No space left on device")

    optimizer = Recorder(4)
    with pytest.raises(OSError, match="No space"):
        drive(optimizer, first, FullDisk())
    assert optimizer.values == {0: 0}


@anywhere
@pytest.mark.parametrize(("vectorized", "counts"), [(False, [1, 2, 3, 4, 5]), (True, [4, 8])])
def test_the_callback_follows_each_tell_and_true_stops_at_once(where, vectorized, counts):
    optimizer, seen = Recorder(20), []

    def callback(o):
        seen.append(o.n_evals_)
        return o.n_evals_ >= 5

    assert (
        drive(optimizer, jittery, vectorized=vectorized, callback=callback, **where) == "callback"
    )
    assert seen == counts
    assert optimizer.n_evals_ == counts[-1]


def test_a_callback_that_returns_a_number_does_not_stop_the_run():
    assert drive(Recorder(8), first, callback=lambda o: 17) is None


def test_an_asynchronous_run_stopped_by_its_callback_tells_what_was_running():
    started, stopped = threading.Barrier(3), threading.Event()

    def objective(x):
        started.wait(60)
        assert x[0] == 0 or stopped.wait(60)
        return x[0]

    optimizer = Recorder(20)
    drive(optimizer, objective, asynchronous=True, callback=lambda o: not stopped.set(), **THREADS)
    assert optimizer.values == {0: 0, 1: 1, 2: 2}
    assert not optimizer.pending_


@pytest.mark.parametrize("arguments", [{}, {"max_pending": 6}, {"asynchronous": True}])
def test_at_max_time_running_evaluations_finish_and_none_starts(clock, arguments):
    started = threading.Barrier(3, action=lambda: setattr(clock, "now", 11))

    def objective(x):
        started.wait(60)
        return x[0]

    optimizer = Recorder(20)
    assert drive(optimizer, objective, max_time=10, **arguments, **THREADS) == "max_time"
    assert optimizer.values == {0: 0, 1: 1, 2: 2}


@both_paths
def test_max_time_cuts_a_serial_generation_short(clock, new_journal):
    def objective(x):
        clock.now += 4
        return x[0]

    optimizer = Recorder(20)
    assert drive(optimizer, objective, new_journal(), max_time=10) == "max_time"
    assert optimizer.values == {0: 0, 1: 1, 2: 2}


@either_way
@pytest.mark.parametrize(("budget", "reason"), [(20, "max_time"), (1, None)])
def test_max_time_is_the_reason_only_if_work_is_left(clock, vectorized, budget, reason):
    optimizer = Recorder(budget, generation=1)

    def objective(x):
        clock.now = 11
        return first(x)

    assert drive(optimizer, objective, vectorized=vectorized, max_time=10) == reason
    assert optimizer.n_evals_ == 1


@both_paths
@either_way
@default_sigint()
def test_ctrl_c_waits_for_a_tell_to_end(new_journal, vectorized):
    class Interrupted(Recorder):
        def tell(self, trial, value):
            if trial == 3:
                signal.raise_signal(signal.SIGINT)
            super().tell(trial, value)

    optimizer = Interrupted(12)
    with pytest.raises(KeyboardInterrupt):
        drive(optimizer, first, new_journal(), vectorized=vectorized)
    assert optimizer.n_evals_ == 4
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@default_sigint()
def test_a_second_ctrl_c_does_not_wait():
    def callback(optimizer):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        sys.exit("not reached")

    with pytest.raises(KeyboardInterrupt) as caught:
        drive(Recorder(4), first, callback=callback)
    assert caught.value.__context__ is None


def test_a_run_works_outside_the_main_thread():
    optimizer = Recorder(8)
    thread = threading.Thread(target=drive, args=(optimizer, first))
    thread.start()
    thread.join()
    assert optimizer.n_evals_ == 8


@pytest.mark.parametrize(
    ("arguments", "n_warnings"),
    [
        ({"n_jobs": 9}, 1),
        ({"n_jobs": 8}, 0),
        ({"n_jobs": 5, "max_pending": 2}, 1),
        ({"n_jobs": 4, "max_pending": 2}, 0),
        ({"n_jobs": 9, "asynchronous": True}, 0),
    ],
)
def test_idle_workers_are_mentioned_once(arguments, n_warnings, recwarn):
    drive(Recorder(21), first, backend="threads", **arguments)
    assert ["Raise max_pending" in str(w.message) for w in recwarn] == [True] * n_warnings


@either_way
def test_the_bar_shows_the_count_and_the_best(vectorized, capsys):
    optimizer = skde.JADE([(1, 2)], max_evals=30, random_state=0)
    optimizer.fit(first, vectorized=vectorized, verbose=1)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "30/30" in last
    assert f"best={optimizer.best_value_:.6g}" in last


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "thread"}, "backend must be None, 'serial', 'threads', 'processes'"),
        ({"backend": skde.Backend}, "backend must be .* a Backend instance"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"n_jobs": 1.5}, "n_jobs must be"),
        ({"max_pending": 0}, "max_pending must be an integer >= 1, got 0"),
        ({"asynchronous": "yes"}, "asynchronous must be"),
        ({"max_time": -1}, "max_time must be"),
        ({"eval_timeout": 0, "n_jobs": 2}, "eval_timeout must be"),
        ({"eval_timeout": 5}, "needs a backend that can kill"),
        ({"eval_timeout": 5, "backend": "threads"}, "needs a backend that can kill"),
        ({"callback": []}, "callback must be"),
        ({"verbose": "loud"}, "verbose must be"),
        ({"on_error": "ignore"}, "on_error must be one of 'raise', 'record'"),
        ({"vectorized": 2}, "vectorized must be"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_asked(arguments, message):
    optimizer = Recorder(4)
    with pytest.raises((TypeError, ValueError), match=message):
        drive(optimizer, first, **arguments)
    assert not optimizer.events


def test_a_missing_ray_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ImportError, match='pip install "ray'):
        drive(Recorder(4), first, backend="ray")


@pytest.mark.parametrize("arguments", [{}, {"max_pending": 4}])
@pytest.mark.parametrize("ending", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("goes_on", [False, True])
def test_results_told_out_of_turn_do_not_change_a_resumed_run(tmp_path, arguments, ending, goes_on):
    def new(**more):
        return skde.JADE([(-5, 5)] * 3, max_evals=40, pop_size=8, random_state=0, **more)

    def objective(x):
        if x @ x == whole.results_["value"][12] and not ended:
            waiter()(lambda: '"result","id":14' in path.read_text())
            ended.append(True)
            raise ending
        return x @ x

    path, ended = tmp_path / "run.jsonl", []
    whole, first = new().fit(lambda x: x @ x, **arguments), new(journal=path)
    with pytest.raises(ending):
        first.fit(objective, backend="threads", n_jobs=2, **arguments)
    assert first.results_["status"][12:15].tolist() == ["pending", "complete", "complete"]
    if goes_on:  # by hand, which makes those tells part of the run
        first.tell(12, 1.0)
        np.testing.assert_equal(new(journal=path).population_, first.population_)
    else:
        resumed = new(journal=path).fit(objective, **arguments)
        np.testing.assert_equal(resumed.results_["value"], whole.results_["value"])
