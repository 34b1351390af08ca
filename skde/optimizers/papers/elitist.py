"""Elitist differential evolution. Equation numbers are those of its paper."""

import math
from collections.abc import Mapping

import numpy as np

from skde._checks import check_int, check_number
from skde._typing import FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.adaptation import lehmer_mean
from skde.operators.jit import kernel
from skde.operators.leaders import among_best, current_to_leader, drift
from skde.operators.streams import Stream, below, normal


class ElitistDE(Optimizer):
    """Elitist DE, after Hsieh, Wu and Su: the best members lead both mutation and crossover.

    Each donor moves its target towards one of the best members, and is crossed with another of
    them. It is greedy: a population of ten or so can collapse short of the optimum.

    It also takes the arguments of `Optimizer`. The default population is 100. `history_` gains
    ``mean_F``.

    Parameters
    ----------
    elite : float, default=0.15
        The share of the population that donors move towards: the paper's E.
    partners : float, default=0.25
        The share of the population that donors are crossed with: the paper's C.
    F : float, optional
        The mean around which F is drawn, in (0, 1]. By default it is learned, as in the paper.
    CR : float, default=0.9
        The crossover rate, in [0, 1].
    stall : int, default=50
        After this many generations without a better best, *real-rand* mutation takes over and
        brings in random points: the paper's k.
    escape : int, optional
        How many generations real-rand lasts at a time. By default, as in the paper, it lasts until
        there is a better best, which may be never. On rugged functions 1 often does better.

    Notes
    -----
    The paper is "Elitist Differential Evolution for solving Numerical Optimization Problems". It
    states the switch to real-rand backwards. Its Eq. 11 is read as a move towards the Lehmer mean
    of the successful F. Its table is that of runs with ``boundary=None``.

    Examples
    --------
    >>> from skde import ElitistDE
    >>> de = ElitistDE([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> de.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    elite: float = 0.15
    partners: float = 0.25
    F: float | None = None
    CR: float = 0.9
    stall: int = 50
    escape: int | None = None

    def _setup(self, population: Population) -> None:
        elite = check_number("elite", self.elite, 0, 1, above=True)
        partners = check_number("partners", self.partners, 0, 1, above=True)
        self._n_elite = max(round(elite * population.size), 2)  # none may lead itself
        self._n_partners = max(round(partners * population.size), 1)
        self._CR = np.array([check_number("CR", self.CR, 0, 1)])
        self._stall = check_int("stall", self.stall, 1)
        self._escape = math.inf if self.escape is None else check_int("escape", self.escape, 1)
        self._mean_F = 0.5 if self.F is None else check_number("F", self.F, 0, 1, above=True)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, order, n = population.stream, population.order(), len(targets)
        leaders = other_elites(stream, targets, order, self._n_elite)
        rows = current_to_leader(stream, targets, leaders, population.size)  # Eq. 8
        stalled = population.n_stalled // population.size
        if stalled % (self._stall + self._escape) >= self._stall:  # Eq. 9
            first = population.spare(n)
            population.pool[first : first + n] = population.random_points(n)
            rows[:, 1], rows[:, 2] = np.arange(first, first + n), leaders
        F = normal_F(stream, self._mean_F, n)
        partners = among_best(stream, order, self._n_partners, n)
        return population.trials(targets, rows, F, self._CR, partners=partners)

    def _adapt(self, population: Population, generation: Generation) -> None:
        if self.F is not None:
            return
        successful = lehmer_mean(generation["F"], generation.won)
        self._mean_F = drift(population.stream, self._mean_F, successful, 0.5, 1.0)  # Eq. 11

    def _learned(self) -> Mapping[str, float]:
        return {"mean_F": self._mean_F}


@kernel
def other_elites(stream: Stream, targets: IntArray, order: IntArray, n_elite: int) -> IntArray:
    """Draw for each target one of the best `n_elite` members, other than itself."""
    leaders = targets.copy()
    for i in range(len(targets)):
        while leaders[i] == targets[i]:
            leaders[i] = order[below(stream, n_elite)]
    return leaders


@kernel
def normal_F(stream: Stream, mean: float, n: int) -> FloatArray:
    """Draw `n` values by Eq. 10: again while not positive, and cut at 1."""
    F = np.zeros(n)
    for i in range(n):
        while F[i] <= 0.0:
            F[i] = min(mean + 0.1 * normal(stream), 1.0)
    return F
