"""Classic differential evolution."""

import numpy as np

from skde._checks import check_choice, check_F, check_number
from skde._typing import IntArray
from skde.core import Offspring, Optimizer, Parts, Population
from skde.core.parts import FixedStrategy
from skde.operators.donors import BEST, TARGET, fill_rows
from skde.operators.trials import BINOMIAL, EXPONENTIAL

# The rows of ``base + F (a1 - b1) + ...``. A number k stands for the k-th random member.
MUTATIONS = {
    "rand/1": (0, 1, 2),
    "rand/2": (0, 1, 2, 3, 4),
    "best/1": (BEST, 0, 1),
    "best/2": (BEST, 0, 1, 2, 3),
    "current-to-best/1": (TARGET, BEST, TARGET, 0, 1),
    "rand-to-best/1": (0, BEST, 0, 1, 2),
    "rand-to-best/2": (0, BEST, 0, 1, 2, 3, 4),
    "current-to-rand/1": (TARGET, 0, TARGET, 1, 2),
}
STRATEGIES = [f"{mutation}/{crossover}" for mutation in MUTATIONS for crossover in ("bin", "exp")]


class DifferentialEvolution(Optimizer):
    """Differential evolution with a fixed strategy, after Storn and Price (1997).

    It also takes the arguments of `Optimizer`. The default population is 10 members per
    dimension, from 20 to 200.

    Parameters
    ----------
    strategy : str
        A mutation, and "/bin" or "/exp" for the crossover. The mutations are "rand/1", "rand/2",
        "best/1", "best/2", "current-to-best/1", "rand-to-best/1", "rand-to-best/2" and
        "current-to-rand/1". In "rand-to-best" the base is a random member, which moves towards
        the best.
    F : float or (low, high)
        The weight of every difference, in (0, 2]. A pair draws it anew for each trial.
    CR : float
        The crossover rate, in [0, 1].

    Examples
    --------
    >>> from skde import DifferentialEvolution
    >>> de = DifferentialEvolution([(-5, 5)] * 3, strategy="best/2/bin", max_evals=3000)
    >>> de.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    strategy: str = "rand/1/bin"
    F: float | tuple[float, float] = 0.5
    CR: float = 0.9

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        check_choice("strategy", self.strategy, STRATEGIES)
        n_random = max(MUTATIONS[self.strategy[:-4]]) + 1
        return max(n_random + 1, 4), min(max(10 * n_dims, 20), 200)

    def _setup(self, population: Population) -> None:
        mutation, _, crossover = self.strategy.rpartition("/")
        self._crossover = np.array([BINOMIAL if crossover == "bin" else EXPONENTIAL])
        self._pattern = np.array(MUTATIONS[mutation])
        self._rows = np.zeros((population.size, len(self._pattern)), np.int64)
        self._uses_best = BEST in MUTATIONS[mutation]
        low, high = check_F(self.F)
        self._F = np.array([[low]])
        self._dither = (low, high) if low < high else None
        self._CR = np.array([check_number("CR", self.CR, 0, 1)])

    def _make_parts(self, population: Population) -> Parts:
        if self._dither or type(self)._breed is not DifferentialEvolution._breed:
            return Parts()
        return Parts(recipe=FixedStrategy(self._pattern, self._F, self._CR, self._crossover))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        best = population.best() if self._uses_best else 0
        rows = self._rows if targets is population.members else self._rows[: len(targets)]
        fill_rows(rows, population.stream, targets, population.size, self._pattern, best)
        F = population.rng.uniform(*self._dither, len(targets)) if self._dither else self._F
        return population.trials(targets, rows, F, self._CR, self._crossover)
