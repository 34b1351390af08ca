"""Sends a function to workers, with its large arrays shared through a memory map.

Each call gets its own copy-on-write view of those arrays. They cost memory once per machine, a
call may write to them, and no other call sees what it wrote.
"""

import io
import marshal
import mmap
import pickle
import random
import sys
import types
from collections.abc import Callable, Sequence
from typing import IO, Any

import cloudpickle
import numpy as np

LARGE = 1 << 20  # bytes
_ALIGNMENT = 64

Span = tuple[int, int]  # a buffer's offset in a file, and its size
TypeTest = Callable[[type], bool]


def is_generator(kind: type) -> bool:
    """Return whether objects of this type draw random numbers."""
    return kind in (np.random.Generator, np.random.RandomState, random.Random)


class SplittingPickler(cloudpickle.Pickler):
    """Pickles all but the objects whose type passes `leave_out`. It lists those in `left_out`."""

    def __init__(self, file: IO[bytes], leave_out: TypeTest, **options: Any) -> None:
        super().__init__(file, protocol=5, **options)
        self.left_out: list[Any] = []
        self._leave_out = leave_out
        self._verdicts: dict[type, bool] = {}
        self._positions: dict[int, int] = {}

    def persistent_id(self, thing: Any) -> int | None:
        kind = type(thing)
        verdict = self._verdicts.get(kind)
        if verdict is None:
            verdict = self._verdicts[kind] = self._leave_out(kind)
        if not verdict:
            return None
        if id(thing) not in self._positions:
            self._positions[id(thing)] = len(self.left_out)
            self.left_out.append(thing)
        return self._positions[id(thing)]


class _JoiningUnpickler(pickle.Unpickler):
    find: Callable[[int], Any]

    def persistent_load(self, position: int) -> Any:
        return self.find(position)


def split(thing: Any, leave_out: TypeTest) -> tuple[bytes, list[Any]]:
    """Return the pickle of `thing`, and the objects that were left out of it."""
    file = io.BytesIO()
    pickler = SplittingPickler(file, leave_out)
    pickler.dump(thing)
    return file.getvalue(), pickler.left_out


def join(pickled: Any, find: Callable[[int], Any], buffers: Sequence[Any] = ()) -> Any:
    """Undo `split`. `find` returns a left-out object by its position."""
    unpickler = _JoiningUnpickler(io.BytesIO(pickled), buffers=buffers)
    unpickler.find = find
    return unpickler.load()


class _FunctionPickler(SplittingPickler):
    def __init__(self, file: IO[bytes], leave_out: TypeTest, **options: Any) -> None:
        super().__init__(file, leave_out, **options)
        self._script = vars(sys.modules["__main__"])
        self.script_names: dict[str, Any] = {}

    def reducer_override(self, thing: Any) -> Any:
        # NumPy hands over the buffer only of a plain array in one piece.
        if type(thing) in (np.ndarray, np.memmap) and thing.nbytes >= LARGE:
            whole = np.asarray(thing) if thing.flags.forc else np.array(thing)
            return whole.__reduce_ex__(5)
        if isinstance(thing, types.CodeType):
            # cloudpickle drops the file's name, and with it the source lines of a traceback.
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, types.FunctionType | type):
            name = thing.__qualname__
            if self._script.get(name) is thing and thing.__module__ == "__main__":
                self.script_names[name] = thing
        return super().reducer_override(thing)


class _CopyWhenPickled:
    """Unpickles as a copy of a dict that was filled while earlier objects were pickled."""

    def __init__(self, names: dict[str, Any]) -> None:
        self._names = names

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(self._names.items()),)


def pack(
    function: Callable[[Any], Any], leave_out: TypeTest | None = None
) -> tuple[bytes, list[memoryview], list[Any]]:
    """Return a pickle, its large buffers, and the objects that a worker must load only once.

    The pickle holds the function, and the functions and classes of the user's script that it
    uses, by name. Random generators are always left out of it, so that their state lasts.
    """
    buffers: list[memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < LARGE:
            return True
        buffers.append(buffer.raw())
        return False

    def is_left_out(kind: type) -> bool:
        return is_generator(kind) or (leave_out is not None and leave_out(kind))

    file = io.BytesIO()
    pickler = _FunctionPickler(file, is_left_out, buffer_callback=is_small)
    script = vars(sys.modules["__main__"])
    origin = script.get("__file__"), getattr(script.get("__spec__"), "name", None)
    try:
        pickler.dump((function, _CopyWhenPickled(pickler.script_names), origin))
    except Exception as error:
        error.add_note(
            "The objective or its data could not be pickled for the workers. Create locks, files "
            "and connections inside it, or use backend='threads'."
        )
        raise
    return file.getvalue(), buffers, pickler.left_out


def write_buffers(file: IO[bytes], buffers: Sequence[Any]) -> list[Span]:
    """Write buffers to an empty file, and return where each one lies."""
    spans = []
    for buffer in buffers:
        file.write(bytes(-file.tell() % _ALIGNMENT))
        spans.append((file.tell(), len(buffer)))
        file.write(buffer)
    file.flush()
    return spans


def map_buffers(fd: int, spans: Sequence[Span]) -> list[memoryview]:
    """Return a new private view of the buffers in the file `fd`."""
    if not spans:
        return []
    start = min(offset for offset, _ in spans)
    start -= start % mmap.ALLOCATIONGRANULARITY
    end = max(offset + size for offset, size in spans)
    view = memoryview(mmap.mmap(fd, end - start, access=mmap.ACCESS_COPY, offset=start))
    return [view[offset - start : offset - start + size] for offset, size in spans]
