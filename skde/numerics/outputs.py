"""All that an evaluation has returned, as one row of numbers."""

from collections.abc import Sequence

import numpy as np

from skde._typing import FloatArray


def output_rows(
    objectives: FloatArray,
    violation: FloatArray,
    constraints: FloatArray,
    equalities: FloatArray,
    tolerance: float,
) -> FloatArray:
    """Return a row for each result: objectives, total violation, constraints and equalities.

    The total violation is the part of `violation` that was told as one number, and so has no
    column of its own. It is infinite for a failure. What was not reported is NaN.
    """
    total = violation
    if constraints.size or equalities.size:
        excess = np.concatenate([constraints, np.abs(equalities) - tolerance], axis=1)
        with np.errstate(all="ignore"):
            reported = np.fmax(excess, 0).sum(axis=1)
            total = np.where(violation > (1 + 1e-9) * reported, violation - reported, 0.0)
        total[violation == np.inf] = np.inf
    return np.column_stack([objectives, total, constraints, equalities])


def as_inequalities(rows: FloatArray, n_equalities: int, tolerance: float) -> FloatArray:
    """Replace each of the last `n_equalities` columns by two that are <= 0 where it is met."""
    others, equalities = np.hsplit(rows, [rows.shape[1] - n_equalities])
    return np.hstack([others, equalities - tolerance, -equalities - tolerance])


def stacked(groups: Sequence[FloatArray]) -> FloatArray:
    """Join rows of outputs. Those from before any constraint was reported are filled with NaN."""
    width = max(rows.shape[1] for rows in groups)
    return np.vstack(
        [np.hstack([rows, np.full((len(rows), width - rows.shape[1]), np.nan)]) for rows in groups]
    )
