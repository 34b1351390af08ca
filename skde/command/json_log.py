"""Finds a value in the JSON objects of a log, which may stand among other text.

Programs write JSON with ``printf``, so an object may hold ``.5`` or ``nan``, or be cut short. Such
an object is never skipped in favour of an earlier one, which would be an earlier iteration's.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skde.command import logs

_MISSING = object()
_WHOLE = 1 << 26  # bytes up to which a file is read in one piece
_TEXT = r""""(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'"""
_START = re.compile(r"""\{(?=\s*+(?:["']|\w++\s*+:|\Z))""")
_NEXT_BRACE = re.compile(rf"""(?:[^{{}}"']++|{_TEXT}|["'])*+([{{}}])""")
_TOKEN = re.compile(rf"""{_TEXT}|[^\s{{}}\[\]:,"']+|,(?=\s*[}}\]])""")
_OUTER_LINE = re.compile(r"""\n ?(?=[^\s"'\]}])""")  # not from the inside of an indented object


def values_in_json(path: Path, key: str, backwards: bool, skip: int = 0) -> Iterator[Any]:
    """Yield the value of `key` in each object that has it, after the first `skip` bytes.

    A dot in `key` leads into an inner object. A damaged object that may have had the key raises a
    ValueError when its turn comes.
    """
    names = "|".join(map(re.escape, {key, key.partition(".")[0]}))
    has_key = re.compile(rf"""(?<!\w)(?:{names})["']?\s*:""")
    chunk = _WHOLE if path.stat().st_size <= _WHOLE else logs.CHUNK
    for text, start, stop in logs.windows(path, backwards, skip=skip, chunk=chunk):
        if start:
            line = _OUTER_LINE.search(text)
            start = line.end() if line else stop
        objects = _objects(text, start, stop)
        for written, is_closed in reversed(list(objects)) if backwards else objects:
            document = _parse(written) if is_closed else None
            if document is None and (not is_closed or has_key.search(written)):
                cause = "is not JSON" if is_closed else "is cut short"
                raise ValueError(f"the object {' '.join(written[:200].split())!r:.80} {cause}")
            if (value := _look_up(document, key)) is not _MISSING:
                yield value


def _objects(text: str, position: int, stop: int) -> Iterator[tuple[str, bool]]:
    """Yield each outermost object that begins before `stop`, and whether its braces close."""
    while (opening := _START.search(text, position)) and opening.start() < stop:
        position, depth = opening.end(), 1
        while depth:
            if (brace := _NEXT_BRACE.match(text, position)) is None:
                position = len(text)
                break
            if brace[1] == "{" and not brace[0][:-1].rstrip().endswith((":", ",", "[")):
                position = brace.start(1)  # no value can begin here, so a new object does
                break
            position, depth = brace.end(), depth + (1 if brace[1] == "{" else -1)
        yield text[opening.start() : position], depth == 0


def _parse(written: str) -> Any:
    """Return an object's data, or None. If it is not strict JSON, its numbers come as text."""
    try:
        try:
            return json.loads(written)
        except ValueError:
            return json.loads(_TOKEN.sub(_as_json, written))
    except (RecursionError, ValueError):
        return None


def _as_json(match: re.Match[str]) -> str:
    token = match[0]
    if token == ",":
        return ""
    if token.lower() in ("true", "false", "null"):
        return token.lower()
    return json.dumps(token[1:-1] if token[0] in "\"'" else token)


def _look_up(data: Any, key: str) -> Any:
    if isinstance(data, list):
        data = {str(i): item for i, item in enumerate(data)}
    if not isinstance(data, dict):
        return _MISSING
    outer, dot, inner = key.partition(".")
    return data[key] if key in data else _look_up(data.get(outer), inner) if dot else _MISSING
