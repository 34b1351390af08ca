"""One number for a result with constraints, which is least at the constrained optimum."""

import numpy as np

from skde._typing import BoolArray, FloatArray

# An inequality's unit is this share of its spread in a generation. With a larger one the penalty
# is too weak at a curved boundary, and the search swings across it. An equality's unit is its whole
# spread, or the trials would be too close together to move along it.
_UNIT = 0.3
_RATE, _MOST = 0.3, 2.0  # a multiplier's change, and the limit of the miss that it follows


class Merit:
    """An augmented Lagrangian. Rows hold the value, the constraints, and then the equalities.

    Unlike a rule that puts feasible results first, it is not misled by noise in the constraints,
    and lets the search straddle their boundary. Its penalties follow each generation's spreads.
    """

    def __init__(self, n_constraints: int, n_equalities: int) -> None:
        self.is_equality = np.arange(n_constraints + n_equalities) >= n_constraints
        self._shares = np.where(self.is_equality, 1.0, _UNIT)
        self._shifts = np.zeros(len(self.is_equality))  # the multipliers, in the units below
        self._units, self._value_unit = np.ones(len(self.is_equality)), 1.0

    def __call__(self, rows: FloatArray) -> FloatArray:
        if not len(self.is_equality):
            return rows[:, 0]
        misses = (rows[:, 1:] / self._units + self._shifts).clip(-1e50, 1e50)
        misses = np.where(self.is_equality, misses, misses.clip(0))
        return rows[:, 0] + 0.5 * self._value_unit * (misses * misses).sum(axis=1)

    def is_hidden_by(self, noise: FloatArray) -> BoolArray:
        """Mark the constraints that bind, and whose spread is no larger than `noise`."""
        return (self._shifts != 0) & (self._shares * noise >= self._units)

    def rescale(self, rows: FloatArray) -> None:
        """Suit the penalties to a generation."""
        if len(self.is_equality) and len(rows) > 1:
            spreads = np.abs(rows - np.median(rows, axis=0)).mean(axis=0)
            value_unit = spreads[0] or self._value_unit
            units = np.where(spreads[1:] > 0, self._shares * spreads[1:], self._units)
            shifts = self._shifts * (self._value_unit / value_unit) * (units / self._units)
            # A multiplier that was learned where a constraint is nearly flat would be far too large
            # elsewhere, and drive the search as far from the boundary as the box allows.
            most = np.maximum(np.abs(self._shifts), 1.0)
            self._shifts, self._units, self._value_unit = (
                shifts.clip(-most, most),
                units,
                value_unit,
            )

    def learn(self, rows: FloatArray) -> None:
        """Raise the multipliers of the constraints that a generation misses on average."""
        if len(self.is_equality) and len(rows):
            missed = (rows[:, 1:].mean(axis=0) / self._units).clip(-_MOST, _MOST)
            moved = self._shifts + _RATE * missed
            self._shifts = np.where(self.is_equality, moved, moved.clip(0))
