"""A TOML file that knows the line of each key, so that an error can give it."""

import contextlib
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from skde.command.errors import SettingError
from skde.command.text import decode
from skde.journal import JournalError

_HEADER = re.compile(r"\s*\[+([^\]=,]*)\]+\s*(#.*)?")


class StudyError(ValueError):
    """Raised for a mistake in a study, with its place."""


class TomlFile:
    """Reads the file as an editor on any system saves it.

    Attributes
    ----------
    data : dict
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        text = decode(path.read_bytes())[0].removeprefix("\ufeff")
        self._lines = re.split("\r\n|\r|\n", text)
        try:
            self.data: dict[str, Any] = tomllib.loads("\n".join(self._lines))
        except tomllib.TOMLDecodeError as error:
            raise StudyError(f"{path} is not valid TOML: {error}.{self._hint(error)}") from None

    def _hint(self, error: tomllib.TOMLDecodeError) -> str:
        """Name a cause that is hard to see, such as a curly quote from a word processor."""
        place = re.search(r"line (\d+), column (\d+)", str(error))
        line = self._lines[int(place[1]) - 1] if place else ""
        if place and not (character := line[int(place[2]) - 1 :][:1]).isascii():
            name = unicodedata.name(character, repr(character))
            return f" The character there is {name}: retype it in ASCII, or put it in quotes."
        return " Put text that has a backslash in single quotes." * ("\\" in line)

    @contextlib.contextmanager
    def placing_errors(self) -> Iterator[None]:
        """Give each mistake in a setting the file's name, and its line where that can be told."""
        try:
            yield
        except (JournalError, StudyError):
            raise
        except (TypeError, ValueError) as error:
            key = error.key if isinstance(error, SettingError) else self._key_in(str(error))
            if not key:
                raise
            line = self.line_of(key)
            raise StudyError(f"{self.path}{f', line {line}' * bool(line)}: {error}") from None

    def _key_in(self, message: str) -> Sequence[str]:
        """Return the key of the argument or dimension with which an error begins."""
        if dimension := re.match(r"Dimension '(.*?)'", message):
            return "parameters", dimension[1]
        if re.match(r"(Found no|No) point .*meets the constraints", message):
            return ["constraints"]
        word = re.match(r"\w*", message)
        return [word[0]] if word and word[0] in self.data else []

    def line_of(self, key: Sequence[str]) -> int | None:
        """Look for each part of `key` after the one before, and return the last line found."""
        found, start = None, 0
        for depth, part in enumerate(key):
            named = re.compile(rf"""(^|[\[{{,.])\s*(["']?){re.escape(part)}\2\s*[=.\]]""")
            rest = [(i, line) for i, line in enumerate(self._lines) if i >= start]
            rest = [(i, line) for i, line in rest if not line.lstrip().startswith("#")]
            hits = [i for i, line in rest if named.search(line)]
            if depth == 1:  # a name in a table, and not a key of the same name in an inner one
                hits = [i for i in hits if _begins_entry(self._lines[i], part)] or hits
            if hits := hits or [i for i, line in rest if depth and part in line]:
                found, start = hits[0] + 1, hits[0]
        return found


def _begins_entry(line: str, name: str) -> bool:
    return bool(_HEADER.fullmatch(line)) or line.lstrip(" \t\"'").startswith(name)
