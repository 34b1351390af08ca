"""Runs on any `concurrent.futures.Executor`, such as those of Dask and mpi4py."""

import contextlib
import pickle
import tempfile
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import IO, Any

from skde.execution.backends.base import Backend, count_workers
from skde.execution.worker.call import dumps
from skde.execution.worker.serialize import pack, unpack, write_buffers

_MAX_KEPT = 4  # functions that a worker keeps, since several runs may share an executor
_loaders: dict[str, Callable[[], Callable[[Any], Any]]] = {}


def _call(token: str, parcel: tuple[bytes, list[bytes]] | None, message: bytes) -> bytes | None:
    """Run in a worker. None tells the driver that this worker doesn't have the function yet."""
    loader = _loaders.get(token)
    if loader is None:
        if parcel is None:
            return None
        for stale in list(_loaders)[: 1 - _MAX_KEPT]:
            _loaders.pop(stale, None)
        loader = _loaders[token] = _make_loader(*parcel)
    return dumps(loader()(pickle.loads(message)))


def _make_loader(head: bytes, buffers: list[bytes]) -> Callable[[], Callable[[Any], Any]]:
    if not buffers:
        function = unpack(head)
        return lambda: function
    file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the loader
    spans = write_buffers(file, buffers)
    return lambda: unpack(head, file.fileno(), spans)


class ExecutorBackend(Backend):
    """Borrows the user's executor, and leaves it running."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._n_workers = count_workers(n_jobs, _size(self.executor))
        self._function = function
        self._submitted: set[Future[Any]] = set()
        if not isinstance(self.executor, ThreadPoolExecutor):
            head, buffers = pack(function)
            self._parcel = (head, [bytes(buffer) for buffer in buffers])
            self._token = uuid.uuid4().hex
            self._threads = ThreadPoolExecutor(self._n_workers, thread_name_prefix="skde")

    @property
    def n_workers(self) -> int:
        return self._n_workers

    def submit(self, payload: Any) -> Future[Any]:
        if isinstance(self.executor, ThreadPoolExecutor):
            return self._submit(self._function, payload)
        return self._threads.submit(self._evaluate, dumps(payload))

    def _evaluate(self, message: bytes) -> Any:
        # An executor can't address one worker, so the function goes to whichever lacks it.
        reply = self._submit(_call, self._token, None, message).result()
        if reply is None:
            reply = self._submit(_call, self._token, self._parcel, message).result()
        return pickle.loads(reply)

    def _submit(self, *call: Any) -> Future[Any]:
        try:
            future = self.executor.submit(*call)
        except BrokenExecutor as error:
            raise RuntimeError(
                "A worker of the executor died, and the executor can't go on. "
                "backend='processes' and backend='ray' replace dead workers."
            ) from error
        self._submitted.add(future)
        future.add_done_callback(self._submitted.discard)
        return future

    def stop(self) -> None:
        if hasattr(self, "_threads"):
            self._threads.shutdown(wait=False, cancel_futures=True)
        for future in list(getattr(self, "_submitted", ())):
            future.cancel()


def _size(executor: Any) -> int | None:
    """Return how many workers an executor has. The interface has no word for it."""
    for name in ("num_workers", "_max_workers"):  # mpi4py; the standard library and loky
        if isinstance(size := getattr(executor, name, None), int):
            return size
    with contextlib.suppress(AttributeError):  # Dask
        return sum(executor._client.nthreads().values()) or None
    return None
