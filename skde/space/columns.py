"""Named parameters as the columns of a table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skde._typing import IntArray
from skde.space.arrays import subscript
from skde.space.labels import Labels


class NamedValues(NamedTuple):
    """The values of one name in some rows: a list, or the stack of an array parameter."""

    name: str
    rows: IntArray
    values: list[Any] | np.ndarray


def assemble(
    parts: Iterable[NamedValues], labels: Mapping[str, Labels], n: int
) -> dict[str, np.ndarray]:
    """Return a column of `n` rows for each name and element, with NaN where no part has a value."""
    pieces: dict[str, list[tuple[IntArray, np.ndarray]]] = {
        column: [] for name in labels for column in column_names(name, labels[name])
    }
    for name, rows, values in parts:
        if not len(rows):
            continue
        if isinstance(values, list):
            pieces[f"param_{name}"].append((rows, _as_column(values)))
            continue
        elements = values.reshape(len(rows), -1).T
        for index, element in zip(np.ndindex(values.shape[1:]), elements, strict=True):
            pieces[f"param_{name}{subscript(index)}"].append((rows, element))
    return {column: _joined(own, n) for column, own in pieces.items()}


def column_names(name: str, labels: Labels) -> list[str]:
    """Return the columns of one name, which dicts in a list may give different shapes."""
    indices = dict.fromkeys(index for shape in labels.shapes for index in np.ndindex(shape))
    return [f"param_{name}{subscript(index) if index else ''}" for index in indices]


def json_parts(
    points: Sequence[Mapping[str, Any]], labels: Mapping[str, Labels]
) -> list[NamedValues]:
    """Sort the values in stored points by name and shape."""
    parts = []
    for name, own in labels.items():
        rows = [i for i, point in enumerate(points) if name in point]
        by_shape = {own.shapes[0]: rows}
        if len(own.shapes) > 1:
            by_shape = {shape: [] for shape in own.shapes}
            for i in rows:
                by_shape[np.shape(points[i][name])].append(i)
        for shape, rows in by_shape.items():
            values = [points[i][name] for i in rows]
            parts.append(
                NamedValues(name, np.array(rows, int), np.array(values) if shape else values)
            )
    return parts


def _as_column(values: list[Any]) -> np.ndarray:
    if set(map(type, values)) <= {int, float}:
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _joined(pieces: list[tuple[IntArray, np.ndarray]], n: int) -> np.ndarray:
    dtypes = {values.dtype for _, values in pieces}
    complete = n > 0 and sum(len(rows) for rows, _ in pieces) == n
    if complete:
        column = np.empty(n, np.result_type(*dtypes))
    else:
        column = np.full(n, math.nan, np.result_type(float, *dtypes))
    for rows, values in pieces:
        column[rows] = values
    return column
