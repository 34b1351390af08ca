"""One number for a result with constraints, which is least at the constrained optimum."""

import numpy as np

from skde._typing import FloatArray

_RATE, _MOST = 0.3, 2.0  # a multiplier's change, and its limit, in spreads of its constraint


class Merit:
    """An augmented Lagrangian. Rows hold the value, the constraints, and then the equalities.

    Unlike a rule that puts feasible results first, it is not misled by noise in the constraints,
    and lets the search straddle their boundary. Its penalties follow each generation's spreads.
    """

    def __init__(self, n_constraints: int, n_equalities: int) -> None:
        self.is_equality = np.arange(n_constraints + n_equalities) >= n_constraints
        self._multipliers = np.zeros(len(self.is_equality))
        self._spreads, self._value_spread = np.ones(len(self.is_equality)), 1.0

    def __call__(self, rows: FloatArray) -> FloatArray:
        if not len(self.is_equality):
            return rows[:, 0]
        shift = self._multipliers * self._spreads / self._value_spread
        pressed = (rows[:, 1:] / self._spreads + shift).clip(-1e50, 1e50)
        pressed = np.where(self.is_equality, pressed, pressed.clip(0))
        return rows[:, 0] + 0.5 * self._value_spread * (pressed * pressed).sum(axis=1)

    def rescale(self, rows: FloatArray) -> None:
        """Suit the penalties to a generation."""
        if len(self.is_equality) and len(rows) > 1:
            spreads = np.abs(rows - np.median(rows, axis=0)).mean(axis=0)
            self._value_spread = spreads[0] or self._value_spread
            self._spreads = np.where(spreads[1:] > 0, spreads[1:], self._spreads)

    def learn(self, rows: FloatArray) -> None:
        """Raise the multipliers of the constraints that a generation misses on average."""
        if len(self.is_equality) and len(rows):
            missed = (rows[:, 1:].mean(axis=0) / self._spreads).clip(-_MOST, _MOST)
            moved = self._multipliers + _RATE * missed * self._value_spread / self._spreads
            self._multipliers = np.where(self.is_equality, moved, moved.clip(0))
