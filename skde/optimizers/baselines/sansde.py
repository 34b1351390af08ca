"""SaNSDE: NSDE's two distributions of F, with the self-adaptation of SaDE."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_int
from skde._typing import FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.adaptation import normal_CR
from skde.operators.jit import kernel, lean_kernel
from skde.operators.streams import Stream, cauchy, normal, uniform

_CR_LIFE, _CR_PERIOD = 5, 25  # generations between new draws of CR, and between updates of its mean
_LEAST = 0.01  # an option with no chance at all could never come back


class SaNSDE(Optimizer):
    """Learned choices of mutation, of F's distribution and of CR, after Yang, Tang and Yao (2008).

    A trial is rand/1 or current-to-best/1, with F from N(0.5, 0.3) or the standard Cauchy
    distribution. Each member keeps a CR for 5 generations, drawn around a mean that is set every
    25 to that of the successful CRs, weighted by their gains.

    It also takes the arguments of `Optimizer`. The default population is 100. `history_` gains
    ``p_rand_1``, ``p_normal`` and ``mean_CR``.

    Parameters
    ----------
    learning_period : int, default=50
        The generations between updates of the two probabilities, which stay within 0.01 and 0.99.

    Examples
    --------
    >>> from skde import SaNSDE
    >>> sansde = SaNSDE([(-5, 5)] * 5, max_evals=20_000, random_state=0)
    >>> sansde.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    learning_period: int = 50

    def _setup(self, population: Population) -> None:
        check_int("learning_period", self.learning_period, 1)
        self._n_generations = 0
        self._p = np.full(2, 0.5)  # of the first option in each choice: rand/1, and a normal F
        self._counts = np.zeros((2, 2, 2))  # by choice and option: successes and trials
        self._mean_CR = 0.5
        self._gains = np.zeros(2)  # the sums of gain times CR, and of gain
        self._CR = _draw_CR(population.stream, population.size, self._mean_CR)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        drawn, best = population.draw(targets, 3), population.best()
        rows, F, options = _donors(population.stream, targets, drawn, best, self._p)
        return population.trials(targets, rows, F, self._CR[targets], options=options)

    def _adapt(self, population: Population, generation: Generation) -> None:
        options, CR = generation["options"], generation["CR"]
        _count(self._counts, self._gains, options, CR, generation.won, generation.gain)
        self._n_generations += 1
        if self._n_generations % self.learning_period == 0:
            for choice, (successes, trials) in enumerate(self._counts.transpose(0, 2, 1)):
                rates = successes / np.maximum(trials, 1)
                if rates.any():
                    self._p[choice] = min(max(rates[0] / rates.sum(), _LEAST), 1 - _LEAST)
            self._counts[:] = 0
        if self._n_generations % _CR_PERIOD == 0:
            if self._gains[1] > 0:
                self._mean_CR = self._gains[0] / self._gains[1]
            self._gains[:] = 0
        if self._n_generations % _CR_LIFE == 0:
            self._CR = _draw_CR(population.stream, population.size, self._mean_CR)

    def _learned(self) -> Mapping[str, float]:
        return {"p_rand_1": self._p[0], "p_normal": self._p[1], "mean_CR": self._mean_CR}


@kernel
def _draw_CR(stream: Stream, n: int, mean: float) -> FloatArray:
    CR = np.empty(n)
    for i in range(n):
        CR[i] = normal_CR(stream, mean, 0.1)
    return CR


@kernel
def _donors(
    stream: Stream, targets: IntArray, drawn: IntArray, best: int, p: FloatArray
) -> tuple[IntArray, FloatArray, IntArray]:
    n = len(targets)
    rows, F, options = np.empty((n, 5), np.int64), np.empty(n), np.empty((n, 2), np.int64)
    for i in range(n):
        greedy, long_step = uniform(stream) >= p[0], uniform(stream) >= p[1]
        options[i, 0], options[i, 1] = greedy, long_step
        F[i] = cauchy(stream) if long_step else 0.5 + 0.3 * normal(stream)
        # In rand/1 the first difference vanishes.
        rows[i, 0] = rows[i, 2] = targets[i] if greedy else drawn[i, 0]
        rows[i, 1] = best if greedy else drawn[i, 0]
        rows[i, 3], rows[i, 4] = drawn[i, 1], drawn[i, 2]
    return rows, F, options


@lean_kernel
def _count(
    counts: FloatArray,
    gains: FloatArray,
    options: IntArray,
    CR: FloatArray,
    won: FloatArray,
    gain: FloatArray,
) -> None:
    for i in range(len(won)):
        for choice in range(2):
            counts[choice, options[i, choice], 0] += won[i]
            counts[choice, options[i, choice], 1] += 1
        gains[0] += gain[i] * CR[i]
        gains[1] += gain[i]
