"""One run's function as a worker holds it, and the replies that it sends to the driver."""

import contextlib
import os
import pickle
import sys
import threading
import types
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from typing import Any

from skde.execution.worker.call import pack_error, unpack_error
from skde.execution.worker.serialize import is_generator, join

# Whether the call returned; its result or packed error; and whether it drew from a held generator.
Reply = tuple[bool, Any, bool]

_MAX_WATCHED = 16  # generators; a fitted model may hold hundreds that nothing draws from


class HostedFunction:
    """Loads what `pack` made, and calls it. With large arrays it is loaded for each call."""

    def __init__(self, pickled: bytes, left_out: Sequence[Any]) -> None:
        self._pickled = pickled
        self._left_out = left_out
        self._loaded: tuple[Callable[[Any], Any], types.ModuleType] | None = None
        self._generators = [each for each in left_out if is_generator(type(each))][:_MAX_WATCHED]
        self._first_states = pickle.dumps(self._generators)

    def answer(
        self,
        load_payload: Callable[[], Any],
        map_buffers: Callable[[], Sequence[Any]],
        on_start: Callable[[], object] | None = None,
    ) -> Reply:
        """Call the function on one payload. `on_start` is called once both are loaded."""
        try:
            function, script = self._loaded or self._load(map_buffers())
            payload = load_payload()
            if on_start is not None:
                on_start()
            with _as_main(script):
                result = function(payload)
        except Exception as error:
            return False, pack_error(error), False
        return True, result, self._has_just_drawn()

    def _load(self, buffers: Sequence[Any]) -> tuple[Callable[[Any], Any], types.ModuleType]:
        try:
            function, names, origin = join(self._pickled, self._left_out.__getitem__, buffers)
        except Exception as error:
            error.add_note(
                "A worker could not load the objective or its data. Every module that they use "
                "must be importable there."
            )
            raise
        loaded = function, _script_module(names, *origin)
        if not buffers:
            self._loaded = loaded
        return loaded

    def _has_just_drawn(self) -> bool:
        if not self._generators or pickle.dumps(self._generators) == self._first_states:
            return False
        self._generators = []
        return True


def _script_module(names: dict[str, Any], path: str | None, name: str | None) -> types.ModuleType:
    """Return a stand-in for the driver's ``__main__``."""
    script = types.ModuleType("__main__")
    vars(script).update(vars(sys.modules["__main__"]), **names)
    if path is not None and os.path.exists(path):
        # A process that the objective spawns imports the script from here.
        script.__file__ = path
        script.__spec__ = None if name is None else ModuleSpec(name, None)
    return script


@contextlib.contextmanager
def _as_main(script: types.ModuleType) -> Iterator[None]:
    """Let pickle find the script's functions by name, as `multiprocessing` needs it to."""
    if threading.current_thread() is not threading.main_thread():
        yield  # other threads share the process, and one may be the driver
        return
    previous = {
        name: sys.modules[name] for name in ("__main__", "__mp_main__") & sys.modules.keys()
    }
    sys.modules["__main__"] = sys.modules["__mp_main__"] = script
    try:
        yield
    finally:
        sys.modules.update(previous)


class ReplyReader:
    """Reads one run's replies, on the driver."""

    def __init__(self) -> None:
        self._warned = False

    def read(self, reply: Reply, worker: str) -> Any:
        """Return the call's result, or raise the error that kept it from running."""
        succeeded, result, has_drawn = reply
        if not succeeded:
            raise unpack_error(result, worker)
        if has_drawn and not self._warned:
            self._warned = True
            warnings.warn(
                "The objective draws from a random generator that it holds. Each worker has a "
                "copy of that generator, so different workers draw the same noise. Make the "
                "generator inside the objective, as in np.random.default_rng().",
                RuntimeWarning,
                stacklevel=2,
            )
        return result
