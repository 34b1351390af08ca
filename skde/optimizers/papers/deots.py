"""DEOTS: differential evolution with optimal trajectory searching."""

import numpy as np

from skde._checks import check_choice, check_F, check_number
from skde._typing import FloatArray, IntArray
from skde.core import Offspring, Optimizer, Parts, Population, Selection
from skde.operators.jit import lean_kernel
from skde.operators.selection import better

# How many members a donor is built from.
_PARENTS = {"rand/1/bin": 3, "rand/1/exp": 3, "rand/2/bin": 5, "rand/2/exp": 5}


class DEOTS(Optimizer):
    """Classic DE with the best of the random parents as the base, after Jiang et al. (2015).

    Classic DE draws three members and adds the difference of two to the third, the *base*. Making
    the best of the three the base converges faster, and ends in a local optimum more often.

    It also takes the arguments of `Optimizer`. The default population is 100.

    Parameters
    ----------
    strategy : {"rand/1/bin", "rand/1/exp", "rand/2/bin", "rand/2/exp"}, default="rand/1/bin"
        With "rand/1" the base is the best of three members, with "rand/2" the best of five.
    F : float or (low, high), default=(0.0, 1.0)
        The weight of every difference, in (0, 2]. A pair draws it anew for each trial.
    CR : float, default=0.5
        The crossover rate, in [0, 1].

    Notes
    -----
    F is drawn for each trial, the parents differ from the target as in Eq. 1, and crossover always
    takes one coordinate from the donor. Only a strictly better trial replaces its target. The
    paper does not say how bounds are kept.

    References
    ----------
    D. Jiang, L. Li, J. Gong and Z. Fan, "Optimal trajectory searching based differential
    evolution", Int. J. Wireless and Mobile Computing 8(4), 384-393, 2015.

    Examples
    --------
    >>> from skde import DEOTS
    >>> deots = DEOTS([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> deots.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    strategy: str = "rand/1/bin"
    F: float | tuple[float, float] = (0.0, 1.0)
    CR: float = 0.5

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        check_choice("strategy", self.strategy, _PARENTS)
        return _PARENTS[self.strategy] + 1, 100

    def _setup(self, population: Population) -> None:
        self._F = check_F(self.F)
        self._CR = np.array([check_number("CR", self.CR, 0, 1)])

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=Selection(accept_ties=False))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        rows = population.draw(targets, _PARENTS[self.strategy])  # step I
        best_first(rows, population.fitness)  # step II
        F = population.rng.uniform(*self._F, len(targets))
        return population.trials(targets, rows, F, self._CR, self.strategy[-3:])  # step III


@lean_kernel
def best_first(rows: IntArray, fitness: FloatArray) -> None:
    """Swap the best member of each row to the front. The others stay in a random order."""
    for i in range(len(rows)):
        best = 0
        for k in range(1, rows.shape[1]):
            a, b = rows[i, k], rows[i, best]
            best = k if better(fitness[0, a], fitness[1, a], fitness[0, b], fitness[1, b]) else best
        rows[i, 0], rows[i, best] = rows[i, best], rows[i, 0]
