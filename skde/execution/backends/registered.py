"""Runs on a backend that was registered with joblib, such as Dask's."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from typing import Any

import joblib
from joblib.parallel import BatchedCalls, ParallelBackendBase

from skde.execution.backends.executor import ExecutorBackend


class JoblibExecutor(Executor):
    """Drives a joblib backend as `joblib.Parallel` does, which itself wants all calls up front."""

    def __init__(self, backend: ParallelBackendBase, n_jobs: int | None) -> None:
        self._backend = backend
        self._unfinished: set[Future[Any]] = set()
        self._lock = threading.Lock()
        with contextlib.ExitStack() as cleanup:
            parallel = cleanup.enter_context(joblib.Parallel(n_jobs, backend, batch_size=1))
            self.num_workers = backend.effective_n_jobs(parallel.n_jobs)
            backend.start_call()
            cleanup.callback(backend.stop_call)
            cleanup.enter_context(backend.retrieval_context())
            self._cleanup = cleanup.pop_all()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        backend = self._backend
        future: Future[Any] = Future()
        self._unfinished.add(future)

        def settle(get: Callable[[], list[Any]]) -> None:
            self._unfinished.discard(future)
            with contextlib.suppress(InvalidStateError):  # it was cancelled
                try:
                    (result,) = get()
                except BaseException as error:
                    future.set_exception(error)
                else:
                    future.set_result(result)

        def on_result(out: Any = None) -> None:
            if backend.supports_retrieve_callback:
                settle(lambda: backend.retrieve_result_callback(out))

        def on_end(job: Future[Any]) -> None:
            if not job.cancelled() and job.exception() is not None:
                settle(job.result)

        batch = BatchedCalls([(function, args, kwargs)], backend.get_nested_backend())
        with self._lock:
            # The method was renamed in joblib 1.5.
            job = (getattr(backend, "submit", None) or backend.apply_async)(
                batch, callback=on_result
            )
        if not backend.supports_retrieve_callback:
            wait = threading.Thread(
                target=settle, args=(lambda: _result(backend, job),), daemon=True
            )
            wait.start()
        elif isinstance(job, Future):  # Dask doesn't call back when it has lost a task for good
            job.add_done_callback(on_end)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._cleanup:
            if self._unfinished:
                self._backend.abort_everything(ensure_ready=False)


def _result(backend: ParallelBackendBase, job: Any) -> list[Any]:
    return backend.retrieve_result(job) if hasattr(backend, "retrieve_result") else job.get()


class JoblibBackend(ExecutorBackend):
    """Evaluates on the backend that `joblib.parallel_config` names."""

    def __init__(self, backend: ParallelBackendBase) -> None:
        self.backend = backend
        self.shares_memory = getattr(backend, "supports_sharedmem", False)

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self.executor = JoblibExecutor(self.backend, n_jobs)
        super().start(function, n_jobs=None, timeout=timeout)

    def stop(self) -> None:
        super().stop()
        if hasattr(self, "executor"):
            self.executor.shutdown()
