"""Argument checks. Each error names the argument, its value and what is allowed."""

import contextlib
import math
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def refusal(name: str, value: Any, allowed: str) -> str:
    """Word the error for an argument that is not what it must be."""
    return f"{name} must be {allowed}, got {_SHORT.repr(value)}."


def check_int(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return `value` as an int from `low` to `high`. A whole float such as ``1e6`` passes."""
    allowed = f"an integer >= {low}" if high is None else f"an integer from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(refusal(name, value, allowed))
    number: Any = value
    whole = isinstance(value, Integral) or float(value).is_integer()
    if not whole or number < low or (high is not None and number > high):
        raise ValueError(refusal(name, value, allowed))
    return int(number)


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` as a finite float from `low` to `high`; `above` excludes `low` itself."""
    if high < math.inf:
        allowed = f"a number in {'(' if above else '['}{low:g}, {high:g}]"
    elif low > -math.inf:
        allowed = f"a finite number {'>' if above else '>='} {low:g}"
    else:
        allowed = "a finite number"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(refusal(name, value, allowed))
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        raise ValueError(refusal(name, value, allowed))
    return number


def check_bool(name: str, value: Any) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(refusal(name, value, "True or False"))
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(refusal(name, value, "one of " + ", ".join(map(repr, choices))))


def check_F(F: Any) -> tuple[float, float]:
    """Return the ends of the range of a scale factor, given as a number or as a pair."""
    if not isinstance(F, tuple | list | np.ndarray):
        return (check_number("F", F, 0, 2, above=True),) * 2
    if np.shape(F) == (2,):
        low, high = check_number("F[0]", F[0], 0, 2), check_number("F[1]", F[1], 0, 2, above=True)
        if low <= high:
            return low, high
    raise ValueError(refusal("F", F, "a number, or a pair (low, high) with low <= high"))


def as_value(value: Any, name: str = "The objective's value") -> float:
    """Return one result as a float. None and a masked value mean failed, and become NaN."""
    if isinstance(value, float):
        return float(value)
    if value is None or (np.ma.is_masked(value) and value.size == 1):
        return math.nan
    allowed = "one real number, or None for a failure"
    number = value
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        if isinstance(value, list | tuple) and len(value) == 1:
            return as_value(value[0], name)
        array = np.asarray(value, dtype=object)
        if array.size != 1:
            hint = " For several goals, set n_objectives; for constraints, return a skde.Result."
            raise ValueError(refusal(name, value, allowed) + hint * name.startswith("The obj"))
        number = array.item()
    if isinstance(number, str | bytes | complex) or not hasattr(number, "__float__"):
        raise TypeError(refusal(name, value, allowed))
    return float(number)


def as_values(values: Any, n: int, name: str = "values") -> np.ndarray:
    """Return `n` results as a contiguous, writable float array."""
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise TypeError(refusal(name, values, f"a sequence of {n} numbers, one per trial"))
    items: Any = values if hasattr(values, "__len__") else list(values)
    if len(items) != n:
        raise ValueError(f"{name} must hold {n} numbers, one per trial, got {len(items)}.")
    array = np.empty(0)
    if not _has_masks(items):
        with contextlib.suppress(ValueError):  # ragged: the loop below names the element
            array = np.array(items)
    if array.size == n and array.dtype.kind in "fiub":
        return array.astype(np.float64, copy=False).reshape(n)
    return np.array([as_value(item, f"{name}[{i}]") for i, item in enumerate(items)], np.float64)


def _has_masks(items: Any) -> bool:
    """Whether `items` is or holds a masked array, whose mask `numpy.array` would drop."""
    kinds = set(map(type, items)) if isinstance(items, list | tuple) else {type(items)}
    return any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)
