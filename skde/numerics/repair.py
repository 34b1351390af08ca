"""Newton's method on the cheap constraints, which moves a point to a feasible one nearby."""

from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray
from skde.numerics.frame import Frame
from skde.numerics.quadratic import shortest_step

# Takes rows of coordinates, and returns a row of constraint values for each.
Values = Callable[[FloatArray], FloatArray]

# Lengths are in widths of the box.
MARGIN = 1e-10  # how far inside a constraint a step aims, so that rounding leaves it feasible
_SPACING = 1e-9
_MAX_STEPS = 12


def slopes(values: Values, frame: Frame, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the values at `x`, and a row of slopes for each, which are 0 where unknown."""
    upwards = frame.room(x)[1] > np.maximum(frame.cells, _SPACING)
    points = frame.neighbours(x, np.where(upwards, _SPACING, -_SPACING))
    found = values(np.vstack([x, points]))
    with np.errstate(all="ignore"):
        rows = (found[1:] - found[0]).T / frame.offsets(x, points).diagonal()
    return found[0], np.where(np.abs(rows) < 1e150, rows, 0.0)


def repair(values: Values, frame: Frame, x: FloatArray) -> FloatArray | None:
    """Return a point near `x` where no value is above 0, or None if none is found.

    `frame` is to hold continuous coordinates only.
    """
    now = values(x[None])[0]
    was_violated, n_setbacks = np.zeros(len(now), bool), 0
    for _ in range(_MAX_STEPS):
        if (now <= 0).all() or not len(frame) or not (now < np.inf).all() or n_setbacks > 2:
            break
        rows = slopes(values, frame, x)[1]
        if len(rows) != len(now):
            break
        limits = -now - MARGIN * np.linalg.norm(rows, axis=1)
        # A constraint such as abs(h) - tolerance is broken again just past its boundary, which its
        # slope does not show. So those that were broken stay on their boundary, if they can.
        was_violated |= now > 0
        far_side = np.minimum(limits, 0.0)[was_violated] * (-1 - 1e-9) + 1e-13
        both = np.vstack([rows, -rows[was_violated]]), np.concatenate([limits, far_side])
        step = shortest_step(*both, frame.room(x))
        if step.multipliers is None:
            step = shortest_step(rows, limits, frame.room(x))
        if not step.move.any():
            break
        x, before = frame.moved(x, step.move), now
        now = values(x[None])[0]
        if len(now) != len(before):
            break
        n_setbacks += np.maximum(now, 0).sum() > 0.7 * np.maximum(before, 0).sum()
    return x if (now <= 0).all() else None


def inside(values: Values, frame: Frame, x: FloatArray, depth: float) -> FloatArray:
    """Return a feasible point near `x` that is `depth` from every constraint, or else `x`."""
    if not len(frame):
        return x
    now, rows = slopes(values, frame, x)
    step = shortest_step(rows, -now - depth * np.linalg.norm(rows, axis=1), frame.room(x))
    if step.multipliers is None or not 0 < np.abs(step.move).max() < 100 * depth:
        return x
    point = frame.moved(x, step.move)
    return point if (values(point[None]) <= 0).all() else x
