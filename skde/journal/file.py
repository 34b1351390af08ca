"""A text file that is read from where one left off, and only ever appended to."""

import codecs
import io
import json
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from skde._checks import refusal
from skde.journal.format import MAX_LINE, VERSION, JournalError

# Results that come further apart than this are forced to disk, to outlast a power cut.
_SYNC_SECONDS = 1.0
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_REMEMBERED = 64  # bytes before our place, by which a replaced file is noticed


def check_path(path: Any, name: str) -> Path:
    """Return `path` in a form that outlasts a change of the working directory."""
    if not isinstance(path, str | os.PathLike) or path == "":
        raise TypeError(refusal(name, path, "the path of a file"))
    resolved = Path(path).expanduser().resolve()
    if resolved.is_dir():
        raise JournalError(refusal(name, str(path), "the path of a file, not of a folder"))
    return resolved


class JournalFile:
    """Our place in the file. It holds nothing open, so it pickles and outlives a fork.

    Attributes
    ----------
    n_lines : int
        How many whole lines lie before our place.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.n_lines = 0
        self._encoding = "utf-8"  # unless an editor has marked the file otherwise
        self._offset = 0
        self._before = b""
        self._line_open = False  # whether the last line lacks its newline
        self._synced = 0.0

    def has_grown(self, handle: BinaryIO) -> bool:
        """Whether anything follows our place. A file that has been replaced is refused."""
        handle.seek(self._offset - len(self._before))
        ahead = handle.read(len(self._before) + 1)
        if not ahead.startswith(self._before):
            raise JournalError(
                f"The journal {self.path} has changed since this optimizer last read it: it was "
                "edited, replaced or deleted. Make a new optimizer to go on from what it holds now."
            )
        return len(ahead) > len(self._before)

    def unread(self, handle: BinaryIO) -> Iterator[str]:
        """Yield the lines after our place, with their newlines. `advance` moves past them."""
        if not self.has_grown(handle):
            return
        if not self._offset:
            handle.seek(0)
            self._encoding = _MARKS.get(handle.read(2), "utf-8")
        handle.seek(self._offset)
        buffered = io.BufferedReader(handle)  # type: ignore[type-var]
        text = io.TextIOWrapper(buffered, self._encoding, self._errors, newline="")
        try:
            while line := text.readline(MAX_LINE + 3):
                yield line
        finally:
            if not handle.closed:
                text.detach().detach()  # or they would close the handle

    @property
    def _errors(self) -> str:
        return "surrogateescape" if self._encoding == "utf-8" else "replace"

    def advance(self, lines: list[str]) -> None:
        """Move our place past lines that were just read."""
        if lines:
            self._passed(lines, "".join(lines).encode(self._encoding, self._errors))

    def _passed(self, lines: list[str], data: bytes) -> None:
        self._offset += len(data)
        self._before = (data if len(data) > _REMEMBERED else self._before + data)[-_REMEMBERED:]
        ends_line = lines[-1].endswith(("\n", "\r"))
        self.n_lines += len(lines) - (not ends_line)
        self._line_open = not ends_line and lines[-1] != "\ufeff"

    def append(self, handle: BinaryIO, lines: list[str], sync: bool) -> None:
        """Write `lines` at our place, whole, or raise an OSError and leave none of them.

        All whole lines must have been read, so that at most a torn one is written over.
        """
        lines = ["\n", *lines] if self._line_open else lines
        data = memoryview(whole := "".join(lines).encode(self._encoding))
        try:
            if handle.seek(0, os.SEEK_END) > self._offset:
                handle.truncate(self._offset)
                handle.seek(self._offset)
            while data:
                data = data[handle.write(data) :]
            if sync and time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(handle.fileno())
                self._synced = time.monotonic()
        except BaseException as error:
            handle.truncate(self._offset)
            if not isinstance(error, OSError):
                raise
            cause = f"Cannot write the journal ({error.strerror}); what it held is intact"
            raise OSError(error.errno, cause, str(self.path)) from None
        self._passed(lines, whole)

    def upgrade(self, handle: BinaryIO) -> None:
        """Raise the header's version to `VERSION`, unless another writer has.

        Every line of an earlier version means the same today, so one digit is all that changes,
        and no kill can leave the file between the two.
        """
        start = JournalFile(self.path)
        text = ""
        for line in start.unread(handle):
            text += line
            if text.strip().lstrip("\ufeff").strip():
                break
        for match in re.finditer(r"(?<![\d.])[12](?=\s*[,}])", text):
            head = text[: match.start()]
            if head.rstrip().endswith(":"):
                changed = f"{head}{VERSION}{text[match.end() :]}".strip().lstrip("\ufeff")
                if json.loads(changed)["version"] == VERSION:
                    handle.seek(len(head.encode(self._encoding, self._errors)))
                    handle.write(str(VERSION).encode(self._encoding))
                    os.fsync(handle.fileno())
                    break
        handle.seek(self._offset - len(self._before))
        self._before = handle.read(len(self._before))
