"""What a Ray worker runs. This module travels by value, so a node need not have skde."""

import contextlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from skde.execution.worker.call import dumps, pack_error
from skde.execution.worker.serialize import Span, unpack, write_buffers

Parcel = bytes | Sequence[np.ndarray]  # a small pickle, or a pickle and then its large buffers

# The latest run's function. One with large arrays is loaded for each call instead.
_kept: dict[str, Callable[[Any], Any]] = {}


def call(token: str, parcel: Parcel, message: bytes) -> bytes:
    """Evaluate one payload."""
    *_, reply = call_with_notice(token, parcel, message)
    return reply


def call_with_notice(token: str, parcel: Parcel, message: bytes) -> Iterator[bytes]:
    """Yield nothing as the evaluation starts, which starts its clock, and then the reply."""
    try:
        function, payload = _kept.get(token) or _load(token, parcel), pickle.loads(message)
    except Exception as error:
        yield b""
        yield dumps((False, pack_error(error)))
        return
    yield b""
    yield dumps((True, function(payload)))


def _load(token: str, parcel: Parcel) -> Callable[[Any], Any]:
    head = parcel if isinstance(parcel, bytes) else parcel[0]
    buffers = () if isinstance(parcel, bytes) else parcel[1:]
    _kept.clear()
    if not buffers:
        _kept[token] = unpack(head)
        return _kept[token]
    # The object store's arrays are read-only, but its file can be mapped again, copy-on-write.
    with contextlib.suppress(OSError, LookupError):
        path, spans = _find_in_store(buffers)
        with open(path, "rb") as store:
            return unpack(head, store.fileno(), spans)
    with tempfile.TemporaryFile() as file:
        return unpack(head, file.fileno(), write_buffers(file, buffers))


def _find_in_store(buffers: Sequence[np.ndarray]) -> tuple[str, list[Span]]:
    """Return the file that the buffers are mapped from, and where they lie in it (Linux)."""
    first = min(buffer.ctypes.data for buffer in buffers)
    last = max(buffer.ctypes.data + buffer.nbytes for buffer in buffers)
    with open("/proc/self/maps") as maps:
        for line in maps:
            addresses, permissions, offset, device, inode = line.split()[:5]
            start, end = (int(address, 16) for address in addresses.split("-"))
            if start <= first and last <= end and permissions.endswith("s"):
                major, minor = (int(part, 16) for part in device.split(":"))
                path = _find_file(os.makedev(major, minor), int(inode))
                shift = int(offset, 16) - start
                return path, [(buffer.ctypes.data + shift, buffer.nbytes) for buffer in buffers]
    raise LookupError


def _find_file(device: int, inode: int) -> str:
    # The store's file has no name, and only the raylet, which started this worker, keeps it open.
    folder = f"/proc/{os.getppid()}/fd"
    for name in os.listdir(folder):
        with contextlib.suppress(OSError):
            status = os.stat(f"{folder}/{name}")
            if (status.st_dev, status.st_ino) == (device, inode):
                return f"{folder}/{name}"
    raise LookupError
