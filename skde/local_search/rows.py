"""Results as local solvers take them."""

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation
from skde.numerics.outputs import as_inequalities


def solver_rows(outcomes: Generation, tolerance: float) -> FloatArray:
    """Return a row for each result: its value, then constraints that are <= 0 where they are met.

    The row of a failure is NaN. A violation told as one number counts as a failure.
    """
    rows = outcomes.outputs(tolerance)
    if rows.shape[1] == 2:
        return np.where(rows[:, 1:] > 0, np.nan, rows[:, :1])
    failed = (rows[:, 1] > 0) | np.isnan(rows).any(axis=1)
    rows = np.delete(as_inequalities(rows, outcomes.equalities.shape[1], tolerance), 1, axis=1)
    rows[failed] = np.nan
    return rows
