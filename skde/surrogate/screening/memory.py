"""The results that a surrogate is fitted to: a bounded number, however long the run."""

import copy

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.numerics.outputs import stacked
from skde.operators.selection import rank

_LARGEST = 1e100


class ResultMemory:
    """Keeps the best results, which describe the basin, and the latest. The best come first.

    The latest keep the search from trying again what has just gone badly.

    Attributes
    ----------
    outputs : ndarray
        A row for each result, as `skde.numerics.outputs.output_rows` lays it out.
    arrival : ndarray
        How many results came before each.
    outside : ResultMemory or None
        Results beyond the bounds. Models learn from them, but they are neither parents nor best.
    """

    def __init__(self, n_dims: int, n_best: int, n_latest: int, n_objectives: int = 1) -> None:
        self.n_best, self.capacity, self.n_objectives = n_best, n_best + n_latest, n_objectives
        self.x, self.outputs = np.empty((0, n_dims)), np.empty((0, n_objectives + 1))
        self.fitness, self.arrival = np.empty((2, 0)), np.empty(0, np.int64)
        self.n_seen = self.n_equalities = 0
        self.outside: ResultMemory | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def overflowed(self) -> bool:
        """Whether any result has been dropped."""
        return self.n_seen > self.capacity

    @property
    def ages(self) -> IntArray:
        """How many results have come since each."""
        return self.n_seen - 1 - self.arrival

    @property
    def whole(self) -> BoolArray:
        """Which results have not failed, and have reported every output."""
        return (self.fitness[1] < np.inf) & ~np.isnan(self.outputs).any(axis=1)

    def shows_constraints(self) -> bool:
        """Whether some results have reported constraints or were infeasible, and 3 are whole."""
        rows = self.outputs[self.whole, self.n_objectives :]
        return len(rows) >= 3 and (rows.shape[1] > 1 or bool(rows.any()))

    def rows(self) -> FloatArray:
        """Return `outputs` within limits that are safe to fit, and with the objectives summed."""
        objectives, others = np.hsplit(self.outputs.clip(-_LARGEST, _LARGEST), [self.n_objectives])
        return np.column_stack([objectives.sum(axis=1), others])

    def is_flat(self) -> bool:
        """Whether all results are alike, as on a plateau or when all have failed."""
        return bool((self.fitness[:, 0] == self.fitness[:, -1]).all())

    def add(self, x: FloatArray, outputs: FloatArray, violation: FloatArray) -> None:
        """Take in results, in the order of their arrival."""
        x, outputs = np.vstack([self.x, x]), stacked([self.outputs, outputs])
        arrival = np.append(self.arrival, self.n_seen + np.arange(len(violation)))
        fitness = self._fitness(outputs, np.append(self.fitness[1], violation))
        kept = rank(*fitness)
        if len(kept) > self.capacity:
            oldest = np.argsort(arrival[kept[self.n_best :]])[: len(kept) - self.capacity]
            kept = np.delete(kept, self.n_best + oldest)
        self.x, self.outputs, self.fitness = x[kept], outputs[kept], fitness[:, kept]
        self.arrival, self.n_seen = arrival[kept], self.n_seen + len(violation)

    def with_outside(self) -> "ResultMemory":
        """Return a copy for the models, with those outside last. A local model goes without."""
        joined, more = copy.copy(self), self.outside
        if more is None or self.overflowed or not self.whole.any():
            return joined
        if more.outputs.shape[1] == self.outputs.shape[1]:
            joined.x = np.vstack([self.x, more.x])
            joined.outputs = stacked([self.outputs, more.outputs])
            joined.fitness = np.hstack([self.fitness, more.fitness])
        return joined

    def _fitness(self, outputs: FloatArray, violation: FloatArray) -> FloatArray:
        return np.array([outputs[:, 0], violation])
