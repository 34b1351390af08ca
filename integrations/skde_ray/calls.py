"""Runs a function as Ray tasks, and turns their ends into the futures that the loop expects."""

import asyncio
import contextlib
import functools
import pickle
import threading
import uuid
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, Future, InvalidStateError
from typing import Any

import numpy as np
import ray
import ray.cloudpickle
from ray import exceptions

from skde.execution.worker import call, serialize
from skde_ray import task

_INLINE = 16 << 10  # bytes; up to here a pickle costs a task less than a reference to it does
_DEATHS = (
    exceptions.WorkerCrashedError,
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.OutOfMemoryError,
    exceptions.ObjectLostError,
)

for _module in (call, serialize, task):
    ray.cloudpickle.register_pickle_by_value(_module)


class Calls:
    """The tasks of one run. Each reports its own end, so none costs more as their number grows."""

    def __init__(
        self,
        packed: tuple[bytes, list[memoryview]],
        needs: Mapping[str, float],
        runtime_env: Mapping[str, Any] | None,
        timeout: float | None,
    ) -> None:
        custom = dict(needs)
        options: dict[str, Any] = {
            "num_cpus": custom.pop("CPU", 0),
            "num_gpus": custom.pop("GPU", 0),
            "resources": custom,
            "max_retries": 0,  # the loop counts retries itself
            "max_calls": 0,  # else Ray starts a new worker for every task that has a GPU
        }
        if runtime_env:
            options["runtime_env"] = dict(runtime_env)
        self._remote = ray.remote(**options)(task.call_with_notice if timeout else task.call)
        head, buffers = packed
        self._parcel: Any = head
        if buffers or len(head) > _INLINE:
            self._parcel = ray.put(
                [np.frombuffer(b, np.uint8) for b in [memoryview(head), *buffers]]
            )
        self._token = uuid.uuid4().hex
        self._timeout = timeout
        self._unfinished: dict[Future[Any], Any] = {}
        self._failure: Exception | None = None
        if timeout:
            self._clock = asyncio.new_event_loop()
            self._thread = threading.Thread(target=self._clock.run_forever, daemon=True)
            self._thread.start()

    def submit(self, payload: Any) -> Future[Any]:
        handle: Any = self._remote.remote(self._token, self._parcel, call.dumps(payload))
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self._unfinished[future] = handle
        if self._failure is not None:
            raise self._failure
        if self._timeout:
            reply = asyncio.run_coroutine_threadsafe(self._time(handle), self._clock)
        else:
            reply = handle.future()
        reply.add_done_callback(functools.partial(self._finish, future))
        return future

    async def _time(self, stream: Any) -> bytes:
        await (await anext(stream))
        try:
            async with asyncio.timeout(self._timeout):
                reply = await anext(stream)
        except TimeoutError:
            ray.cancel(stream, force=True)
            raise TimeoutError(f"killed after {self._timeout:g} s") from None
        return await reply

    def _finish(self, future: Future[Any], reply: Future[bytes]) -> None:
        if self._unfinished.pop(future, None) is None:
            return
        with contextlib.suppress(InvalidStateError):  # fail_all came first
            try:
                succeeded, result = pickle.loads(reply.result())
                if not succeeded:
                    raise call.unpack_error(result, "Ray")
            except _DEATHS as error:
                future.set_exception(BrokenExecutor(type(error).__name__))
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(result)

    def fail_all(self, error: Exception) -> None:
        """End the run with `error`. Any thread may call it."""
        self._failure = error
        for future in list(self._unfinished):
            with contextlib.suppress(InvalidStateError):
                future.set_exception(error)

    def close(self) -> None:
        """Kill the tasks that are still queued or running."""
        handles = list(self._unfinished.values())
        self._unfinished.clear()
        if ray.is_initialized():
            for handle in handles:
                ray.cancel(handle, force=True)
        if self._timeout:
            asyncio.run_coroutine_threadsafe(_cancel_others(), self._clock).result()
            self._clock.call_soon_threadsafe(self._clock.stop)
            self._thread.join()
            self._clock.close()
        del self._parcel


async def _cancel_others() -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for other in others:
        other.cancel()
    await asyncio.gather(*others, return_exceptions=True)
