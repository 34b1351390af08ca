"""The wrapper that runs in a worker, and brings an exception home whatever its type."""

import contextlib
import os
import pickle
import platform
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle


class WorkerCall:
    """Calls `function` and returns ``(status, value, worker, started, finished)``."""

    def __init__(self, function: Callable[[Any], Any], remote: bool = False) -> None:
        self.function = function
        self.remote = remote
        self.host = platform.node()

    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerCall, (self.function, True)

    def __call__(self, payload: Any) -> tuple[str, Any, str, float, float]:
        started = time.time()
        try:
            status, value = "complete", self.function(payload)
        except BaseException as error:
            status, value = "error", pack_error(error) if self.remote else error
        worker = f"{self.host}:{os.getpid()}"
        if threading.current_thread() is not threading.main_thread():
            worker += f":{threading.get_native_id()}"
        return status, value, worker, started, time.time()


def dumps(thing: Any) -> bytes:
    """Pickle a payload or a reply. cloudpickle costs several times as much, and few need it."""
    try:
        data = pickle.dumps(thing)
    except Exception:
        return cloudpickle.dumps(thing)
    by_value = ("__main__", *cloudpickle.list_registry_pickle_by_value())
    return cloudpickle.dumps(thing) if any(name.encode() in data for name in by_value) else data


def _dumps_or_nothing(thing: Any) -> bytes:
    try:
        return cloudpickle.dumps(thing)
    except Exception:
        return b""


def pack_error(error: BaseException) -> dict[str, Any]:
    """Take an exception apart, since many don't survive pickling in one piece."""
    return {
        "whole": _dumps_or_nothing(error),
        "types": [_dumps_or_nothing(kind) for kind in type(error).__mro__],
        "args": _dumps_or_nothing(error.args),
        "attributes": {name: _dumps_or_nothing(value) for name, value in vars(error).items()},
        "message": str(error),
        "traceback": "".join(traceback.format_exception(error)).rstrip(),
    }


def unpack_error(packed: BaseException | dict[str, Any], worker: str) -> BaseException:
    """Return the exception that a `WorkerCall` reported, with the worker's traceback as a note."""
    if isinstance(packed, BaseException):
        return packed
    error = None
    with contextlib.suppress(Exception):
        whole = pickle.loads(packed["whole"])
        # A constructor that formats its argument does so a second time when unpickled.
        if str(whole) == packed["message"]:
            error = whole
    if error is None:
        error = _rebuild(packed)
    error.add_note(f"In worker {worker}:\n{packed['traceback']}")
    return error


def _rebuild(packed: dict[str, Any]) -> BaseException:
    """Make the exception without its constructor, as the nearest type that loads here."""
    for pickled in packed["types"]:
        with contextlib.suppress(Exception):
            kind = pickle.loads(pickled)
            error = kind.__new__(kind)
            break
    error.args = (packed["message"],)
    with contextlib.suppress(Exception):
        error.args = pickle.loads(packed["args"])
    for name, pickled in packed["attributes"].items():
        with contextlib.suppress(Exception):
            setattr(error, name, pickle.loads(pickled))
    return error
