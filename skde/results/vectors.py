"""The named vectors of a `Result`, read from any form as names and a matrix."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skde._checks import as_value, refusal
from skde._typing import FloatArray
from skde.results.result import ResultError

Names = tuple[str, ...]

# Each is a field of `Result` and a key in the journal. Its columns in the table have this prefix.
VECTORS = {"constraints": "constraint", "equalities": "equality"}


def excess(kind: str, matrix: FloatArray, equality_tol: Any) -> FloatArray:
    """Return by how much each entry misses what is asked of it. Where it is met, that is 0."""
    return np.maximum(matrix if kind == "constraints" else np.abs(matrix) - equality_tol, 0)


def same_names(first: Mapping[str, Names], second: Mapping[str, Names]) -> bool:
    """Whether each kind of vector has the same names in both, in whatever order."""
    return all(sorted(first.get(kind, ())) == sorted(second.get(kind, ())) for kind in VECTORS)


def numbered(n: int) -> Names:
    """Return the names of values that came in a sequence."""
    return tuple(map(str, range(n)))


def as_numbers(field: str, data: Any) -> FloatArray:
    """Return a new array of floats, with NaN for None and for what is masked."""
    allowed = "numbers (not True or False), in a sequence or in a dict by name"
    try:
        has_masks = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
        items = (
            [np.ma.filled(np.ma.asarray(item, float), math.nan) for item in data]
            if has_masks
            else data
        )
        array = data if np.ma.isMaskedArray(data) else np.array(items)
        if array.dtype.kind == "O":
            array = np.reshape([as_value(item) for item in array.flat], array.shape)
    except (TypeError, ValueError):
        raise ResultError(refusal(f"Result.{field}", data, allowed)) from None
    truth = isinstance(data, list | tuple) and {bool, np.bool_} & set(map(type, data))
    if truth or array.dtype.kind not in "fiu":  # True would read as "violated"
        raise ResultError(refusal(f"Result.{field}", data, allowed))
    return np.ma.filled(array.astype(np.float64, copy=array is data), math.nan)


def read_row(field: str, data: Any) -> tuple[Names, Any]:
    """Return the names and the one-row matrix of one trial's constraints or equalities."""
    if _is_empty(data):
        return (), None
    if not hasattr(data, "keys"):
        row = as_numbers(field, data).reshape(1, -1)
        return numbered(row.size), row
    if all(type(item) is float for _, item in data.items()):
        return tuple(str(name) for name, _ in data.items()), np.array(
            [[v for _, v in data.items()]]
        )
    return _by_name(field, {name: as_numbers(field, item)[None] for name, item in data.items()}, 1)


def read_rows(field: str, data: Any, n: int) -> tuple[Names, Any]:
    """Like `read_row`, for `n` trials."""
    if _is_empty(data):
        return (), None
    if isinstance(data, list | tuple) and all(isinstance(row, Mapping) for row in data):
        if any(row.keys() != data[0].keys() for row in data):
            raise ResultError(f"Result.{field} must have the same names for every trial.")
        data = {name: [row[name] for row in data] for name in data[0]}
    if hasattr(data, "columns") or isinstance(data, Mapping):
        return _by_name(field, {name: as_numbers(field, item) for name, item in data.items()}, n)
    matrix = _by_name(field, {"": as_numbers(field, data)}, n)[1]
    return numbered(matrix.shape[1]), matrix


def _by_name(field: str, arrays: dict[Any, FloatArray], n: int) -> tuple[Names, FloatArray]:
    """Join arrays with a row per trial. A name for several values gives ``name[0]`` and so on."""
    names: list[str] = []
    for name, array in arrays.items():
        if array.shape[:1] != (n,):
            place = f"Result.{field}[{name!r}]" if name else f"Result.{field}"
            raise ResultError(f"{place} must have {n} rows, one per trial, got {array.shape}.")
        width = math.prod(array.shape[1:])
        names += [str(name)] if array.ndim == 1 else [f"{name}[{j}]" for j in range(width)]
    return tuple(names), np.column_stack([array.reshape(n, -1) for array in arrays.values()])


def _is_empty(data: Any) -> bool:
    return data is None or (isinstance(data, tuple | list | dict) and not data)
