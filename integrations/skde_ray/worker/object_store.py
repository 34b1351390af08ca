"""Gives each call a writable view of arrays that lie in Ray's object store."""

import contextlib
import os
import tempfile
from collections.abc import Sequence

import numpy as np

from skde.execution.worker.serialize import Span, map_buffers, write_buffers


def private_view(buffers: Sequence[np.ndarray]) -> list[memoryview]:
    """The store's arrays are read-only, but its file can be mapped again, copy-on-write."""
    if not buffers:
        return []
    with contextlib.suppress(OSError, LookupError):
        path, spans = _find_in_store(buffers)
        with open(path, "rb") as store:
            return map_buffers(store.fileno(), spans)
    with tempfile.TemporaryFile() as file:
        return map_buffers(file.fileno(), write_buffers(file, buffers))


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
