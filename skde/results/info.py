"""Turns the `info` of a result into plain JSON data, so that table and journal hold the same."""

import json
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

MAX_DEPTH = 32
MAX_CHARACTERS = 2**24


def plain_info(info: Any) -> Any:
    """Return a copy of `info` made of Python's own types, or raise an error that names the part."""
    plain = _plain(info, "info", 0)
    if len(json.dumps(plain)) > MAX_CHARACTERS:
        raise ValueError(f"info takes over {MAX_CHARACTERS:,} characters as JSON")
    return plain


def _plain(data: Any, place: str, depth: int) -> Any:
    if data is None or type(data) in (str, float, int, bool):
        return data
    if depth > MAX_DEPTH:
        raise ValueError(f"info is nested over {MAX_DEPTH} deep, or contains itself")
    if isinstance(data, np.ndarray | np.generic) and data.dtype.kind in "fiubUO":
        return _plain(
            (data.astype(float) if data.dtype.kind == "f" else data).tolist(), place, depth
        )
    if isinstance(data, list | tuple):
        return [_plain(item, f"{place}[{i}]", depth + 1) for i, item in enumerate(data)]
    if isinstance(data, Mapping):
        plain = {
            _key(key, place): _plain(item, f"{place}[{key!r}]", depth + 1)
            for key, item in data.items()
        }
        if len(plain) < len(data):
            raise ValueError(f"{place} has two keys that are the same as text")
        return plain
    if isinstance(data, str | int | float):  # a subclass, such as an enum
        return json.loads(json.dumps(data))
    raise ValueError(
        f"{place} is {reprlib.repr(data)}, and JSON cannot hold a {type(data).__name__}"
    )


def _key(key: Any, place: str) -> str:
    if not isinstance(key, str | int | np.integer):
        raise ValueError(f"{place} has the key {reprlib.repr(key)}, and keys must be text")
    return str(key)
