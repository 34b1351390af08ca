"""The residuals of a `Result`: how they are read, and what is kept of very many.

Up to `MOST_KEPT` residuals are kept as they are. Of more, each result keeps its exact value and a
sketch: the softened residuals, with fixed random signs, summed into `MOST_KEPT` bins. The sketch is
linear, and keeps the distance between any two results to about 2%. With the exact values, that
gives every inner product that a least-squares model needs:
``r . (s - r) = (value(s) - value(r) - |s - r|**2) / 2``.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray
from skde.results.loss import LARGE_BATCH, Loss
from skde.results.result import ResultError
from skde.results.vectors import as_numbers

MOST_KEPT = 1024
MAX_RESIDUALS = 10**7

# The name and the shape of each array. A lone array has the name None.
Shapes = tuple[tuple[str | None, tuple[int, ...]], ...]


def read_residuals(data: Any, n: int | None, known: Shapes | None) -> tuple[Shapes, FloatArray]:
    """Return the shapes of residuals, and a row of them for each of `n` trials, or for one.

    They must have the `known` shapes, if there are any.
    """
    named: dict[Any, Any] = {None: data}
    if isinstance(data, Mapping):
        named = {str(name): item for name, item in data.items()}
    if known is not None and named.keys() == dict(known).keys():
        named = {name: named[name] for name, _ in known}
    arrays = {name: _array(item, n) for name, item in named.items()}
    shapes: Shapes = tuple((name, array.shape[1:]) for name, array in arrays.items())
    if not 0 < size_of(shapes) <= MAX_RESIDUALS:
        allowed = f"from 1 to {MAX_RESIDUALS:,} numbers"
        raise ResultError(f"Result.residuals must hold {allowed}, got {size_of(shapes):,}.")
    if known is not None and shapes != known:
        raise ResultError(
            "Result.residuals must keep their names and shapes throughout a run. Earlier results "
            f"had {_in_words(known)}, and this one has {_in_words(shapes)}. For an evaluation that "
            "failed, return None."
        )
    rows = [array.reshape(len(array), -1) for array in arrays.values()]
    return shapes, np.hstack(rows) if len(rows) > 1 else rows[0]


def _array(item: Any, n: int | None) -> FloatArray:
    if getattr(getattr(item, "dtype", None), "kind", "") == "c":
        allowed = "real numbers, such as the real and the imaginary parts"
        raise ResultError(refusal("Result.residuals", item, allowed))
    array = as_numbers("residuals", item)
    if n is not None and array.shape[:1] != (n,):
        raise ResultError(f"Result.residuals must have {n} rows, one per trial, got {array.shape}.")
    return array[None] if n is None else array


def _in_words(shapes: Shapes) -> str:
    return f"the shape {shapes[0][1]}" if shapes[0][0] is None else str(dict(shapes))


def size_of(shapes: Shapes) -> int:
    """Return how many residuals a result has."""
    return sum(math.prod(shape) for _, shape in shapes)


def as_given(shapes: Shapes, rows: FloatArray) -> Any:
    """Undo `read_residuals`, for one row or several."""
    ends = np.cumsum([math.prod(shape) for _, shape in shapes])[:-1]
    parts = zip(shapes, np.split(rows, ends, axis=-1), strict=True)
    named = {name: part.reshape(*rows.shape[:-1], *shape) for (name, shape), part in parts}
    return named.get(None, named)


def condensed(rows: FloatArray, loss: Loss) -> FloatArray:
    """Return what is kept of each row: itself, or else its sketch."""
    n, size = rows.shape
    if size <= MOST_KEPT:
        return rows
    if rows.size > LARGE_BATCH and n > 1:
        return np.vstack([condensed(row[None], loss) for row in rows])
    whole = size - size % MOST_KEPT
    with np.errstate(over="ignore", invalid="ignore"):
        signed = loss.softened(rows) * _signs(size)
        sketch = signed[:, :whole].reshape(n, -1, MOST_KEPT).sum(axis=1)
        sketch[:, : size - whole] += signed[:, whole:]
    return sketch


@functools.lru_cache(2)
def _signs(size: int) -> FloatArray:
    """Hash each place to a sign. Journals hold sketches, so this must never change."""
    z = np.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return 1.0 - 2.0 * (z >> np.uint64(63))
