"""Results as local solvers take them."""

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation
from skde.numerics.outputs import as_inequalities

_LARGEST = 1e75  # an output that is larger would overflow in a model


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


def model_rows(outcomes: Generation, tolerance: float) -> tuple[FloatArray, int]:
    """Return such rows with the residuals after the first column, and how many there are.

    The first column is then what their squares lack of the value: 0, unless they are a sketch.
    """
    rows, residuals = solver_rows(outcomes, tolerance), outcomes.residuals
    if residuals.size:
        with np.errstate(all="ignore"):
            rest = rows[:, 0] - np.einsum("ij,ij->i", residuals, residuals)
            rest[np.abs(rest) <= 1e-13 * rows[:, 0]] = 0.0
        rows = np.column_stack([rest, residuals, rows[:, 1:]])
    rows[~(np.abs(rows) < _LARGEST).all(axis=1)] = np.nan
    return rows, residuals.shape[1]
