"""What the surrogate is fitted to, and how its predictions are scored."""

import math

import numpy as np
from scipy.special import ndtr

from skde._typing import FloatArray


def warp(fitness: FloatArray) -> FloatArray:
    """Turn results into standardised values that no shift or scale of the objective changes."""
    value, violation = fitness
    feasible = violation == 0
    y = np.zeros(len(value))
    if feasible.any():
        gap = 0.5 * np.clip(value[feasible], -1e308, None)
        gap -= gap.min()
        if gap.any():
            y[feasible] = np.log(gap + max(0.1 * np.median(gap[gap > 0]), 1e-310))
    if not feasible.all():
        levels, ranks = np.unique(violation[~feasible], return_inverse=True)
        y[~feasible] = y[feasible].max(initial=y.min()) + (1 + ranks) / len(levels)
    return ((y - y.mean()) / (y.std() or 1.0)).round(5)


def expected_improvement(mean: FloatArray, deviation: FloatArray, best: float) -> FloatArray:
    """Return by how much each point is expected to undercut `best`."""
    z = (best - mean) / deviation
    return deviation * (z * ndtr(z) + np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))
