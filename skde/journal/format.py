"""One line of the journal: strict JSON out, and JSON within the limits in."""

import hashlib
import json
import math
import re
from typing import Any

import numpy as np

FORMAT, VERSION = "skde-journal", 3
MAX_LINE, MAX_DEPTH = 2**28, 100  # characters, and levels of lists and objects

_SPELLED = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_NUMBER = "$number"
_PART_OF_A_TOKEN = re.compile(r"[\w.+\-\\]*")
_TOO_DEEP = f"it is nested over {MAX_DEPTH} deep"
_decode = json.JSONDecoder().raw_decode
_encode = json.JSONEncoder(allow_nan=False, check_circular=False, separators=(",", ":")).encode


class JournalError(ValueError):
    """Raised for a journal that is damaged, in use, too new, or from another problem."""


def dump(line: dict[str, Any]) -> str:
    """Return one line of the file."""
    return _encode(line) + "\n"


def parse(text: str) -> Any:
    """Return the data of one line, or raise a ValueError that says what is wrong with it."""
    try:
        data, end = _decode(text)
        if end < len(text):
            json.loads(text)  # it words the error
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise ValueError(f"it is not JSON ({error.msg}: column {error.colno})") from None
    if (
        end > 2 * MAX_DEPTH
        and text.count("[") + text.count("{") > MAX_DEPTH
        and _depth(data) > MAX_DEPTH
    ):
        raise ValueError(_TOO_DEEP)
    return data


def is_cut_short(text: str) -> bool:
    """Whether `text` is the start of a JSON object, as a write that was cut off leaves it."""
    text = text.rstrip("\0\ufffd")  # after a power cut, a file may end in zeros
    try:
        json.loads(text)
    except json.JSONDecodeError as error:
        unfinished = error.msg.startswith("Unterminated string")
        at_the_end = _PART_OF_A_TOKEN.fullmatch(text, error.pos) and not error.msg.startswith(
            "Extra"
        )
        return text[:1] in "{" and bool(unfinished or at_the_end)
    except (RecursionError, ValueError):
        return False
    return text.startswith("{")  # whole but for the zeros, and so without its newline


def _depth(data: Any) -> int:
    depth, level = 0, [data]
    while level := [item for item in level if type(item) in (list, dict)]:
        depth += 1
        level = [x for item in level for x in (item.values() if type(item) is dict else item)]
    return depth


def canonical(data: Any) -> str:
    """Return JSON that is the same for the same data."""
    return json.dumps(data, sort_keys=True, separators=(",", ":"))


def digest(description: Any) -> str:
    """Return what stands for a space's description in the fingerprint."""
    return hashlib.sha256(canonical(description).encode()).hexdigest()


def spell(data: Any, *, marked: bool = False) -> Any:
    """Return plain JSON data, with strings for the numbers that JSON lacks.

    Where the data may hold such strings of its own, `marked` wraps the numbers in an object.
    """
    if isinstance(data, float):
        if math.isfinite(data):
            return float(data)
        text = "NaN" if math.isnan(data) else "Infinity" if data > 0 else "-Infinity"
        return {_NUMBER: text} if marked else text
    if isinstance(data, dict):
        return {key: spell(value, marked=marked) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [spell(value, marked=marked) for value in data]
    return (
        spell(data.tolist(), marked=marked) if isinstance(data, np.generic | np.ndarray) else data
    )


def unspell(data: Any, *, marked: bool = False) -> Any:
    """Undo `spell`."""
    if isinstance(data, dict):
        if marked and len(data) == 1 and str(data.get(_NUMBER)) in _SPELLED:
            return _SPELLED[data[_NUMBER]]
        return {key: unspell(value, marked=marked) for key, value in data.items()}
    if isinstance(data, list):
        return [unspell(value, marked=marked) for value in data]
    return _SPELLED.get(data, data) if isinstance(data, str) and not marked else data


def read_number(data: Any, key: str) -> float:
    """Return a stored number, which is finite unless it is spelled out."""
    if type(data) is float and data - data == 0:
        return data
    if type(data) is str and data in _SPELLED:
        return _SPELLED[data]
    if type(data) not in (float, int) or not abs(data) <= 1.7976931348623157e308:
        raise ValueError(f"its {key} is {data!r:.40}, not a number within the range of floats")
    return float(data)


def read_count(data: Any, key: str) -> int:
    """Return a stored whole number that is not negative."""
    if type(data) is float and data.is_integer():
        data = int(data)
    if type(data) is not int or data < 0:
        raise ValueError(f"its {key} is {data!r:.40}, not a whole number >= 0")
    return data


def read_as(kind: type, data: Any, key: str) -> Any:
    """Return stored text, a list or an object."""
    if type(data) is not kind:
        name = {str: "text", list: "a list", dict: "an object", bool: "true or false"}[kind]
        raise ValueError(f"its {key} is {data!r:.40}, not {name}")
    return data
