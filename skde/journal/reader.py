"""Reads a journal line by line, and refuses damage with the number of its line."""

import json
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from skde.journal.events import Event, Events
from skde.journal.file import JournalFile
from skde.journal.format import (
    FORMAT,
    MAX_LINE,
    VERSION,
    JournalError,
    digest,
    is_cut_short,
    parse,
    read_as,
    read_count,
    read_number,
)
from skde.results import ResultFields
from skde.space import Space, from_description

_OPENING = f'{{"format":"{FORMAT}"'
_SIGNS = {"minimize": 1.0, "maximize": -1.0}

# Given a journal's header, it returns the run's own space and fields, or refuses the journal.
Expect = Callable[[dict[str, Any]], tuple[Space, ResultFields]]


class Reader:
    """Yields the events that it has not yet seen.

    Attributes
    ----------
    header : dict or None
        None while the file is empty.
    events : Events or None
        The state that the lines so far lead to, once there is a header.
    """

    def __init__(self, path: Path) -> None:
        self.file = JournalFile(path)
        self.header: dict[str, Any] | None = None
        self.events: Events | None = None
        self._cp1252 = False  # whether the header has proved to be in that encoding

    def read(self, handle: BinaryIO, expect: Expect | None = None) -> Iterator[Event]:
        """Read on to the end. A last line that a crash cut short is left unread."""
        for raw in self.file.unread(handle):
            text = raw.strip().lstrip("\ufeff").lstrip()
            try:
                if len(raw) > MAX_LINE + 2:
                    raise ValueError(f"it is over {MAX_LINE:,} characters long")
                try:
                    events = self.take(parse(self._decoded(text)), expect) if text else []
                except ValueError:
                    if not raw.endswith(("\n", "\r")) and self._is_torn(text):
                        return
                    raise
            except JournalError:
                raise
            except KeyError as error:
                raise self._refusal(text, f"{error} is missing") from None
            except (ArithmeticError, TypeError, ValueError) as error:
                raise self._refusal(text, str(error).rstrip(".")) from None
            self.file.advance(raw)
            yield from events

    def take(self, line: Any, expect: Expect | None) -> list[Event]:
        """Take in the data of one line."""
        if self.events is not None:
            return list(self.events.take(line, self.file.n_lines + 1))
        if not (isinstance(line, dict) and line.get("format") == FORMAT):
            raise self._foreign()
        if type(version := line["version"]) is not int or version < 1:
            raise ValueError(f"its version is {version!r:.40}, not a whole number from 1")
        if version > VERSION:
            raise JournalError(
                f"The journal {self.file.path} has format version {version} in line "
                f"{self.file.n_lines + 1}, which is newer than this release's {VERSION}. "
                "Upgrade skde to open it."
            )
        seed, header = read_count(line["seed"], "seed"), self._as_written(line)
        direction = header["fingerprint"]["direction"]
        directions = direction if type(direction) is list and len(direction) > 1 else [direction]
        if not all(type(each) is str and each in _SIGNS for each in directions):
            raise ValueError(f"its direction is {direction!r:.40}")
        if expect is None:
            signs = [_SIGNS[each] for each in directions]
            space, fields = from_description(header["space"]), ResultFields(signs)
        else:
            space, fields = expect(header)
        self.header, self.events = header, Events(space, fields, seed, version, expect is None)
        if "fidelity" in header["fingerprint"]:
            self.events.high = read_number(header["fingerprint"]["fidelity"], "fidelity")
        return []

    def _as_written(self, header: dict[str, Any]) -> dict[str, Any]:
        """Undo what an editor did to accents, where the fingerprint proves what they were."""
        wanted = read_as(dict, header["fingerprint"], "fingerprint")["space"]
        if digest(read_as(dict, header["space"], "space")) == wanted:
            return header
        text = unicodedata.normalize("NFC", json.dumps(header, ensure_ascii=False))
        if digest((composed := json.loads(text))["space"]) == wanted:
            return composed
        if self._cp1252:
            raise ValueError("it is not in UTF-8")
        return header

    def _decoded(self, text: str) -> str:
        """Read bytes that are not UTF-8 as Windows-1252, if the header's choices bear that out."""
        try:
            text.isascii() or text.encode()
        except UnicodeEncodeError:
            if self.header is not None and not self._cp1252:
                raise ValueError("it is not in UTF-8") from None
            self._cp1252 = True
            return text.encode("utf-8", "surrogateescape").decode("cp1252")
        return text

    def _is_ours(self, text: str) -> bool:
        return self.header is not None or _OPENING.startswith(text[: len(_OPENING)].rstrip("\0"))

    def _is_torn(self, text: str) -> bool:
        try:
            json.loads(text)
        except (RecursionError, ValueError):
            return self._is_ours(text) and is_cut_short(text)
        return False

    def _refusal(self, text: str, cause: str) -> JournalError:
        if not (self._is_ours(text) or FORMAT in text):
            return self._foreign()
        number = self.file.n_lines + 1
        return JournalError(f"The journal {self.file.path} is damaged at line {number}: {cause}.")

    def _foreign(self) -> JournalError:
        path, number = self.file.path, self.file.n_lines + 1
        return JournalError(f"{path} is not an skde journal: line {number} is no journal's header.")
