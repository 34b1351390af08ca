"""An append-only text file with one writer."""

import codecs
import os
import sys
import time
import weakref
from pathlib import Path
from typing import Any, BinaryIO

from skde._checks import refusal

# Results that come further apart than this are forced to disk, to outlast a power cut.
_SYNC_SECONDS = 1.0
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class JournalError(ValueError):
    """Raised for a journal that is damaged, in use, too new, or from another problem."""


def check_path(path: Any, name: str) -> Path:
    """Return `path` in a form that outlasts a change of the working directory."""
    if not isinstance(path, str | os.PathLike) or path == "":
        raise TypeError(refusal(name, path, "the path of a file"))
    resolved = Path(path).expanduser().resolve()
    if resolved.is_dir():
        raise JournalError(refusal(name, str(path), "the path of a file, not of a folder"))
    return resolved


def decode(data: bytes) -> tuple[str, str]:
    """Return a file's text and its encoding: UTF-8, unless an editor has marked it otherwise."""
    encoding = _MARKS.get(data[:2], "utf-8")
    return data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace"), encoding


class AppendOnlyFile:
    """Holds a lock while it is open. It reopens on demand, if nobody else has written since."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.busy = False  # whether a `fit` is writing it
        self._handle: BinaryIO | None = None
        self._encoding = "utf-8"
        self._size = 0  # the file's size as we left it
        self._sound = 0  # how much of that is worth keeping
        self._line_open = False
        self._synced = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_handle": None, "busy": False}

    def __del__(self) -> None:
        self.close()

    def read(self) -> str:
        """Lock the file, creating it if need be, and return its text."""
        handle = self._open()
        handle.seek(0)
        data = handle.read()
        self._size = self._sound = len(data)
        text, self._encoding = decode(data)
        return text

    def keep(self, text: str) -> None:
        """Drop whatever follows `text`, the start of the file, before the next write."""
        self._sound = len(text.encode(self._encoding, "surrogateescape"))
        self._line_open = bool(text.lstrip("\ufeff")) and not text.endswith("\n")

    def append(self, text: str, sync: bool) -> None:
        """Write `text` whole, or raise an OSError and leave none of it."""
        handle = self._handle or self._reopen()
        data = memoryview((("\n" if self._line_open else "") + text).encode(self._encoding))
        size = self._sound + len(data)
        try:
            if self._sound < self._size:
                self._size = handle.truncate(self._sound)
            while data:
                data = data[handle.write(data) :]
            if sync and time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(handle.fileno())
                self._synced = time.monotonic()
        except BaseException as error:
            self._size = handle.truncate(self._sound)
            if not isinstance(error, OSError):
                raise
            cause = f"Cannot write the journal ({error.strerror}); what it held is intact"
            raise OSError(error.errno, cause, str(self.path)) from None
        self._size = self._sound = size
        self._line_open = False

    def close(self) -> None:
        """Release the lock."""
        if self._handle is not None:
            self._handle.close()
            self._handle = None

    def _open(self) -> BinaryIO:
        # An idle optimizer of this process gives way, as when a notebook's cell is run again.
        holder = _HOLDERS.get(self.path)
        if holder is not None and holder is not self and holder._handle is not None:
            if holder.busy:
                raise JournalError(f"The journal {self.path} is in use by a running fit.")
            holder.close()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        handle = open(self.path, "a+b", buffering=0)  # noqa: SIM115
        try:
            _lock(handle)
        except (BlockingIOError, PermissionError):
            handle.close()
            raise JournalError(
                f"The journal {self.path} is in use by another running process. "
                "To look at it meanwhile, use read_journal."
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        self._handle, _HOLDERS[self.path] = handle, self
        return handle

    def _reopen(self) -> BinaryIO:
        handle = self._open()
        if os.fstat(handle.fileno()).st_size != self._size:
            self.close()
            raise JournalError(
                f"The journal {self.path} has changed since this optimizer last wrote to it. "
                "Make a new optimizer to go on from what it holds now."
            )
        return handle


_HOLDERS: "weakref.WeakValueDictionary[Path, AppendOnlyFile]" = weakref.WeakValueDictionary()


def _close_all() -> None:
    for file in list(_HOLDERS.values()):
        file.close()


if sys.platform == "win32":
    import msvcrt

    def _lock(handle: BinaryIO) -> None:
        handle.seek(2**40)  # these locks bar readers too, so take a byte that is never written
        msvcrt.locking(handle.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(handle: BinaryIO) -> None:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    # A forked child would otherwise hold the lock after its parent is killed.
    os.register_at_fork(after_in_child=_close_all)
