"""The epsilon level of Takahama and Sakai (2006), for a population under equalities.

Ranked by violation alone, a population gathers at the first feasible place that it finds, whatever
the values there. So a violation below the level counts as none, and the level falls to 0.
"""

import numpy as np

from skde._typing import FloatArray

_QUANTILE = 0.2  # of the first members, which lie below the first level
_LAST_SHARE, _END = 1e-5, 0.7  # the level falls to this share of itself, by this part of an epoch


class EpsilonLevel:
    """Keeps the points' true violations, since the population holds 0 for those it lets pass."""

    def __init__(self, x: FloatArray, violations: FloatArray) -> None:
        finite = violations[violations < np.inf]
        self.level = self._first = float(np.quantile(finite, _QUANTILE)) if len(finite) else 0.0
        self._true: dict[bytes, float] = {}
        self.relax(x, violations)

    def relax(self, x: FloatArray, violations: FloatArray) -> FloatArray:
        """Return the violations of new points as they are to be compared."""
        if self.level:
            self._true.update(zip(map(np.ndarray.tobytes, x), violations.tolist(), strict=True))
        return np.where(violations <= self.level, 0.0, violations)

    def lower(self, progress: float, groups: list[tuple[FloatArray, FloatArray]]) -> None:
        """Follow an epoch's `progress`, and rewrite the violations of each group of points."""
        self.level = self._first * _LAST_SHARE ** (progress / _END) if progress < _END else 0.0
        true, self._true = self._true, {}
        for x, violations in groups:
            pairs = zip(x, violations.tolist(), strict=True)
            violations[:] = self.relax(x, np.array([true.get(p.tobytes(), v) for p, v in pairs]))
