"""Any number of workers on one core: evaluations run in turn, and a simulated clock orders them."""

import contextlib
import heapq
import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any
from unittest import mock

import numpy as np

from skde.execution.backends.base import ClusterBackend

_SIGMA = 0.5  # of the logarithm of an evaluation's time

# It returns a trial's parameters and the function that tells its value, or None when it is done.
Ask = Callable[[], tuple[dict[str, Any], Callable[[float], object]] | None]


def duration(rng: np.random.Generator) -> float:
    """Return the time of an evaluation, which is log-normal with a mean of 1."""
    return rng.lognormal(-(_SIGMA**2) / 2, _SIGMA)


def ask_and_tell(
    ask: Ask, evaluate: Callable[[dict[str, Any]], tuple[float, float]], n_workers: int
) -> Iterator[tuple[float, float]]:
    """Yield the time and the value of each evaluation as it ends. Asking takes no time.

    `evaluate` returns a value, and the time that it takes.
    """
    running: list[tuple[float, int, float, Callable[[float], object]]] = []
    now, order = 0.0, itertools.count()
    while True:
        while len(running) < n_workers and (asked := ask()):
            value, taken = evaluate(asked[0])
            heapq.heappush(running, (now + taken, next(order), value, asked[1]))
        if not running:
            return
        now, _, value, tell = heapq.heappop(running)
        tell(value)
        yield now, value


class SimulatedWorkers(ClusterBackend):
    """A backend for skde's own run loop, to be used within `clock`.

    An evaluation takes what it gives to `sleep`. Its CPU time counts too if `times_workers`, and
    the driver's if `times_driver`. As on Ray, an eighth as many tasks wait in a queue.
    """

    takes_groups = False

    def __init__(self, size: int, times_workers: bool = False, times_driver: bool = False) -> None:
        self._size, self._times_workers, self._times_driver = size, times_workers, times_driver
        self._queue: deque[tuple[Future[Any], Any, float]] = deque()
        self._running: list[tuple[float, int, Future[Any], Any]] = []
        self._spans: list[tuple[float, float]] = []
        self._set(0.0, times_driver)

    def __copy__(self) -> "SimulatedWorkers":
        return self  # every run is on the one clock

    def _set(self, now: float, is_ticking: bool) -> None:
        self._then, self._cpu_then, self._is_ticking = now, time.process_time(), is_ticking

    def now(self) -> float:
        """Return the time: within an evaluation its worker's, and otherwise the driver's."""
        return self._then + self._is_ticking * (time.process_time() - self._cpu_then)

    def sleep(self, seconds: float) -> None:
        """Let time pass in an evaluation."""
        self._then += seconds

    @contextlib.contextmanager
    def clock(self) -> Iterator[None]:
        """Make Python's clocks the simulated one, which runs on whenever the run loop waits."""
        advance = self._advance

        class Finished(SimpleQueue):
            def get(self, block: bool = True, timeout: float | None = None) -> Any:
                if self.empty():
                    advance(timeout or 0.0)
                return super().get(block=False)

        with (
            mock.patch("skde.execution.dispatch.SimpleQueue", Finished),
            mock.patch.multiple(time, time=self.now, monotonic=self.now),
        ):
            yield

    def busy(self, until: float = math.inf) -> float:
        """Return the share of the workers' time spent evaluating, up to the last start."""
        spans = np.array(self._spans)
        start, end = spans[:, 0].min(), min(spans[:, 0].max(), until)
        return np.ptp(spans.clip(start, end), axis=1).sum() / (self._size * (end - start) or 1)

    @property
    def n_workers(self) -> int:
        return self._size

    @property
    def n_queued(self) -> int:
        return self._size // 8

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._function = function

    def submit(self, payload: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.append((future, payload, self.now()))
        self._begin(self.now())
        return future

    def submit_group(self, payloads: Sequence[Any]) -> Future[list[Any]]:
        raise NotImplementedError

    def stop(self) -> None:
        self._queue.clear()
        self._running.clear()

    def _begin(self, free_since: float) -> None:
        while self._queue and len(self._running) < self._size:
            future, payload, submitted = self._queue.popleft()
            if future.set_running_or_notify_cancel():
                now, start = self.now(), max(free_since, submitted)
                self._set(start, self._times_workers)
                report, end = self._function(payload), self.now()
                self._set(now, self._times_driver)
                self._spans.append((start, end))
                heapq.heappush(self._running, (end, len(self._spans), future, report))

    def _advance(self, timeout: float) -> None:
        if not self._running:
            self.sleep(timeout)
            raise Empty
        end, _, future, report = heapq.heappop(self._running)
        self._set(max(end, self.now()), self._times_driver)
        self._begin(end)
        future.set_result(report)
