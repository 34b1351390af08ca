"""A trust-region search, with the record by which its progress is judged."""

import math
from collections import deque

import numpy as np

from skde._typing import FloatArray
from skde.local_search.trust_region.engine import TrustRegion

_HOPELESS = 0.1  # of the gap to the best: what the latest results must have gained
_FINER, _FINEST = 1e-4, 1e-10  # the tolerance's factor in each further turn, and its last value
_ROUGH = 1e-5  # a tolerance
_PATIENCE = 200  # other results, after which a probe that is still out counts as failed


class TrackedSearch:
    """Follows an `engine`, to say when it no longer pays.

    Attributes
    ----------
    best : (float, float)
        The violation and the value of its best result.
    tolerance : float
        It has slowed down once its latest results gain less than this share of all that it has
        gained, or of a fit's loss.
    heard_at : int
        How many results the run had when this search last asked or was told.
    """

    def __init__(self, engine: TrustRegion, tolerance: float) -> None:
        self.engine, self.tolerance, self.heard_at = engine, tolerance, 0
        self.first_outputs = engine.outputs
        self.best = self._first = engine.layout.fitness(engine.outputs)
        n, self._n_beside = len(engine.frame), 0
        self._n_ignored, self._window = n - 1, n + 5 if engine.layout.n_residuals else 3 * n + 6
        self._trail: deque[FloatArray] = deque(maxlen=2 * self._window + 3 * engine.most_pending)

    def tell(self, x: FloatArray, outputs: FloatArray | None) -> None:
        """Pass on the outputs of a pending point, or None if it has failed."""
        engine = self.engine
        if engine.pending[x.tobytes()].is_spare:
            self._n_beside = max(self._n_beside, len(engine.pending) - 1)
        with np.errstate(all="ignore"):
            engine.tell(x, outputs)
        self._n_ignored -= 1
        if self._n_ignored < 0:  # the first slopes are no measure of progress
            self._trail.append(engine.outputs)
        if outputs is not None:
            self.best = min(self.best, engine.layout.fitness(outputs))

    def stop_waiting(self, n_evals: int) -> None:
        """Count the pending points as failed, if none has come back for long."""
        if n_evals - self.heard_at > _PATIENCE + 4 * len(self.engine.pending):
            for probe in list(self.engine.pending.values()):
                self.tell(probe.x, None)

    @property
    def may_resume(self) -> bool:
        """Whether another turn could make its answer more exact."""
        return not self.engine.done and self.tolerance > _FINEST

    @property
    def is_rough(self) -> bool:
        """Whether it is only to find out how deep its basin is."""
        return self.tolerance > _ROUGH

    def resume(self) -> None:
        """Give it another turn, in which smaller gains count."""
        self.tolerance *= _FINER
        self._trail.clear()

    def _latest_gain(self, n_windows: int = 1) -> float:
        """Return what the latest results have gained, or infinity if they are too few to say."""
        window, merit = n_windows * self._window + 3 * self._n_beside, self.engine.penalty.merit
        if len(self._trail) < window:
            return math.inf
        return abs(merit(self._trail[-window]) - merit(self._trail[-1]))

    def has_slowed(self) -> bool:
        """Whether it gains next to nothing. It has more time while it stands on a violation."""
        layout = self.engine.layout
        violation, value = layout.fitness(self.engine.outputs)
        size = value if layout.n_residuals else abs(self._first[1] - value)
        gain = self._latest_gain(2 if layout.n_residuals and not self.is_rough else 1)
        return gain <= self.tolerance * size * (1e-3 if violation else 1.0)

    def is_hopeless(self, best: tuple[float, float]) -> bool:
        """Whether the latest results gained little of the gap to another's `best`."""
        if best[0] or not best < self.best:
            return False
        gap = self.engine.penalty.merit(self.engine.outputs) - best[1]
        return self._latest_gain() < _HOPELESS * gap
