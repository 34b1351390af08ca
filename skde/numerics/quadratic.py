"""Small dense quadratic programs, solved as least-distance problems by SciPy's `nnls`.

The reduction is that of Lawson and Hanson (1974), chapter 23.
"""

from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray

_TOLERANCE = 1e-6  # by how much a step may miss a constraint, relative to its own length
_DAMPING = 1e-3  # of a step that cannot meet the constraints


class PlannedStep(NamedTuple):
    """A move, and the constraints' multipliers, which are None if it cannot meet them all."""

    move: FloatArray
    multipliers: FloatArray | None


def least_distance(rows: FloatArray, limits: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """Return the shortest z with ``rows @ z <= limits`` and its multipliers, or None."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    limits = limits / lengths
    scale = -limits.min(initial=0.0)
    if scale == 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    matrix = -np.vstack([rows.T / lengths, np.minimum(limits / scale, 1e12)])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    try:
        weights = scipy.optimize.nnls(matrix, target, maxiter=10 * len(rows) + 50)[0]
    except (RuntimeError, ValueError):  # it cycled, or the numbers overflowed
        return None
    residual = matrix @ weights - target
    if not residual[-1] < -1e-12:
        return None
    scale /= -residual[-1]
    return scale * residual[:-1], scale * weights / lengths


def best_step(
    curvature: FloatArray, slope: FloatArray, rows: FloatArray, limits: FloatArray, box: FloatArray
) -> PlannedStep:
    """Minimize ``slope @ d + d @ curvature @ d / 2`` in `box`, where ``rows @ d <= limits``.

    If no step in the box meets the constraints, return one that comes closest to them.
    """
    free = box[0] < box[1]
    move, multipliers = np.where(free, 0.0, box[0]), np.zeros(len(rows))
    limits, slope = limits - rows @ move, (slope + curvature @ move)[free]
    rows, box = rows[:, free], box[:, free]
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    unmeetable = bool((limits[lengths == 0] < 0).any())
    if not free.any():
        return PlannedStep(move, None if unmeetable else multipliers)
    kept = _within_reach(rows, limits, lengths, box)
    rows, limits = rows[kept] / lengths[kept, None], limits[kept] / lengths[kept]
    found = _solve(curvature[free][:, free], slope, rows, limits, box)
    if found is None:
        move[free] = _closest(rows, limits, box)
        return PlannedStep(move, None)
    move[free], multipliers[kept] = found[0], found[1] / lengths[kept]
    return PlannedStep(move, None if unmeetable else multipliers)


def shortest_step(rows: FloatArray, limits: FloatArray, box: FloatArray) -> PlannedStep:
    """Like `best_step`, for the shortest step that meets the constraints."""
    return best_step(np.eye(rows.shape[1]), np.zeros(rows.shape[1]), rows, limits, box)


def _within_reach(
    rows: FloatArray, limits: FloatArray, lengths: FloatArray, box: FloatArray
) -> IntArray:
    """Return the constraints that a step could break: of very many, only the nearest."""
    reach = np.maximum(rows * box[0], rows * box[1]).sum(axis=1)
    kept, most = np.flatnonzero((lengths > 0) & (reach > limits)), 100 + 4 * rows.shape[1]
    if len(kept) > most:
        kept = kept[np.argsort(limits[kept] / lengths[kept], kind="stable")[:most]]
    return kept


def _solve(
    curvature: FloatArray, slope: FloatArray, rows: FloatArray, limits: FloatArray, box: FloatArray
) -> tuple[FloatArray, FloatArray] | None:
    n_rows, identity = len(rows), np.eye(len(slope))
    rows, limits = np.vstack([rows, -identity, identity]), np.concatenate([limits, -box[0], box[1]])
    factor, singular = scipy.linalg.lapack.dpotrf(curvature, lower=1)
    if singular:
        return None
    root = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
    newton = -(root @ slope) @ root
    found = least_distance(rows @ root.T, limits - rows @ newton)
    if found is None:
        return None
    move, multipliers = newton + found[0] @ root, found[1]
    # A long Newton step loses digits. Projecting on the active constraints restores them.
    if (active := multipliers > 0).any():
        move += np.linalg.lstsq(rows[active], (limits - rows @ move)[active], rcond=1e-10)[0]
    if not (rows @ move - limits).max() <= _TOLERANCE * np.abs(move).max() + 1e-13:
        return None
    return move.clip(*box), multipliers[:n_rows]


def _closest(rows: FloatArray, limits: FloatArray, box: FloatArray) -> FloatArray:
    """Return a short step in the box that leaves the least sum of squared violations."""
    m, n = rows.shape
    bounds = np.eye(n, n + m)
    elastic = np.hstack([rows, -_DAMPING * np.eye(m)])
    found = least_distance(
        np.vstack([elastic, -bounds, bounds]), np.concatenate([limits, -box[0], box[1]])
    )
    return np.zeros(n) if found is None else found[0][:n].clip(*box)
