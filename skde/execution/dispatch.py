"""Feeds tasks to a backend's workers, and retries those whose worker died."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from skde.execution.backends.base import Backend
from skde.execution.backends.local import SerialBackend
from skde.execution.interrupts import InterruptGuard
from skde.execution.protocols import Outcome, Task
from skde.execution.worker.call import unpack_error

RETRIES = 2
_LOOK_AROUND = 0.2  # seconds between looks at the clock and at the number of workers
# Calls briefer than a round trip are queued ahead in a backend that can, a few per worker.
_ROUND_TRIP = 0.002
_MAX_AHEAD = 7


class _Attempt(NamedTuple):
    key: int
    task: Task
    deaths: int
    submitted: float


class Dispatcher:
    """Tasks wait here, not in the backend, so that a run can stop without starting them."""

    def __init__(self, backend: Backend, guard: InterruptGuard) -> None:
        self._backend = backend
        self._guard = guard
        self._inline = isinstance(backend, SerialBackend)
        self._n_added = 0
        self._ahead = 0
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self.waiting: deque[_Attempt] = deque()
        self.running: dict[Future[Any], _Attempt] = {}

    def add(self, tasks: list[Task], *, first: bool = False) -> None:
        """Queue tasks, ahead of the others if `first`."""
        attempts = [_Attempt(key, task, 0, 0.0) for key, task in enumerate(tasks, self._n_added)]
        self._n_added += len(tasks)
        if first:
            self.waiting.extendleft(reversed(attempts))
        else:
            self.waiting.extend(attempts)

    @property
    def _room(self) -> int:
        return self._backend.n_workers * (1 + self._ahead)

    @property
    def has_idle_worker(self) -> bool:
        """Whether a worker would have nothing to do once every waiting task has started."""
        return len(self.waiting) + len(self.running) < self._room

    def launch(self) -> None:
        """Give each free worker a waiting task."""
        while self.waiting and len(self.running) < self._room:
            key, task, deaths, _ = self.waiting.popleft()
            attempt = _Attempt(key, task, deaths, time.time())
            if self._inline:
                future = self._guard.interruptibly(self._backend.submit, task.payload)
            else:
                future = self._backend.submit(task.payload)
            self.running[future] = attempt
            future.add_done_callback(self._finished.put)

    def wait(self) -> tuple[Task, Outcome] | None:
        """Return the next task to end, or None if none does soon."""
        try:
            future = self._guard.interruptibly(self._finished.get, timeout=_LOOK_AROUND)
        except Empty:
            return None
        return self._close(future)

    def withdraw(self) -> None:
        """Take back the tasks that the backend has queued and not yet started."""
        for future in list(self.running):
            future.cancel()

    def salvage(self) -> Iterator[tuple[Task, Outcome]]:
        """Yield the tasks that have completed, without waiting for any."""
        for future in list(self.running):
            if future.done() and not future.cancelled() and future.exception() is None:
                attempt = self.running.pop(future)
                if future.result()[0] == "complete":
                    yield attempt.task, Outcome(attempt.key, *future.result())

    def _close(self, future: Future[Any]) -> tuple[Task, Outcome] | None:
        key, task, deaths, submitted = self.running.pop(future)
        error = BrokenExecutor("It was cancelled.") if future.cancelled() else future.exception()
        if isinstance(error, BrokenExecutor) and deaths < RETRIES:
            self.waiting.appendleft(_Attempt(key, task, deaths + 1, 0.0))
            return None
        if isinstance(error, BrokenExecutor):
            return task, Outcome(key, "died", error, "", submitted, time.time())
        if isinstance(error, TimeoutError):
            return task, Outcome(key, "timeout", error, "", submitted, time.time())
        status, value, worker, started, finished = future.result()
        if self._backend._queues:
            brief = finished - started < _ROUND_TRIP
            self._ahead = min(self._ahead + 1, _MAX_AHEAD) if brief else self._ahead // 2
        if status == "error":
            value = unpack_error(value, worker)
            if not isinstance(value, Exception):  # Ctrl-C or sys.exit: never just a failed trial
                raise value
        return task, Outcome(key, status, value, worker, started, finished)
