"""The one rule for whether two points are the same."""

import hashlib

import numpy as np

from skde._typing import FloatArray, Params
from skde.space import Space

# Named parameters lose their last bits on the way through a journal, so coordinates are rounded.
_STEPS = 2.0**40


def settled(space: Space, x: FloatArray) -> FloatArray:
    """Snap rows, also where a range holds so few floats that many coordinates share a value."""
    rows = space.snap(x)
    for j, axis in space.coarse_axes:
        rows[:, j] = [u if u != u else axis.locate(axis.value(u)) for u in rows[:, j].tolist()]
    return rows


def point_keys(space: Space, x: FloatArray) -> list[bytes]:
    """Return a key for each row of coordinates. Rows with the same parameters share it."""
    rows = settled(space, x)
    if space.named:
        rows = np.where(space.levels == 0, np.rint(rows * _STEPS), rows)
    if rows.shape[1] <= 4:
        return [row.tobytes() for row in rows]
    return [hashlib.blake2b(row.tobytes(), digest_size=16).digest() for row in rows]


def point_key(space: Space, params: Params) -> bytes:
    """Return the key of a point that is given by its parameters."""
    return point_keys(space, space.encode(params, bounded=False)[None])[0]
