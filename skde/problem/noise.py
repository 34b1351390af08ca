"""The statistics that judge a point by several noisy results."""

import math

import numpy as np

from skde._typing import FloatArray
from skde.results.vectors import excess

LARGEST = 1e300  # results are clipped to this, so that their sums stay finite
POOLED_POINTS, POOLED_ROWS = 8, 30  # the noise is estimated from the latest repeats
ENOUGH_TIES = 30  # identical repeats that rule noise out even where values often coincide


def finite_rows(rows: FloatArray, k: int) -> FloatArray:
    """Return `output_rows` of `k` objectives within limits, and with 0 for what is missing."""
    if np.abs(rows).max(initial=0) <= LARGEST:
        return rows
    finite = np.where(np.isnan(rows), 0.0, rows).clip(-LARGEST, LARGEST)
    finite[rows[:, k] == math.inf, k] = math.inf
    return finite


def mean_violation(
    means: FloatArray, errors: FloatArray, caution: float, k: int, n_equalities: int, tol: float
) -> FloatArray:
    """Return the violation of mean rows with `k` objectives, given their standard errors.

    Each constraint is raised by `caution` errors. An equality may miss `tol` by two errors.
    """
    last = means.shape[-1] - n_equalities
    above = excess("constraints", (means + caution * errors)[..., k + 1 : last], tol)
    apart = excess("equalities", means[..., last:], tol + 2 * errors[..., last:])
    return means[..., k] + above.sum(axis=-1) + apart.sum(axis=-1)


def tie_is_telling(value: float, others: list[float]) -> bool:
    """Whether a repeat of `value` is unlikely to be chance, as it may be for counts."""
    return len(set(others)) > max(0.9 * len(others), 3) and value % 1 != 0


def pooled_deviation(groups: list[FloatArray]) -> FloatArray:
    """Return each column's standard deviation within the groups. No square can overflow."""
    shifted = [rows - rows[0] for rows in groups]  # so that equal values give exactly 0
    residuals = np.vstack([rows - rows.mean(axis=0) for rows in shifted])
    return np.hypot.reduce(np.abs(residuals)) / math.sqrt(max(len(residuals) - len(groups), 1))
