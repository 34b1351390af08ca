"""NSDE: differential evolution with neighbourhood search."""

import numpy as np

from skde._checks import check_number
from skde._typing import FloatArray, IntArray
from skde.core import Offspring, Optimizer, Population
from skde.operators.jit import kernel
from skde.operators.streams import Stream, cauchy, normal, uniform


class NSDE(Optimizer):
    """Rand/1/bin with both short and long steps, after Yang, He and Yao (2008).

    Each trial draws F from N(0.5, 0.5) or from the standard Cauchy distribution, and CR uniformly.
    It also takes the arguments of `Optimizer`. The default population is 100.

    Parameters
    ----------
    p_normal : float, default=0.5
        The chance that F comes from the normal distribution.

    Examples
    --------
    >>> from skde import NSDE
    >>> nsde = NSDE([(-5, 5)] * 5, max_evals=20_000, random_state=0)
    >>> nsde.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    p_normal: float = 0.5

    def _setup(self, population: Population) -> None:
        self._p_normal = check_number("p_normal", self.p_normal, 0, 1)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        F, CR = _draw(population.stream, len(targets), self._p_normal)
        return population.trials(targets, population.draw(targets, 3), F, CR)


@kernel
def _draw(stream: Stream, n: int, p_normal: float) -> tuple[FloatArray, FloatArray]:
    F, CR = np.empty(n), np.empty(n)
    for i in range(n):
        F[i] = 0.5 + 0.5 * normal(stream) if uniform(stream) < p_normal else cauchy(stream)
        CR[i] = uniform(stream)
    return F, CR
