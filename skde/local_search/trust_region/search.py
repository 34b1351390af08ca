"""A trust-region search, with the record by which its progress is judged."""

from collections import deque

import numpy as np

from skde._typing import FloatArray
from skde.local_search.trust_region.engine import TrustRegion


class TrackedSearch:
    """Follows an `engine`, to say when it no longer pays.

    Attributes
    ----------
    best : (float, float)
        The violation and the value of its best result.
    tolerance : float
        It has slowed down once its latest results gain less than this share of all that it has
        gained, or of a fit's loss.
    """

    def __init__(self, engine: TrustRegion, tolerance: float) -> None:
        self.engine, self.tolerance, self.n_told = engine, tolerance, 0
        self._first, n = engine.outputs, len(engine.frame)
        self.best = engine.layout.fitness(engine.outputs)
        self._window = n + 5 if engine.layout.n_residuals else 3 * n + 6
        self._trail: deque[FloatArray] = deque(maxlen=self._window + engine.most_pending * 3)
        self._most_pending, self._n_first = 1, n

    def tell(self, x: FloatArray, outputs: FloatArray | None) -> None:
        """Pass on the outputs of a pending point, or None if it has failed."""
        engine = self.engine
        if engine.pending[x.tobytes()].is_spare:
            self._most_pending = max(self._most_pending, len(engine.pending))
        with np.errstate(all="ignore"):
            engine.tell(x, outputs)
        self.n_told += 1
        if self.n_told >= self._n_first:
            self._trail.append(engine.outputs)
        if outputs is not None:
            self.best = min(self.best, engine.layout.fitness(outputs))

    def resume(self) -> None:
        """Give it another turn, in which smaller gains count."""
        self.tolerance *= 1e-4
        self._trail.clear()

    def _latest_gain(self) -> float:
        """Return what the latest results have gained, or infinity if they are too few to say."""
        window, merit = self._window + 3 * (self._most_pending - 1), self.engine.penalty.merit
        if len(self._trail) < window or window > len(self._trail):
            return np.inf
        return abs(merit(self._trail[-window]) - merit(self._trail[-1]))

    def has_slowed(self) -> bool:
        """Whether it gains next to nothing. One that is about to become feasible has not."""
        engine = self.engine
        value = float(engine.layout.value(engine.outputs))
        size = (
            value
            if engine.layout.n_residuals
            else abs(engine.layout.fitness(self._first)[1] - value)
        )
        gain = self._latest_gain()
        settled = engine.layout.violation(engine.outputs) == 0 or gain == 0
        return gain <= self.tolerance * size * (1.0 if settled else 1e-3)

    def is_hopeless(self, best: tuple[float, float]) -> bool:
        """Whether the latest results gained little of the gap to another's `best`."""
        gap = self.engine.penalty.merit(self.engine.outputs) - best[1]
        return best[0] == 0 and best < self.best and self._latest_gain() < _HOPELESS * gap


_HOPELESS = 0.1
