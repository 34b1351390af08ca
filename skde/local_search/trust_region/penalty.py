"""One number by which a search compares points that may break the constraints."""

import numpy as np

from skde._typing import FloatArray
from skde.local_search.trust_region.step import RowLayout


class Penalty:
    """Adds a price times the distance from the feasible region to the value.

    Attributes
    ----------
    lengths : ndarray
        Those of the constraints' slopes, which turn each violation into a distance.
    """

    def __init__(self, layout: RowLayout, n_constraints: int) -> None:
        self._layout, self._price, self.lengths = layout, 1e-100, np.ones(n_constraints)

    def merit(self, outputs: FloatArray) -> float:
        """Return the value with its penalty."""
        value = float(self._layout.value(outputs))
        return value + self._price * self._distance(outputs) if len(self.lengths) else value

    def _distance(self, outputs: FloatArray) -> float:
        misses = np.maximum(outputs[self._layout.constraints], 0) / self.lengths
        return float(np.sqrt(misses @ misses))

    def reprice(self, outputs: FloatArray, expected: FloatArray, multipliers: FloatArray) -> None:
        """Make a planned step a gain. The price rises at once, and falls slowly."""
        if len(self.lengths):
            needed = 1.5 * float(np.linalg.norm(multipliers * self.lengths))
            if (closer := self._distance(outputs) - self._distance(expected)) > 0:
                loss = float(self._layout.value(expected) - self._layout.value(outputs))
                needed = max(
                    needed, 2 * loss / closer, 1e-10 * abs(float(self._layout.value(outputs)))
                )
            self._price = max(needed, 0.5 * self._price, 1e-100)
