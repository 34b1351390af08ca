"""The JSON form of one name's values."""

import math
import unicodedata
from typing import Any, TypeAlias

import numpy as np

from skde.space.text import digest, stable_text

_MAX_LABEL = 200
_PLAIN = frozenset((float, int, str))

# A JSON scalar with its type, because 1, 1.0 and True are different choices.
Key: TypeAlias = tuple[type, Any]


def plain_key(value: Any) -> Key | None:
    """Return the key of a value that strict JSON holds exactly, and None for any other."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    kind = type(value)
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return kind, value
    return None


def composed(text: str) -> str:
    """Return one spelling for accented text, which some programs save decomposed."""
    return unicodedata.normalize("NFC", text)


class Labels:
    """Gives each choice of one name a key: itself if JSON holds it, else a unique text.

    Dicts in a list share these by name, so that a stored value needs no word on its dict.

    Attributes
    ----------
    shapes : list of tuple
        The shapes that the name has in those dicts. All but an array parameter have ``()``.
    """

    def __init__(self) -> None:
        self.shapes: list[tuple[int, ...]] = []
        self._values: dict[Key, Any] = {}
        self._by_id: dict[int, Key] = {}  # of the choices that have a text as their key
        self._by_text: dict[str, list[Key]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._by_id = {id(self._values[key]): key for key in self._by_id.values()}

    def add(self, value: Any) -> Key:
        """Return the key of a choice. Only choices that are the same share one."""
        key = plain_key(value)
        if key is not None and plain_key(self._values.setdefault(key, value)) == key:
            return key
        if id(value) in self._by_id:
            return self._by_id[id(value)]
        text = _label(value)
        namesakes = self._by_text.setdefault(text, [])
        for key in () if type(value).__eq__ is object.__eq__ else namesakes:
            if _equal(self._values[key], value):
                return key
        key, count = (str, text), len(namesakes)
        while key in self._values:
            count += 1
            key = (str, f"{text} #{max(count, 2)}")
        namesakes.append(key)
        self._values[key] = value
        self._by_id[id(value)] = key
        return key

    def keys(self, value: Any) -> list[Key]:
        """Return the keys that `value` may stand for, the closest first."""
        key = plain_key(value)
        if key is not None and plain_key(self._values.get(key, value)) == key:
            return [key]
        if id(value) in self._by_id:
            return [self._by_id[id(value)]]
        text = _label(value)
        namesakes = self._by_text.get(text, [(str, text)])
        return sorted(namesakes, key=lambda key: not _equal(self._values.get(key), value))

    def is_array(self, value: Any) -> bool:
        """Whether `value` is that of an array parameter, and not a choice that is an array."""
        return isinstance(value, np.ndarray) and any(self.shapes) and id(value) not in self._by_id

    def same(self, first: Any, second: Any) -> bool:
        """Whether two values of this name are the same one."""
        if self.is_array(first) or self.is_array(second):
            if id(first) in self._by_id or id(second) in self._by_id:
                return False
            first, second = np.asarray(first), np.asarray(second)
            return first.dtype.kind == second.dtype.kind and np.array_equal(first, second)
        return first is second or self.keys(first)[0] == self.keys(second)[0]

    def to_json(self, value: Any) -> Any:
        if type(value) in _PLAIN and not self._by_id and (type(value) is str or value - value == 0):
            return value
        return value.tolist() if self.is_array(value) else self.keys(value)[0][1]

    def from_json(self, data: Any) -> Any:
        return self._values.get((type(data), data), data)


def _label(value: Any) -> str:
    text = stable_text(value)
    return text if len(text) <= _MAX_LABEL else f"{text[: _MAX_LABEL - 20]}... {digest(text)}"


def _equal(a: Any, b: Any) -> bool:
    """Whether two values with one text are the same choice. Text alone may miss a difference."""
    if a is b or (isinstance(a, float) and isinstance(b, float)):  # NaN is NaN
        return True
    try:
        return bool(np.all(a == b))
    except (TypeError, ValueError):  # such as tuples of arrays
        return False
