"""MDE_pBX: the best of a random group leads, and the best members join in crossover."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_number
from skde._typing import IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.adaptation import draw_F_CR
from skde.operators.jit import kernel
from skde.operators.leaders import current_to_leader, drift, pbest_partners, power_mean
from skde.operators.streams import Stream, below


class MDEpBX(Optimizer):
    """DE in which good members lead both mutation and crossover, after Islam et al. (2012).

    Each donor moves its target towards the best of a random group (current-to-gr_best/1). It is
    then crossed with one of the best members, and not with its target (p-best crossover).

    It also takes the arguments of `Optimizer`. The default population is 100. Crossover grows
    greedier as the budget is spent, so give it `max_evals`. `history_` gains ``mean_F`` and
    ``mean_CR``.

    Parameters
    ----------
    q : float, default=0.15
        The share of the population in each random group.

    Notes
    -----
    It follows the description by Hsieh, Chiu and Yen (2014), which leaves two things open. F and
    CR are brought into range as in `JADE`. The mean CR starts at 0.6, and moves up to a tenth of
    the way to the successful values in a generation.

    Examples
    --------
    >>> from skde import MDEpBX
    >>> mde = MDEpBX([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> mde.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    q: float = 0.15

    def _setup(self, population: Population) -> None:
        self._group = max(round(check_number("q", self.q, 0, 1, above=True) * population.size), 1)
        self._means = np.array([[0.5, 0.6]])

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, order, n = population.stream, population.order(), len(targets)
        F, CR = draw_F_CR(stream, n, self._means)
        leaders = best_of_groups(stream, order, self._group, n)
        rows = current_to_leader(stream, targets, leaders, population.size)
        partners = pbest_partners(stream, order, population.progress, n)
        return population.trials(targets, rows, F, CR, partners=partners)

    def _adapt(self, population: Population, generation: Generation) -> None:
        stream, won, means = population.stream, generation.won, self._means[0]
        means[0] = drift(stream, means[0], power_mean(generation["F"], won), 0.0, 0.2)
        means[1] = drift(stream, means[1], power_mean(generation["CR"], won), 0.0, 0.1)

    def _learned(self) -> Mapping[str, float]:
        return {"mean_F": self._means[0, 0], "mean_CR": self._means[0, 1]}


@kernel
def best_of_groups(stream: Stream, order: IntArray, group: int, n: int) -> IntArray:
    """Draw `n` times the best of `group` different members."""
    leaders = np.empty(n, np.int64)
    for i in range(n):
        # Going down the ranking, the group holds each member with chance group / (members left).
        place = 0
        while below(stream, len(order) - place) >= group:
            place += 1
        leaders[i] = order[place]
    return leaders
