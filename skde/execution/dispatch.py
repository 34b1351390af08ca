"""Feeds tasks to a backend's workers, and retries those whose worker died."""

import heapq
import math
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from skde.execution.backends.base import Backend, ClusterBackend
from skde.execution.backends.local import SerialBackend
from skde.execution.interrupts import InterruptGuard
from skde.execution.protocols import Outcome, Task
from skde.execution.retries import RETRIES, Deaths, RetryPolicy
from skde.execution.worker.call import unpack_error

__all__ = ["RETRIES", "Dispatcher"]

_LOOK_AROUND = 0.2  # seconds between looks at the clock and at the number of workers
_GROUP_SECONDS = 0.01  # the work that makes a trip to a remote worker worth while
_MAX_GROUP = 8


@dataclass(slots=True)
class _Attempt:
    key: int
    task: Task
    submitted: float = 0.0
    deaths: Deaths | None = None


class Dispatcher:
    """Tasks wait here, not in the backend, so that a run can stop without starting them.

    Quick tasks go to a `ClusterBackend` several at a time. A task that waits for its retry keeps
    its worker's place free, so that fewer run at once while workers are dying.
    """

    def __init__(self, backend: Backend, guard: InterruptGuard) -> None:
        self._backend = backend
        self._guard = guard
        self._inline = isinstance(backend, SerialBackend)
        self._cluster = backend if isinstance(backend, ClusterBackend) else None
        self._group_size = 1
        self._n_added = 0
        self._withdrawn = False
        self._retries = RetryPolicy()
        self._queued: deque[_Attempt] = deque()
        self._delayed: list[tuple[float, int, _Attempt]] = []  # a heap, by when each is due
        self._running: dict[Future[Any], list[_Attempt]] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self._ended: deque[tuple[_Attempt, Any]] = deque()  # with its report, or a final error

    @property
    def waiting(self) -> int:
        """How many tasks are yet to be sent to a worker."""
        return len(self._queued) + len(self._delayed)

    @property
    def running(self) -> bool:
        """Whether `wait` has anything to wait for, apart from those."""
        return bool(self._running or self._ended)

    @property
    def _n_free(self) -> int:
        n_places = self._backend.n_workers + (self._cluster.n_queued if self._cluster else 0)
        return n_places - len(self._running) - len(self._delayed)

    @property
    def has_idle_worker(self) -> bool:
        """Whether a worker would have too little to do once every waiting task has started."""
        return len(self._queued) + len(self._ended) < self._n_free * self._group_size

    def add(self, tasks: list[Task], *, first: bool = False) -> None:
        """Queue tasks, ahead of the others if `first`."""
        attempts = [_Attempt(key, task) for key, task in enumerate(tasks, self._n_added)]
        self._n_added += len(tasks)
        if any(task.delay for task in tasks):
            for each in (each for each in attempts if each.task.delay):
                heapq.heappush(self._delayed, (time.monotonic() + each.task.delay, each.key, each))
            attempts = [each for each in attempts if not each.task.delay]
        if first:
            self._queued.extendleft(reversed(attempts))
        else:
            self._queued.extend(attempts)

    def launch(self) -> None:
        """Give each free worker a waiting task. Groups that may yet grow are left for `wait`."""
        while self._delayed and self._delayed[0][0] <= time.monotonic():
            self._queued.appendleft(heapq.heappop(self._delayed)[2])
        if self._group_size == 1 or len(self._queued) >= self._n_free * self._group_size:
            self._send_all()

    def wait(self) -> tuple[Task, Outcome] | None:
        """Return the next task to end, or None if none does soon."""
        if not self._ended:
            if self._group_size > 1 and not self._withdrawn:
                self._send_all()
            due = self._delayed[0][0] - time.monotonic() if self._delayed else math.inf
            timeout = _LOOK_AROUND if self._withdrawn else max(0, min(_LOOK_AROUND, due))
            try:
                self._close(self._guard.interruptibly(self._finished.get, timeout=timeout))
            except Empty:
                return None
        return _outcome(*self._ended.popleft()) if self._ended else None

    def withdraw(self) -> None:
        """Start nothing more, and take back the tasks that the backend has not yet started."""
        self._withdrawn = True
        for future in list(self._running):
            future.cancel()

    def salvage(self) -> Iterator[tuple[Task, Outcome]]:
        """Yield the tasks that have completed, without waiting for any."""
        for future in list(self._running):
            if future.done() and not future.cancelled() and future.exception() is None:
                self._close(future)
        while self._ended:
            attempt, report = self._ended.popleft()
            if not isinstance(report, BaseException) and report[0] == "complete":
                yield _outcome(attempt, report)

    def _send_all(self) -> None:
        queued = self._queued
        while queued and (n_free := self._n_free) > 0:
            size = min(self._group_size, math.ceil(len(queued) / n_free))
            group = [queued.popleft()]
            # A task that has seen a death goes alone, so that the next one has a single suspect.
            while len(group) < size and not (group[0].deaths or queued[0].deaths):
                group.append(queued.popleft())
            group[0].submitted = time.time()
            future = self._submit([attempt.task.payload for attempt in group])
            self._running[future] = group
            future.add_done_callback(self._finished.put)

    def _submit(self, payloads: list[Any]) -> Future[Any]:
        if self._inline:
            return self._guard.interruptibly(self._backend.submit, payloads[0])
        if self._cluster is not None and len(payloads) > 1:
            return self._cluster.submit_group(payloads)
        return self._backend.submit(payloads[0])

    def _close(self, future: Future[Any]) -> None:
        group = self._running.pop(future)
        if future.cancelled() and self._withdrawn:
            self._queued.extendleft(reversed(group))
            return
        error = BrokenExecutor("It was cancelled.") if future.cancelled() else future.exception()
        if isinstance(error, BrokenExecutor):
            self._retry(group, error)
        elif isinstance(error, TimeoutError):
            self._ended.append((group[0], error))
        else:
            reports = future.result() if len(group) > 1 else [future.result()]
            self._retries.note_completion()
            self._ended.extend(zip(group, reports, strict=False))
            self._queued.extendleft(reversed(group[len(reports) :]))
            if self._cluster is not None and self._cluster.takes_groups:
                slowest = max(finished - started for *_, started, finished in reports)
                fitting = int(_GROUP_SECONDS / max(slowest, 1e-6))
                self._group_size = max(1, min(fitting, self._group_size + 1, _MAX_GROUP))

    def _retry(self, group: list[_Attempt], error: BrokenExecutor) -> None:
        for attempt in group:
            attempt.deaths = attempt.deaths or Deaths()
            trials = tuple(attempt.task.trial_ids)
            delay = 0.0 if len(group) > 1 else self._retries.delay(trials, attempt.deaths, error)
            if delay is None:
                self._ended.append((attempt, error))
            else:
                heapq.heappush(self._delayed, (time.monotonic() + delay, attempt.key, attempt))


def _outcome(attempt: _Attempt, report: Any) -> tuple[Task, Outcome]:
    if isinstance(report, BaseException):
        status: Any = "timeout" if isinstance(report, TimeoutError) else "died"
        report = status, report, "", attempt.submitted, time.time()
    status, value, worker, started, finished = report
    if status == "error":
        value = unpack_error(value, worker)
        if not isinstance(value, Exception):  # Ctrl-C or sys.exit: never just a failed trial
            raise value
    return attempt.task, Outcome(attempt.key, status, value, worker, started, finished)
