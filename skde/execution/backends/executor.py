"""Runs on any `concurrent.futures.Executor`, such as those of Dask and mpi4py."""

import contextlib
import functools
import itertools
import pickle
import tempfile
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from skde.execution.backends.base import Backend, count_workers
from skde.execution.worker.call import dumps
from skde.execution.worker.hosted import HostedFunction, ReplyReader
from skde.execution.worker.serialize import map_buffers, pack, write_buffers

Packed = tuple[bytes, list[bytes], list[Any]]

_MAX_KEPT = 4  # functions that a worker keeps, since several runs may share an executor
_kept: dict[str, Callable[[bytes], bytes]] = {}


def _call(token: str, number: int, packed: Packed | None, message: bytes) -> bytes | None:
    """Run in a worker. None tells the driver that this worker doesn't have the function yet.

    `number` makes each call unique, because Dask would answer a repeated one from memory.
    """
    answer = _kept.get(token)
    if answer is None:
        if packed is None:
            return None
        for stale in list(_kept)[: 1 - _MAX_KEPT]:
            _kept.pop(stale, None)
        answer = _kept.setdefault(token, _host(*packed))
    return answer(message)


def _host(pickled: bytes, buffers: list[bytes], left_out: list[Any]) -> Callable[[bytes], bytes]:
    function = HostedFunction(pickled, left_out)
    fd, spans = -1, []
    if buffers:
        file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the function
        weakref.finalize(function, file.close)
        fd, spans = file.fileno(), write_buffers(file, buffers)
    view = functools.partial(map_buffers, fd, spans)
    return lambda message: dumps(function.answer(lambda: pickle.loads(message), view))


class ExecutorBackend(Backend):
    """Borrows the user's executor, and leaves it running."""

    def __init__(self, executor: Executor, *, shares_memory: bool = False) -> None:
        self.executor = executor
        self.shares_memory = shares_memory or isinstance(executor, ThreadPoolExecutor)

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._n_workers = count_workers(n_jobs, _size(self.executor))
        self._function = function
        self._submitted: set[Future[Any]] = set()
        self._stopped = False
        if not self.shares_memory:
            pickled, buffers, left_out = pack(function)
            self._packed = (pickled, [bytes(buffer) for buffer in buffers], left_out)
            self._token = uuid.uuid4().hex
            self._numbers = itertools.count()
            self._replies = ReplyReader()
            self._threads = ThreadPoolExecutor(self._n_workers, thread_name_prefix="skde")

    @property
    def n_workers(self) -> int:
        return self._n_workers

    def submit(self, payload: Any) -> Future[Any]:
        if self.shares_memory:
            return self._submit(self._function, payload)
        return self._threads.submit(self._evaluate, next(self._numbers), dumps(payload))

    def _evaluate(self, number: int, message: bytes) -> Any:
        # An executor can't address one worker, so the function goes to whichever lacks it.
        reply = self._submit(_call, self._token, number, None, message).result()
        if reply is None:
            reply = self._submit(_call, self._token, number, self._packed, message).result()
        return self._replies.read(pickle.loads(reply), "of the executor")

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
        if self._stopped:
            future.cancel()
        return future

    def stop(self) -> None:
        self._stopped = True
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
