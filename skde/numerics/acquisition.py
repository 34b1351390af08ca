"""What the surrogate is fitted to, and how its predictions are scored."""

import math

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray

_OFFSET = 0.3  # of the median gap: the logarithm magnifies no smaller differences than this
_WIDEST_GAP = 1e4  # in median gaps: a penalty of 1e300 says no more than a bad value
_NEIGHBOURS, _SUCCESSES = 4, 3  # around an isolated failure


def warp(fitness: FloatArray) -> FloatArray:
    """Turn results into standardised values that no shift or scale of the objective changes.

    Values go on a logarithmic scale above the best. Infeasible results follow the worst value in
    the order of their violations, and failures come last.
    """
    value, violation = fitness
    feasible = violation == 0
    y = np.zeros(len(value))
    gap = 0.5 * np.maximum(value[feasible], -1e308)  # halved, no difference overflows
    gap -= gap.min(initial=np.inf)
    if gap.any():
        positive = np.sort(gap[gap > 0])
        with np.errstate(over="ignore"):
            ratio = np.minimum(gap / positive[(len(positive) - 1) // 2], _WIDEST_GAP)
        y[feasible] = np.log1p(ratio / _OFFSET)
    if not feasible.all():
        levels, ranks = np.unique(violation[~feasible], return_inverse=True)
        y[~feasible] = y.max() + (1 + ranks) / len(levels)
    y -= y.mean()
    # Rounding hides the last digits, which a shift of the objective does change.
    return (y / (math.sqrt(y @ y / len(y)) or 1.0)).round(6)


def isolated_failures(z: FloatArray, failed: BoolArray) -> BoolArray:
    """Return which failures lie among successes, and so look like bad luck."""
    found = np.zeros(len(z), bool)
    if failed.any():
        # Squared distances, less a constant for each row.
        distances = np.einsum("ij,ij->i", z, z) - 2 * z[failed] @ z.T
        nearest = np.argsort(distances, axis=1, kind="stable")[:, 1 : 1 + _NEIGHBOURS]
        found[failed] = (~failed[nearest]).sum(axis=1) >= _SUCCESSES
    return found


def log_expected_improvement(mean: FloatArray, deviation: FloatArray, best: float) -> FloatArray:
    """Return the logarithm of how far each point is expected to undercut `best`.

    Unlike the improvement itself, it still ranks points that have next to no chance.
    """
    z = (best - mean) / deviation
    above, below = np.maximum(z, 0), np.clip(-z, 0, 1e4)
    density = 1 / math.sqrt(2 * math.pi)
    likely = above * scipy.special.ndtr(above) + density * np.exp(-0.5 * above * above)
    # This one lacks its factor exp(-z² / 2).
    unlikely = density - 0.5 * below * scipy.special.erfcx(below / math.sqrt(2))
    return np.log(deviation * np.where(z > 0, likely, unlikely)) - 0.5 * np.minimum(z, 0) ** 2
