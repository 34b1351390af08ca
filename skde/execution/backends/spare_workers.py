"""Keeps worker processes between runs, because starting one takes longer than a small search."""

import atexit
import contextlib
import multiprocessing
import os
import sys
import threading
from collections.abc import Sequence
from typing import NamedTuple, Self

import joblib

from skde.execution.backends.worker_process import WorkerProcess, dismiss
from skde.execution.worker.launch import THREAD_LIMITS


class Surroundings(NamedTuple):
    """What a new worker inherits. A spare one serves a run only if all of it is the same."""

    environment: dict[str, str]
    start_method: str | None
    import_path: list[str]
    arguments: list[str]
    files: list[tuple[int, int] | None]  # the working folder, standard output and standard error

    @classmethod
    def now(cls, n_workers: int) -> Self:
        """Return those of a worker that shares this machine's cores with others."""
        share = str(max(1, joblib.cpu_count() // n_workers))
        environment = {**dict.fromkeys(THREAD_LIMITS, share), **os.environ}
        environment.pop("PYTEST_CURRENT_TEST", None)  # or no two tests would share a worker
        chosen = multiprocessing.get_start_method(allow_none=True)
        # The default is the first. The methods that loky adds are not there until it is imported.
        method = chosen if chosen in multiprocessing.get_all_start_methods()[1:] else None
        files = [_identity(file) for file in (os.curdir, 1, 2)]
        return cls(environment, method, list(sys.path), list(sys.argv), files)


def _identity(file: str | int) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        status = os.stat(file)
        return status.st_dev, status.st_ino
    return None


class SpareWorkers:
    """The workers that the latest runs left. Each ends by itself when it has long been idle."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._workers: list[WorkerProcess] = []
        self._surroundings: Surroundings | None = None

    def take(self, surroundings: Surroundings) -> WorkerProcess | None:
        """Return a spare worker that was started in the same surroundings, if there is one."""
        with self._lock:
            if self._workers and surroundings == self._surroundings:
                return self._workers.pop()
        self.clear()
        return None

    def keep(self, workers: Sequence[WorkerProcess], surroundings: Surroundings) -> None:
        """Take over idle workers, in place of any from other surroundings."""
        outdated: list[WorkerProcess] = []
        with self._lock:
            if surroundings != self._surroundings:
                outdated, self._workers, self._surroundings = self._workers, [], surroundings
            self._workers += workers
        dismiss(outdated)

    def clear(self) -> None:
        """End every spare worker."""
        with self._lock:
            workers, self._workers = self._workers, []
        dismiss(workers)

    def disown(self) -> None:
        """In a forked child, leave the workers to the parent, whose children they are."""
        for worker in self._workers:
            worker.hang_up()
        self._lock, self._workers = threading.Lock(), []


SPARE_WORKERS = SpareWorkers()
atexit.register(SPARE_WORKERS.clear)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=SPARE_WORKERS.disown)
