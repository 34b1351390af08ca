"""Reads a journal line by line, and refuses damage with the number of its line."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from skde.journal.events import Events
from skde.journal.file import JournalFile
from skde.journal.format import FORMAT, MAX_LINE, VERSION, JournalError, is_cut_short, parse
from skde.journal.revisions import as_written
from skde.space import Space

_OPENING = f'{{"format":"{FORMAT}"'
_MOST_UNSAVED = 256  # lines that are read before the file's place moves past them


class Reader:
    """Takes in the lines that it has not yet seen.

    `spaces` holds the reader's own spaces by their digest. Others are rebuilt from the file.

    Attributes
    ----------
    events : Events or None
        The state that the lines so far lead to. None while the file is empty.
    """

    def __init__(self, path: Path, spaces: Mapping[str, Space] | None = None) -> None:
        self.file = JournalFile(path)
        self.events: Events | None = None
        self._spaces = dict(spaces or {})
        self._cp1252 = False  # whether the header has proved to be in that encoding
        self._number = 0  # of the line in hand

    def read(self, handle: BinaryIO) -> None:
        """Read on to the end. A last line that a crash cut short is left unread."""
        done: list[str] = []
        try:
            for raw in self.file.unread(handle):
                self._number = self.file.n_lines + len(done) + 1
                if not self._take_text(raw):
                    return
                done.append(raw)
                if len(done) == _MOST_UNSAVED:
                    self.file.advance(done)
                    done = []
        finally:
            self.file.advance(done)

    def _take_text(self, raw: str) -> bool:
        """Take in one line, or return False if it is torn."""
        text = raw.strip()
        if not text.isascii():
            text = text.lstrip("\ufeff").lstrip()
        try:
            if len(raw) > MAX_LINE + 2:
                raise ValueError(f"it is over {MAX_LINE:,} characters long")
            try:
                if text:
                    self.take(parse(text if text.isascii() else self._decoded(text)), self._number)
            except ValueError:
                if not raw.endswith(("\n", "\r")) and self._is_torn(text):
                    return False
                raise
        except JournalError:
            raise
        except KeyError as error:
            raise self._refusal(text, f"{error} is missing") from None
        except (ArithmeticError, TypeError, ValueError) as error:
            raise self._refusal(text, str(error).rstrip(".")) from None
        return True

    def take(self, line: Any, number: int) -> None:
        """Take in the data of one line."""
        if self.events is not None:
            return self.events.take(line, number)
        if not (isinstance(line, dict) and line.get("format") == FORMAT):
            raise self._foreign()
        if type(version := line["version"]) is not int or version < 1:
            raise ValueError(f"its version is {version!r:.40}, not a whole number from 1")
        if version > VERSION:
            raise JournalError(
                f"The journal {self.file.path} has format version {version} in line {number}, "
                f"which is newer than this release's {VERSION}. Upgrade skde to open it."
            )
        if (header := as_written(line)) is None and self._cp1252:
            raise ValueError("it is not in UTF-8")
        self.events = Events(header or line, self._spaces)
        return None

    def _decoded(self, text: str) -> str:
        """Read bytes that are not UTF-8 as Windows-1252, if the header's choices bear that out."""
        try:
            text.encode()
        except UnicodeEncodeError:
            if self.events is not None and not self._cp1252:
                raise ValueError("it is not in UTF-8") from None
            self._cp1252 = True
            return text.encode("utf-8", "surrogateescape").decode("cp1252")
        return text

    def _is_ours(self, text: str) -> bool:
        return self.events is not None or _OPENING.startswith(text[: len(_OPENING)].rstrip("\0"))

    def _is_torn(self, text: str) -> bool:
        try:
            json.loads(text)
        except (RecursionError, ValueError):
            return self._is_ours(text) and is_cut_short(text)
        return False

    def _refusal(self, text: str, cause: str) -> JournalError:
        if not (self._is_ours(text) or FORMAT in text):
            return self._foreign()
        number = self._number
        return JournalError(f"The journal {self.file.path} is damaged at line {number}: {cause}.")

    def _foreign(self) -> JournalError:
        path, number = self.file.path, self._number
        return JournalError(f"{path} is not an skde journal: line {number} is no journal's header.")
