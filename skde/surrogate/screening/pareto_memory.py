"""The results that the models of several objectives are fitted to."""

import numpy as np

from skde._typing import FloatArray
from skde.surrogate.screening.memory import Memory

_FIRST = 12


class ParetoMemory(Memory):
    """Keeps the results that add most to the front, and the latest, in that order.

    A feasible result's value in `fitness` is its negated margin, as in `operators.dominance`.

    Attributes
    ----------
    objectives : ndarray of shape (n, k)
        The values, signed so that less is better.
    typical : ndarray of shape (k,)
        The upper quartile of the first feasible results.
    """

    def __init__(self, n_dims: int, n_objectives: int, n_best: int, n_latest: int) -> None:
        super().__init__(n_dims, n_best, n_latest)
        self.objectives, self.typical = np.empty((0, n_objectives)), np.zeros(n_objectives)

    @property
    def n_on_front(self) -> int:
        """How many of the first results are feasible, and dominated by no other."""
        return max(int(np.count_nonzero(self.fitness[0] < 0)), int(self.fitness[1, 0] == 0))

    def add_result(self, x: FloatArray, objectives: FloatArray, violation: float) -> None:
        """Take in one result."""
        objectives = np.vstack([self.objectives, objectives])
        fitness = np.tile(np.append(self.fitness[1], violation), (2, 1))
        if (feasible := fitness[1] == 0).any():
            fitness[0, feasible] = -_margins(objectives[feasible])
        if 0 < np.count_nonzero(feasible) <= _FIRST:
            self.typical = np.quantile(objectives[feasible], 0.75, axis=0)
        arrivals = np.append(self._arrival, self.n_seen)
        self.fitness = fitness[:, :-1]
        self.add(x, fitness[:, -1])
        kept = (self._arrival[:, None] == arrivals).argmax(axis=1)
        self.objectives = objectives[kept]

    def is_flat(self) -> bool:
        alike = np.ptp(self.objectives, axis=0).max() == 0 or self.fitness[1, 0] > 0
        return bool(alike and self.fitness[1, 0] == self.fitness[1, -1])


def _margins(objectives: FloatArray) -> FloatArray:
    """Return by how much each row escapes being dominated, on the scale of the middle half.

    Of equal rows, the first does not count the others. The margin of a dominated row is minus the
    least improvement in all objectives that would put it on the front.
    """
    n = len(objectives)
    ordered = np.sort(objectives, axis=0)
    widths = ordered[3 * n // 4] - ordered[0]
    ahead, most = np.zeros((n, n)), np.full((n, n), -np.inf)
    for column in (objectives / np.where(widths > 1e-150, widths, 1)).clip(-1e150, 1e150).T:
        lead = column - column[:, None]
        np.maximum(most, lead, out=most)
        ahead += np.maximum(lead, 0, out=lead) ** 2
    later_twins = np.triu((most == 0) & (most.T == 0))
    return np.where(later_twins, np.inf, np.where(most > 0, ahead, most)).min(axis=1)
