"""The walk along one parameter, to where the best fit of the others has become too poor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray

_CLOSE = 0.02  # of the height that is sought, from which the rest is interpolated
_NARROW = 0.01  # of the distance walked: a bracket that is this narrow holds a jump
_MOST_GROWTH = 3.0  # of a step over the last


class ProfilePoint(NamedTuple):
    """A point of the profile. Its `height` is 0 at the best fit, and 1 at an end of the interval.

    The height goes by the root of the loss's rise, so that it is straight for a linear model.
    """

    x: FloatArray
    height: float


# Takes points to start from, which share the profiled coordinate, and returns the best it finds.
Solver = Callable[[FloatArray], ProfilePoint]


def walk(solve: Solver, start: ProfilePoint, column: int, move: FloatArray, bound: float) -> float:
    """Return the coordinate at which the height reaches 1, or else the `bound`.

    `move` is the first step, of all coordinates. Each later one goes on as the last two did.
    """
    inner, origin, least = start, start.x[column], 1e-3 * abs(move[column])
    outer: ProfilePoint | None = None
    while inner.x[column] != bound:
        target = inner.x + move
        if (share := (bound - inner.x[column]) / move[column]) <= 1:
            target = _at(inner.x + share * move, column, bound)
        step = solve(np.array([target, _at(inner.x, column, target[column])]))
        if min(1, max(1 - _CLOSE, inner.height + _CLOSE)) <= step.height <= 1 + _CLOSE:
            end = inner.x[column] + _share(inner, step) * (step.x[column] - inner.x[column])
            return float(np.median([origin, end, bound]))
        if step.height < 1:
            growth = np.clip(_share(inner, step) - 1, 0.2, _MOST_GROWTH)
            inner, move = step, growth * (step.x - inner.x)
        else:
            outer = step
        if outer is None:
            continue
        gap, share = abs(outer.x[column] - inner.x[column]), _share(inner, outer) or 0.5
        if gap > _NARROW * max(abs(inner.x[column] - origin), least):
            if step is outer or abs(move[column]) > 0.9 * gap:
                move = (outer.x - inner.x) * np.clip(share, 0.1, 0.9)
        # The fit out there may only have started too far from its minimum.
        elif (step := solve(_at(inner.x, column, outer.x[column])[None])).height < 1:
            inner, outer, move = step, None, _MOST_GROWTH * (step.x - inner.x)
        else:
            return float(outer.x[column])
    return bound


def _at(x: FloatArray, column: int, value: float) -> FloatArray:
    x = x.copy()
    x[column] = value
    return x


def _share(first: ProfilePoint, second: ProfilePoint) -> float:
    """Return how far along from one to the other the height would be 1."""
    rise = second.height - first.height
    return (1 - first.height) / rise if rise > 0 else math.inf
