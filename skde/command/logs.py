"""Finds a value in a file of any size, while holding only a small part of it."""

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skde.command.text import marked_encoding

CHUNK = 1 << 22  # bytes searched at a time
MARGIN = 1 << 16  # bytes around them; a match may be half as long
_WHOLE_JSON = 1 << 26  # the largest file that is tried as one JSON document
# An object that is indented further lies inside another.
_OBJECT = re.compile(r"^ ?\{(?=\s*\")", re.MULTILINE)
MISSING = object()


def _as_latin(error: Any) -> tuple[str, int]:
    """What is not UTF-8 is most often a degree or micro sign from Windows."""
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("skde.latin", _as_latin)


def find_match(path: Path, pattern: re.Pattern[str], last: bool) -> str | None:
    """Return the group of the last or the first match, or None."""
    errors = "replace" if pattern.pattern.isascii() else "skde.latin"
    for text, start, stop in _windows(path, last, errors):
        found = None
        for match in pattern.finditer(text):
            if start <= match.start() < stop and (last or found is None):
                found = match
        if found is not None:
            return found[pattern.groups] or ""
    return None


def find_in_json(path: Path, key: str) -> Any:
    """Return the value of `key` in the last JSON object that has it, or `MISSING`.

    The objects may stand between lines of other text. A dot in `key` leads into an inner one.
    """
    decoder = json.JSONDecoder()
    chunk = _WHOLE_JSON if path.stat().st_size <= _WHOLE_JSON else CHUNK
    for text, start, _ in _windows(path, True, "skde.latin", chunk):
        text, found, end = text if start else text.lstrip(), MISSING, 0
        while match := _OBJECT.search(text, end):
            try:
                document, end = decoder.raw_decode(text, match.end() - 1)
            except (RecursionError, ValueError):
                end = match.end()
            else:
                found = found if (value := _look_up(document, key)) is MISSING else value
        if found is not MISSING:
            return found
    return MISSING


def _look_up(data: Any, key: str) -> Any:
    if isinstance(data, list):
        data = {str(i): item for i, item in enumerate(data)}
    if not isinstance(data, dict):
        return MISSING
    outer, dot, inner = key.partition(".")
    return data[key] if key in data else _look_up(data.get(outer), inner) if dot else MISSING


def tail(path: Path, n_lines: int) -> list[str]:
    """Return the last lines of a file that are not blank, each cut to a readable length."""
    text = next(_windows(path, True, "replace", MARGIN))[0] if path.is_file() else ""
    return [line.rstrip()[:300] for line in text.split("\n") if line.strip()][-n_lines:]


def _windows(
    path: Path, backwards: bool, errors: str, chunk: int = CHUNK
) -> Iterator[tuple[str, int, int]]:
    """Yield overlapping pieces of text, each with the range that is far enough from its cuts."""
    with open(path, "rb") as file:
        encoding, size = marked_encoding(file.read(2)), file.seek(0, 2)
        offsets = range(0, max(size, 1), chunk)
        for offset in reversed(offsets) if backwards else offsets:
            first = file.seek(max(offset - MARGIN, 0))
            data = file.read(min(offset + chunk + MARGIN, size) - first)

            def text_of(part: bytes) -> str:
                text = part.decode(encoding, errors).removeprefix("\ufeff")
                return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

            text = text_of(data)
            start = len(text_of(data[: MARGIN // 2])) if first else 0
            cut = len(text_of(data[-MARGIN // 2 :])) if first + len(data) < size else 0
            yield text, start, len(text) - cut
