"""Which part of the box known points cover. Old results may be from a narrower one.

Points are rows as `to_centred` makes them, with NaN for an inactive coordinate.
"""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.space import Space

# A gap between the known points and a bound is open if it is wide, or if it is narrow and the best
# points press against it: they lie within a share of its width.
_WIDE, _NARROW, _PRESSING = 0.2, 0.04, 0.1


def to_centred(space: Space, x: FloatArray) -> FloatArray:
    """Snap points, and map the space's box to the cube from -1/2 to 1/2."""
    width = space.high - space.low
    centred = (space.snap(x) - space.low) / np.where(width > 0, width, 1) - 0.5
    return centred.clip(-1e50, 1e50)  # with no boundary, squares could overflow


def to_centred_beyond(space: Space, x: FloatArray) -> FloatArray:
    """Like `to_centred`, for points that may lie outside the cube of a named space."""
    return to_centred(space, x) + ((x - x.clip(0, 1)).clip(-1e50, 1e50) if space.named else 0)


def both_ways(points: FloatArray) -> FloatArray:
    """Return a column for each side of the box: how far the points lie towards it."""
    return np.fmax(np.hstack([points, -points]), -0.5)


def open_gaps(known: FloatArray, best: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return each side's gap, which is 0 unless it is open, and whether `best` press against it.

    The sides are in the order of `both_ways`.
    """
    edges = both_ways(known).max(axis=0)
    gaps, by_chance = 0.5 - edges, math.log(10 * len(edges)) / len(known)
    pressed = (edges - both_ways(best) <= _PRESSING * gaps).all(axis=0)
    return gaps * (gaps > np.where(pressed, _NARROW, max(_WIDE, by_chance))), pressed


def count_old(points: FloatArray, order: IntArray) -> int:
    """Return how many points came before the last that went into the outer half of an open gap.

    The points are in the order of their arrival. `order` ranks those that have results.
    """
    sides, ranks = both_ways(points), np.full(len(points), len(order))
    ranks[order] = np.arange(len(order))
    edges = np.maximum.accumulate(sides)[:-1]
    growth, lag = sides[1:] - edges, edges - sides[order[np.minimum.accumulate(ranks)[:-1]]]
    jumps = (growth > np.where(lag <= _PRESSING * growth, _NARROW, _WIDE) / 2).any(axis=1)
    return int(np.flatnonzero(jumps).max(initial=-1)) + 1


def spread_out(points: FloatArray, n: int) -> IntArray:
    """Pick `n` of the points, which are sorted best first. They lie denser near the best."""
    points, picked = np.nan_to_num(points), [0]
    apart = np.linalg.norm(points - points[0], axis=1)
    weights = np.linspace(1, 0.5, len(points)) / (apart + 0.3)
    while len(picked) < n and apart.any():
        picked.append(int((apart * weights).argmax()))
        apart = np.minimum(apart, np.linalg.norm(points - points[picked[-1]], axis=1))
    return np.array(picked)
