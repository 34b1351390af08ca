"""Packs a run's function and payloads for Ray, and unpacks what its tasks return."""

import functools
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import Any

import cloudpickle
import numpy as np
import ray
import ray.cloudpickle
from ray import exceptions

from skde.execution.large_value import LargeValue, LostValueError
from skde.execution.retries import WorkerLost
from skde.execution.worker.hosted import ReplyReader
from skde.execution.worker.serialize import join, pack, split
from skde_ray.worker.task import Message

_INLINE = 16 << 10  # bytes; up to here a pickle costs a task less than a reference to it does
_MAX_DIAGNOSIS = 1000  # characters
_LOSSES = (
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.OutOfMemoryError,
    exceptions.ObjectLostError,
)


def _is_rays(kind: type) -> bool:
    """Return whether only Ray can serialize this type: its own, and those registered with it."""
    if str(kind.__module__).startswith("ray.") or issubclass(kind, ray.ObjectRef):
        return True
    registered = ray.cloudpickle.CloudPickler.dispatch
    return kind in registered and kind not in cloudpickle.Pickler.dispatch_table


class Transport:
    """What one run sends and receives. `run` is the first argument of each of its tasks."""

    def __init__(self, function: Callable[[Any], Any], n_threads: int, is_timed: bool) -> None:
        names = ray.cloudpickle.list_registry_pickle_by_value()
        names = (names - cloudpickle.list_registry_pickle_by_value()) & sys.modules.keys()
        for name in names:  # what the user sends by value with Ray goes by value here too
            cloudpickle.register_pickle_by_value(sys.modules[name])
        pickled, buffers, left_out = pack(function, _is_rays)
        self.run: Any = {
            "token": uuid.uuid4().hex,
            "pickled": pickled,
            "buffers": [np.frombuffer(buffer, np.uint8) for buffer in buffers],
            "left_out": left_out,
            "n_threads": n_threads,
            "is_timed": is_timed,
        }
        if buffers or left_out or len(pickled) > _INLINE:
            self.run = ray.put(self.run)
        self._replies = ReplyReader()

    def message(self, payload: Any) -> Message:
        """Pack one payload."""
        return split(payload, _is_rays)

    def results(self, pickled: bytes, large_values: Any) -> list[Any]:
        """Unpack a task's replies. `large_values` is the reference to its second return value."""

        @functools.cache
        def handle(position: int) -> LargeValue:
            return LargeValue.elsewhere(functools.partial(_fetch, large_values, position))

        return [self._replies.read(reply, "of Ray") for reply in join(pickled, handle)]


def _fetch(reference: Any, position: int) -> Any:
    if not ray.is_initialized():  # ray.get would start a new Ray
        raise LostValueError("The connection to Ray has ended.")
    try:
        return pickle.loads(ray.get(reference)[position])
    except exceptions.RayError as error:
        raise LostValueError(_diagnosis(error)) from None


def translate(error: BaseException) -> BaseException:
    """Return what the error of a Ray task means to the run loop."""
    cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
    if isinstance(cause, exceptions.OutOfMemoryError):
        advice = "RayBackend(memory=...) reserves memory for each evaluation."
        return WorkerLost(f"{_diagnosis(cause)} {advice}")
    if isinstance(cause, _LOSSES):
        return WorkerLost(_diagnosis(cause))
    if isinstance(cause, exceptions.WorkerCrashedError):
        return BrokenExecutor(_diagnosis(cause))
    if "ModuleNotFoundError" in str(error):
        error.add_note("Each Ray node needs NumPy, cloudpickle and the objective's packages.")
    return error


def node_short_of_memory(error: BaseException) -> str | None:
    """Return the id of the node on which Ray killed a task for memory. Only the text has it."""
    found = re.search(r"\b[0-9a-f]{56}\b(?=\))", str(error))
    return found[0] if found and isinstance(error, exceptions.OutOfMemoryError) else None


def _diagnosis(error: BaseException) -> str:
    text = " ".join(f"{type(error).__name__}: {error}".split())
    return text if len(text) <= _MAX_DIAGNOSIS else f"{text[:_MAX_DIAGNOSIS]}..."
