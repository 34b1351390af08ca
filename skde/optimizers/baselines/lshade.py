"""L-SHADE: success-history adaptation with a shrinking population."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_int, check_number
from skde._typing import IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.adaptation import draw_F_CR, lehmer_mean
from skde.operators.donors import current_to_pbest

_FINAL_SIZE = 4
_TERMINAL = -10.0  # a mean so low that every CR drawn around it is 0


class LSHADE(Optimizer):
    """L-SHADE, after Tanabe and Fukunaga (2014): the winner of the CEC 2014 competition.

    It also takes the arguments of `Optimizer`. The population starts at 18 members per dimension
    and shrinks linearly to 4 as the budget is spent, so give it `max_evals`. `history_` gains
    ``mean_F``, ``mean_CR`` and ``pop_size``.

    Parameters
    ----------
    p : float
        The share of the population that counts as the best.
    memory_size : int
        For how many generations the successful F and CR are remembered.
    archive_rate : float
        The archive's size, as a multiple of the population's.

    Notes
    -----
    A memory slot whose successful CR were all 0 yields 0 until it is next written, as in the
    authors' corrected code. In the paper it stays so for good.

    Examples
    --------
    >>> from skde import LSHADE
    >>> lshade = LSHADE([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> lshade.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    p: float = 0.11
    memory_size: int = 6
    archive_rate: float = 2.6

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return _FINAL_SIZE, 18 * n_dims

    def _setup(self, population: Population) -> None:
        check_number("p", self.p, 0, 1, above=True)
        check_number("archive_rate", self.archive_rate, 0, 10)
        self._memory = np.full((check_int("memory_size", self.memory_size, 1, 10_000), 2), 0.5)
        self._slot = 0
        self._population = population
        population.keep_archive(round(self.archive_rate * population.size))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, n_best = population.stream, max(round(self.p * population.size), 2)
        F, CR = draw_F_CR(stream, len(targets), self._memory)
        rows = current_to_pbest(stream, targets, population.order(), n_best, population.n_archived)
        return population.trials(targets, rows, F, CR)

    def _adapt(self, population: Population, generation: Generation) -> None:
        gain = generation.gain
        if np.count_nonzero(gain):
            CR = lehmer_mean(generation["CR"], gain)
            self._memory[self._slot] = lehmer_mean(generation["F"], gain), CR or _TERMINAL
            self._slot = (self._slot + 1) % len(self._memory)
        first = population.first_size
        size = round(first + (_FINAL_SIZE - first) * population.progress)
        if size < population.size:
            population.resize(size)
            population.keep_archive(round(self.archive_rate * size))

    def _learned(self) -> Mapping[str, float]:
        means, rates = zip(*self._memory.tolist(), strict=True)
        F, CR = sum(means) / len(means), sum(rate for rate in rates if rate > 0) / len(rates)
        return {"mean_F": F, "mean_CR": CR, "pop_size": self._population.size}
