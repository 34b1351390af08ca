"""Sends a function to workers, with its large arrays shared through a memory map.

Each call gets its own copy-on-write view of those arrays. They cost memory once per machine, a
call may write to them, and no other call sees what it wrote.

This module travels by value, so it imports nothing from skde.
"""

import io
import marshal
import mmap
import pickle
import sys
import types
from collections.abc import Callable, Sequence
from typing import IO, Any

import cloudpickle
import numpy as np

LARGE = 1 << 20  # bytes
_ALIGNMENT = 64

Span = tuple[int, int]  # a buffer's offset in a file, and its size


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        # NumPy hands over the buffer only of a plain array in one piece.
        if type(thing) in (np.ndarray, np.memmap) and thing.nbytes >= LARGE:
            whole = np.asarray(thing) if thing.flags.forc else np.array(thing)
            return whole.__reduce_ex__(5)
        if isinstance(thing, types.CodeType):
            # cloudpickle drops the file's name, and with it the source lines of a traceback.
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def pack(function: Callable[[Any], Any]) -> tuple[bytes, list[memoryview]]:
    """Return the function's pickle, and the large buffers that were left out of it."""
    buffers: list[memoryview] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < LARGE:
            return True
        buffers.append(buffer.raw())
        return False

    file = io.BytesIO()
    try:
        _Pickler(file, protocol=5, buffer_callback=is_small).dump(function)
    except Exception as error:
        error.add_note(
            "The objective or its data could not be pickled for the workers. Create locks, files "
            "and connections inside it, or use backend='threads'."
        )
        raise
    return file.getvalue(), buffers


def write_buffers(file: IO[bytes], buffers: Sequence[Any]) -> list[Span]:
    """Write buffers to an empty file, and return where each one lies."""
    spans = []
    for buffer in buffers:
        file.write(bytes(-file.tell() % _ALIGNMENT))
        spans.append((file.tell(), len(buffer)))
        file.write(buffer)
    file.flush()
    return spans


def unpack(head: Any, fd: int = -1, spans: Sequence[Span] = ()) -> Callable[[Any], Any]:
    """Load a function from its pickle, on a new private view of the buffers in the file `fd`."""
    buffers = []
    if spans:
        start = min(offset for offset, _ in spans)
        start -= start % mmap.ALLOCATIONGRANULARITY
        end = max(offset + size for offset, size in spans)
        view = memoryview(mmap.mmap(fd, end - start, access=mmap.ACCESS_COPY, offset=start))
        buffers = [view[offset - start : offset - start + size] for offset, size in spans]
    try:
        return pickle.loads(head, buffers=buffers)
    except Exception as error:
        error.add_note(
            "A worker could not load the objective or its data. Every module that they use must "
            "be importable there."
        )
        raise


cloudpickle.register_pickle_by_value(sys.modules[__name__])
