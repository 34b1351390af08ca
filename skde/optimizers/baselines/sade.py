"""SaDE: differential evolution that learns which of four strategies to use."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_int
from skde._typing import FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.jit import kernel
from skde.operators.strategies import MAX_PERIOD, StrategyMemory
from skde.operators.streams import Stream, uniform

_FIRST_CR = {"rand_1": 0.5, "rand_to_best_2": 0.5, "rand_2": 0.5, "current_to_rand_1": None}
_CURRENT_TO_RAND_1 = 3

# Each strategy's rows, as places among five random members, the target and the best. A strategy
# with fewer than three differences is filled up with ones that vanish.
_TARGET, _BEST = 5, 6
_ROWS = np.array(
    [
        [0, 1, 2, 0, 0, 0, 0],
        [_TARGET, _BEST, _TARGET, 0, 1, 2, 3],
        [0, 1, 2, 3, 4, 0, 0],
        [_TARGET, 0, _TARGET, 1, 2, 0, 0],
    ]
)


class SaDE(Optimizer):
    """Four strategies, chosen by their recent success, after Qin, Huang and Suganthan (2009).

    They are rand/1/bin, rand-to-best/2/bin (in which the target moves towards the best), rand/2/bin
    and current-to-rand/1, which has no crossover. F is drawn from N(0.5, 0.3), and CR around the
    median of those that succeeded with the same strategy.

    It also takes the arguments of `Optimizer`. The default population is 50, and values out of
    bounds are redrawn. `history_` gains each strategy's probability and mean CR, as in
    ``p_rand_1`` and ``mean_CR_rand_1``.

    Parameters
    ----------
    learning_period : int, default=50
        How many past generations count. Learning starts after that many.

    Examples
    --------
    >>> from skde import SaDE
    >>> sade = SaDE([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> sade.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    boundary: str | None = "resample"
    learning_period: int = 50

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 6, 50

    def _setup(self, population: Population) -> None:
        period = check_int("learning_period", self.learning_period, 1, MAX_PERIOD)
        self._memory = StrategyMemory(_FIRST_CR, period, population.size)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        stream, drawn = population.stream, population.draw(targets, 5)
        strategy, F, CR = self._memory.draw(stream, len(targets))
        rows, weights = _donors(stream, strategy, targets, drawn, population.best(), F)
        return population.trials(targets, rows, weights, CR, strategy=strategy)

    def _adapt(self, population: Population, generation: Generation) -> None:
        self._memory.learn(generation["strategy"], generation["CR"], generation.won)

    def _learned(self) -> Mapping[str, float]:
        return self._memory.columns()


@kernel
def _donors(
    stream: Stream, strategy: IntArray, targets: IntArray, drawn: IntArray, best: int, F: FloatArray
) -> tuple[IntArray, FloatArray]:
    rows, weights = np.empty((len(targets), 7), np.int64), np.empty((len(targets), 3))
    for i in range(len(targets)):
        for column in range(7):
            place = _ROWS[strategy[i], column]
            rows[i, column] = best if place == _BEST else targets[i]
            if place < _TARGET:
                rows[i, column] = drawn[i, place]
        weights[i, 0] = uniform(stream) if strategy[i] == _CURRENT_TO_RAND_1 else F[i]
        weights[i, 1] = weights[i, 2] = F[i]
    return rows, weights
