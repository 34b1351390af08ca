"""Retries and groups, on a backend that follows a script and a clock that jumps."""

import math
import time
from concurrent.futures import BrokenExecutor, Future
from types import SimpleNamespace

import pytest

from skde.execution import RunSettings, dispatch, retries, run_all
from skde.execution.backends.base import ClusterBackend
from skde.execution.retries import WorkerLost
from tests.execution.recorder import Recorder, drive


@pytest.fixture
def clock(monkeypatch):
    """Moves only while the dispatcher has nothing to do but wait."""
    clock = SimpleNamespace(now=0.0, time=time.time, monotonic=lambda: clock.now)
    wait = dispatch.Dispatcher.wait

    def jump_and_wait(self):
        clock.now += 0 if self.running else 0.05
        return wait(self)

    monkeypatch.setattr(dispatch.Dispatcher, "wait", jump_and_wait)
    monkeypatch.setattr(dispatch, "_LOOK_AROUND", 0)
    for module in (dispatch, retries):
        monkeypatch.setattr(module, "time", clock)
    return clock


class Scripted(ClusterBackend):
    """`fate` is given a trial's number, and returns the error that ends its task, or None."""

    n_workers, n_queued, takes_groups = 2, 0, False

    def __init__(self, fate=lambda k: None, *, takes_groups=False, most=math.inf):
        self.fate, self.takes_groups, self.most, self.sent = fate, takes_groups, most, []

    def start(self, function, *, n_jobs, timeout):
        self.function = function

    def submit(self, payload):
        return self._end([payload], lambda: self.function(payload))

    def submit_group(self, payloads):
        made = payloads[: min(self.most, len(payloads))]
        return self._end(payloads, lambda: list(map(self.function, made)))

    def _end(self, payloads, call):
        self.sent.append([int(payload[0]) for payload in payloads])
        future, errors = Future(), list(filter(None, map(self.fate, self.sent[-1])))
        future.set_exception(errors[0]) if errors else future.set_result(call())
        return future

    def stop(self):
        pass


def failed(backend, n=12, **arguments):
    optimizer = Recorder(n, generation=n)
    drive(optimizer, lambda x: x[0], backend=backend, **arguments)
    assert len(optimizer.values) == n
    return [k for k, value in optimizer.values.items() if value != k]


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize(("error", "seconds"), [(BrokenExecutor, 10), (WorkerLost, 300)])
def test_an_outage_fails_no_trial_and_is_not_hammered(clock, error, seconds, asynchronous):
    backend = Scripted(lambda k: error() if clock.now < seconds else None)
    assert not failed(backend, asynchronous=asynchronous)
    assert len(backend.sent) < 12 + 2 * (6 + seconds / 15)


@pytest.mark.parametrize(("error", "n_tries"), [(BrokenExecutor, 3), (WorkerLost, 8)])
def test_a_trial_that_always_dies_fails_with_its_diagnosis(clock, error, n_tries):
    backend = Scripted(lambda k: error("the cause") if k == 5 else None)
    with pytest.warns(RuntimeWarning, match="the cause"):
        assert failed(backend) == [5]
    assert backend.sent.count([5]) == n_tries


def test_an_objective_that_always_crashes_is_waited_for_only_once(clock):
    backend = Scripted(lambda k: BrokenExecutor())
    with pytest.warns(RuntimeWarning, match="died"):
        assert len(failed(backend)) == 12
    assert backend.sent.count([11]) == 3


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("most", [math.inf, 3])
def test_quick_tasks_share_a_trip_and_those_left_over_go_again(asynchronous, most):
    backend = Scripted(takes_groups=True, most=most)
    assert not failed(backend, 200, asynchronous=asynchronous)
    assert len(backend.sent) < 100


def test_a_crash_in_a_group_is_held_against_the_guilty_trial_alone(clock):
    backend = Scripted(lambda k: BrokenExecutor() if k == 100 else None, takes_groups=True)
    with pytest.warns(RuntimeWarning, match="Trial 100 "):
        assert failed(backend, 200) == [100]
    assert any(100 in group and len(group) > 1 for group in backend.sent)


def test_run_all_retries_keeps_the_order_and_raises(clock):
    settings = RunSettings(Scripted(lambda k: BrokenExecutor() if k == clock.now == 0 else None))
    assert run_all(lambda x: 2 * x[0], [[0], [1], [2]], settings) == [0, 2, 4]
    with pytest.raises(ZeroDivisionError):
        run_all(lambda x: 1 / x[0], [[1], [0]], settings)


@pytest.mark.filterwarnings("ignore:Only .* workers")
@pytest.mark.parametrize(
    ("arguments", "n_pending"),
    [({}, 4), ({"fill_cluster": True}, 40), ({"fill_cluster": True, "max_pending": 5}, 5)],
)
def test_an_algorithms_window_may_grow_with_the_cluster(arguments, n_pending):
    backend, optimizer = Scripted(), Recorder(60)
    backend.n_workers = 20
    drive(optimizer, sum, window=4, backend=backend, **arguments)
    assert optimizer.events.index("t0") == n_pending
