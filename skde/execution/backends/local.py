"""The backends that stay inside the driver's process."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from skde.execution.backends.base import Backend, count_workers


class SerialBackend(Backend):
    """Evaluates in the calling thread."""

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._function = function

    @property
    def n_workers(self) -> int:
        return 1

    def submit(self, payload: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(self._function(payload))
        return future

    def stop(self) -> None:
        pass


class ThreadBackend(Backend):
    """Evaluates in threads, which suits objectives that wait or release the GIL."""

    _pool: ThreadPoolExecutor | None = None

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._function = function
        self._n_workers = count_workers(n_jobs)
        self._pool = ThreadPoolExecutor(self._n_workers, thread_name_prefix="skde")

    @property
    def n_workers(self) -> int:
        return self._n_workers

    def submit(self, payload: Any) -> Future[Any]:
        assert self._pool is not None
        return self._pool.submit(self._function, payload)

    def stop(self) -> None:
        # A thread can't be killed, and Ctrl-C must not wait for one.
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
