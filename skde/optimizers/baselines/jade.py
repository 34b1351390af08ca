"""JADE: adaptive differential evolution with an optional archive."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_bool, check_number
from skde._typing import IntArray
from skde.core import Generation, Offspring, Optimizer, Parts, Population, Selection
from skde.operators.adaptation import draw_F_CR, lehmer_mean, weighted_mean
from skde.operators.donors import current_to_pbest


class JADE(Optimizer):
    """Current-to-pbest/1/bin with learned F and CR, after Zhang and Sanderson (2009).

    It also takes the arguments of `Optimizer`. The default population is the paper's: 30 members
    up to 10 dimensions, 400 from 100 on, and 100 between. `history_` gains ``mean_F`` and
    ``mean_CR``.

    Parameters
    ----------
    p : float
        The share of the population that counts as the best.
    c : float
        The learning rate of the two means.
    archive : bool
        Whether beaten members are kept, to end a difference.

    Examples
    --------
    >>> from skde import JADE
    >>> jade = JADE([(-5, 5)] * 5, max_evals=5000, random_state=0)
    >>> jade.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    p: float = 0.05
    c: float = 0.1
    archive: bool = True

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, 30 if n_dims <= 10 else 100 if n_dims < 100 else 400

    def _setup(self, population: Population) -> None:
        p = check_number("p", self.p, 0, 1, above=True)
        check_number("c", self.c, 0, 1)
        population.keep_archive(population.size if check_bool("archive", self.archive) else 0)
        self._n_best = max(round(p * population.size), 1)
        self._means = np.array([[0.5, 0.5]])

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=Selection(accept_ties=False))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, order = population.stream, population.order()
        F, CR = draw_F_CR(stream, len(targets), self._means)
        rows = current_to_pbest(stream, targets, order, self._n_best, population.n_archived)
        return population.trials(targets, rows, F, CR)

    def _adapt(self, population: Population, generation: Generation) -> None:
        won, means = generation.won, self._means[0]
        if np.count_nonzero(won):
            means[0] += self.c * (lehmer_mean(generation["F"], won) - means[0])
            means[1] += self.c * (weighted_mean(generation["CR"], won) - means[1])

    def _learned(self) -> Mapping[str, float]:
        return {"mean_F": self._means[0, 0], "mean_CR": self._means[0, 1]}
