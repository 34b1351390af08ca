"""The non-dominated feasible results of a whole run."""

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray


class ParetoFront:
    """Keeps each result that no other is at least as good as in every objective.

    Attributes
    ----------
    ids : ndarray of shape (n,)
        The trials.
    x : ndarray of shape (n, D)
        Their coordinates.
    objectives : ndarray of shape (n, k)
        Their values, signed so that less is better.
    """

    def __init__(self) -> None:
        self.ids: IntArray = np.empty(0, np.int64)
        self.x, self.objectives = np.empty((0, 0)), np.empty((0, 0))

    def add(self, first_id: int, x: FloatArray, objectives: FloatArray, feasible: BoolArray) -> int:
        """Take in results one by one. Returns the index of the last that joined, or -1."""
        last = -1
        if not len(self.ids):
            self.x, self.objectives = x[:0], objectives[:0]
        for i in np.flatnonzero(feasible).tolist():
            if not (self.objectives <= objectives[i]).all(axis=1).any():
                kept = ~(objectives[i] <= self.objectives).all(axis=1)
                self.ids = np.append(self.ids[kept], first_id + i)
                self.x = np.vstack([self.x[kept], x[i]])
                self.objectives = np.vstack([self.objectives[kept], objectives[i]])
                last = i
        return last
