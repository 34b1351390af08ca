"""The results that a surrogate is fitted to: a bounded number, however long the run."""

import numpy as np

from skde._typing import FloatArray
from skde.operators.selection import rank


class Memory:
    """Keeps the best results and the latest, best first.

    The best describe the basin. The latest keep the search from retrying what just went badly.
    """

    def __init__(self, n_dims: int, n_best: int, n_latest: int) -> None:
        self.n_best, self.capacity = n_best, n_best + n_latest
        self.x, self.fitness = np.empty((0, n_dims)), np.empty((2, 0))
        self.n_seen = 0
        self._arrival = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def overflowed(self) -> bool:
        """Whether any result has been dropped."""
        return self.n_seen > self.capacity

    @property
    def n_stalled(self) -> int:
        """How many results have come since the best."""
        return self.n_seen - 1 - int(self._arrival[0]) if len(self) else 0

    def is_flat(self) -> bool:
        """Whether all results are alike, as on a plateau or when all have failed."""
        return bool((self.fitness[:, 0] == self.fitness[:, -1]).all())

    def add(self, x: FloatArray, fitness: FloatArray) -> None:
        """Take in one result: a point, and its value and violation."""
        points, fitness = np.vstack([self.x, x]), np.column_stack([self.fitness, fitness])
        arrival = np.append(self._arrival, self.n_seen)
        kept = rank(*fitness)
        if len(kept) > self.capacity:
            kept = np.delete(kept, self.n_best + arrival[kept[self.n_best :]].argmin())
        self.x, self.fitness, self._arrival = points[kept], fitness[:, kept], arrival[kept]
        self.n_seen += 1
