"""The bounds and constraints around a point, as planes, and which of them hold it in place."""

from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray
from skde.numerics.frame import Frame
from skde.problem.constraints import Constraints

NEAR = 1e-3  # widths of the box: a limit that is further away holds nothing
_STEP = 1e-7


class Limits(NamedTuple):
    """A move d meets them if ``normals @ d <= slack``, and with equality where `is_equality`."""

    normals: FloatArray
    slack: FloatArray
    is_equality: BoolArray

    @classmethod
    def of(cls, slopes: FloatArray, values: FloatArray, is_equality: BoolArray) -> "Limits":
        """Return those of functions that must be at most 0, with normals of length 1."""
        lengths = np.linalg.norm(slopes, axis=1)
        kept = np.isfinite(lengths + values) & (lengths > 0)
        slack = np.where(is_equality, 0, -values).clip(0)[kept] / lengths[kept]
        return cls(slopes[kept] / lengths[kept, None], slack, is_equality[kept])

    @classmethod
    def none(cls, n: int) -> "Limits":
        """Return no limits on `n` coordinates."""
        return cls(np.empty((0, n)), np.empty(0), np.empty(0, bool))

    def joined(self, *others: "Limits") -> "Limits":
        """Return these and the others."""
        return Limits(*map(np.concatenate, zip(self, *others, strict=True)))  # type: ignore[arg-type]


def of_bounds(frame: Frame, x: FloatArray) -> Limits:
    """Return the lower bounds, and then the upper."""
    (below, above), unit = frame.room(x), np.eye(len(frame))
    slack = np.concatenate([-below, above]).clip(0, 1e9)
    return Limits(np.vstack([-unit, unit]), slack, np.zeros(len(slack), bool))


def of_cheap(constraints: Constraints | None, frame: Frame, x: FloatArray) -> Limits:
    """Return the cheap constraints that are near. One that leaves no room is an equality."""
    if constraints is None or not len(frame):
        return Limits.none(len(frame))
    points = frame.neighbours(x, np.where(frame.room(x)[1] > _STEP, _STEP, -_STEP))
    with np.errstate(all="ignore"):
        values = constraints.values(np.vstack([x, points]))
        slopes = (values[1:] - values[0]).T / frame.offsets(x, points).diagonal()
        near = -values[0] <= 10 * NEAR * np.linalg.norm(slopes, axis=1)
        limits = Limits.of(slopes[near], values[0, near], np.zeros(near.sum(), bool))
        inside = constraints.values(frame.moved(x, -NEAR * limits.normals))
    for i, normal in enumerate(limits.normals):
        # It is broken on its other side too, as abs(h) is, or another one faces it.
        own = np.flatnonzero(near & (slopes @ normal > 0.999999 * np.linalg.norm(slopes, axis=1)))
        facing = (limits.normals @ normal < -0.999999) & (limits.slack < NEAR)
        limits.is_equality[i] = (inside[i, own] > 0).any() or facing.any()
    return limits


def free_moves(normals: FloatArray, reach: FloatArray) -> FloatArray:
    """Return orthonormal columns that span the moves along some planes, in units of `reach`."""
    if not len(normals):
        return np.eye(len(reach))
    scaled = normals * reach
    basis = scipy.linalg.null_space(scaled / np.linalg.norm(scaled, axis=1)[:, None], 1e-4)
    return np.array(basis * (np.linalg.norm(basis, axis=1) > 1e-9)[:, None])
