"""How large the noise is, and whether a generation's trials are too alike to be told apart."""

import math
from collections import deque

import numpy as np

from skde._typing import FloatArray
from skde.surrogate.evolution.merit import Merit

_MOST_NOISE = 0.5  # as a share of a generation's spread
# The values have stalled if, between the halves of so many generations, they fell by at most this
# share of the noise.
_GENERATIONS, _STALLED = 10, 0.25


class NoiseLevel:
    """Learns the noise in the value and in each constraint from successive results at one point."""

    def __init__(self) -> None:
        self.medians: deque[float] = deque(maxlen=_GENERATIONS)  # of the generations' values
        self._roots, self._n_gaps = np.zeros(1), 0  # a mean of roots is less swayed by outliers
        self._last = b"", np.zeros(2)

    def is_repeat(self, key: bytes, outputs: FloatArray) -> bool:
        """Take in a result, and say whether it has the point of the one before."""
        (last_key, last), self._last = self._last, (key, outputs)
        if key == last_key and len(outputs) == len(last) and np.isfinite([outputs, last]).all():
            roots = np.sqrt(np.abs(np.delete(outputs - last, 1)))
            if len(roots) != len(self._roots):
                self._roots, self._n_gaps = np.zeros(len(roots)), 0
            self._n_gaps += 1
            self._roots += (roots - self._roots) / min(self._n_gaps, 6)
        return key == last_key

    def hides(self, outputs: FloatArray, spread: float, merit: Merit) -> bool:
        """Whether it hides a generation's differences in a constraint, or in stalled values."""
        noise = self._roots**2
        if len(noise) == outputs.shape[1] and merit.is_hidden_by(noise[1:] / _MOST_NOISE).any():
            return True
        if len(outputs):
            self.medians.append(float(np.median(outputs[:, 0])))
        medians, half = list(self.medians), len(self.medians) // 2
        fall = (sum(medians[:half]) - sum(medians[-half:])) / half if half else math.inf
        return spread == 0 or (noise[0] >= _MOST_NOISE * spread and fall <= _STALLED * noise[0])
