"""Searches a file of any size for a pattern, while holding only a small part of it."""

import codecs
import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skde.command.text import marked_encoding

CHUNK = 1 << 22  # bytes searched at a time
MARGIN = 1 << 16  # bytes read on each side of them; a match may be half as long
_EXPONENT = re.compile(r"(?<=[\d.])(?:[eE][-+]?|[dD][-+])\d+")
# The parts of a regular expression: an escape, a set, an opening of a group, or anything else.
_PATTERN_PART = re.compile(
    r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|(?P<group>\((?!\?)|\(\?P<\w+>)|\(\?[\w-]*.|(?P<plain>.)", re.S
)


def _as_latin(error: Any) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Latin-1. It is most often a degree or micro sign."""
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("skde.latin", _as_latin)


def matches(path: Path, pattern: re.Pattern[str], backwards: bool, skip: int = 0) -> Iterator[str]:
    """Yield the group of each match after the first `skip` bytes. A match may come twice.

    Going backwards, a pattern that takes only digits also matches ``nan`` in their place, so that
    a solver which has diverged is not given the value of its last sound iteration.
    """
    errors = "replace" if pattern.pattern.isascii() else "skde.latin"
    searched = _also_matching_nan(pattern) if backwards else pattern
    for text, start, stop in windows(path, backwards, errors, skip):
        found = [match for match in searched.finditer(text) if start <= match.start() < stop]
        for match in reversed(found) if backwards else found:
            yield _whole_number(pattern.match(text, match.start()) or match)


def _whole_number(match: re.Match[str]) -> str:
    """Return the group, with the exponent that follows it if the pattern stops short of that."""
    group = match.re.groups
    exponent = _EXPONENT.match(match.string, match.end(group))
    return (match[group] or "") + (exponent[0] if exponent and match.end(group) >= 0 else "")


@functools.lru_cache
def _also_matching_nan(pattern: re.Pattern[str]) -> re.Pattern[str]:
    """Widen the group, if a word before it shows that ``nan`` there is meant as its value."""
    label = ""
    for part in _PATTERN_PART.finditer(pattern.pattern):
        label += part["plain"] or ""
        if part["group"] and any(map(str.isalpha, label)):
            others = r"(?i:[-+]?(?:nan|inf|infinity))\b|"
            others += r"\*{3,}|" * ("=" in label or ":" in label)  # Fortran's overflow
            widened = pattern.pattern[: part.end()] + others + pattern.pattern[part.end() :]
            try:
                return re.compile(widened, pattern.flags)
            except re.error:  # the group lies in a look-behind, whose width is fixed
                break
    return pattern


def tail(path: Path, n_lines: int) -> list[str]:
    """Return the last lines of a file that are not blank, each cut to a readable length."""
    text = next(windows(path, True, "replace", chunk=MARGIN))[0] if path.is_file() else ""
    return [line.rstrip()[:300] for line in text.split("\n") if line.strip()][-n_lines:]


def windows(
    path: Path, backwards: bool, errors: str = "skde.latin", skip: int = 0, chunk: int = CHUNK
) -> Iterator[tuple[str, int, int]]:
    """Yield overlapping pieces of text, each with the range in which a match may begin."""
    with open(path, "rb") as file:
        encoding, size = marked_encoding(file.read(2)), file.seek(0, 2)
        offsets = range(skip, max(size, skip + 1), chunk)
        for offset in reversed(offsets) if backwards else offsets:
            first = file.seek(max(offset - MARGIN, skip))
            data = file.read(min(offset + chunk + MARGIN, size) - first)

            def text_of(part: bytes) -> str:
                text = part.decode(encoding, errors).removeprefix("\ufeff")
                return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

            text = text_of(data)
            start = len(text_of(data[: MARGIN // 2])) if first > skip else 0
            cut = len(text_of(data[-MARGIN // 2 :])) if first + len(data) < size else 0
            yield text, start, len(text) - cut
