"""A model of the objective that scores candidates, put together anew for every pick."""

import math
from collections.abc import Callable

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.numerics.gaussian_process import GaussianProcess, prior_for, tune
from skde.surrogate.screening.acquisition import isolated_failures, log_expected_improvement, warp
from skde.surrogate.screening.embedding import Embedding
from skde.surrogate.screening.memory import Memory

_LENGTH_SCALE = 0.2  # of the cube's diagonal, before any result is known
_CATEGORY_SCALE = 2.5  # times that: what holds for one category mostly holds for the others

# In standard deviations of the warped values.
_PESSIMISM = 0.6  # the results come from the better places, so an unknown one is likely worse
_BOWL = 0.4  # and worse still near the ends of a continuous range

# The weight of the model's uncertainty falls over the last picks, as ever fewer are left to make
# use of what an experiment shows.
_FIRST_EXPLORATION, _LAST_EXPLORATION, _LAST_PICKS = 2.2, 0.8, 30
_LOCAL_EXPLORATION = 0.5

ISOLATED_NOISE = (
    4.0  # times the signal's variance: the successes around an isolated failure overrule it
)
GROWTH, MOST_UNTUNED = 1.15, 20  # when the length scales are tuned again


class Surrogate:
    """Works on snapped points of the cube from -1/2 to 1/2, and carries its length scales along.

    `levels` and `categorical` are as in a space, with 1 level for every fixed coordinate.
    """

    def __init__(self, levels: IntArray, categorical: BoolArray) -> None:
        self.levels, self.categorical = levels, categorical
        self.n_free = max(int(np.count_nonzero(levels != 1)), 1)
        scale = _LENGTH_SCALE * math.sqrt(self.n_free)
        self.theta = self._prior = prior_for(scale * np.where(categorical, _CATEGORY_SCALE, 1))
        self._bowl = (levels == 0) * (_BOWL / math.sqrt(np.count_nonzero(levels == 0) or 1))
        self._tune_at = 0.0

    def scorer(
        self, memory: Memory, known: FloatArray, n_left: float
    ) -> Callable[[FloatArray], FloatArray]:
        """Return a function that scores points: the higher, the more worth evaluating.

        `known` holds the points of `memory`, then those whose results are awaited. `n_left` is
        the number of trials still to be asked, infinite if there is no budget.
        """
        n, local = len(memory), memory.overflowed
        embed = Embedding(known, self.categorical)
        if local:
            embed.focus(known[: memory.n_best], self.levels)
        z, prior = embed(known), self._prior_mean(known, local)
        y = warp(memory.fitness) - prior[:n]
        extra_noise = np.zeros(len(known))
        extra_noise[:n] = ISOLATED_NOISE * isolated_failures(z[:n], memory.fitness[1] == math.inf)
        if memory.n_seen >= self._tune_at:
            self.theta = tune(z[:n], y, embed.owner, self.theta, self._prior, extra_noise[:n])
            self._tune_at = min(GROWTH * memory.n_seen, memory.n_seen + MOST_UNTUNED)
        model = GaussianProcess(z, y, embed.owner, self.theta, extra_noise)
        # The least prediction, not the least result: that may be luck, or about to be beaten.
        best = (model.means() + prior).min()
        time_left = min(n_left / _LAST_PICKS, 1.0) if n_left < math.inf else 0.5
        exploration_weight = (
            _LOCAL_EXPLORATION
            if local
            else _LAST_EXPLORATION + time_left * (_FIRST_EXPLORATION - _LAST_EXPLORATION)
        )

        def score(points: FloatArray) -> FloatArray:
            mean, deviation = model.predict(embed(points))
            mean += self._prior_mean(points, local)
            return log_expected_improvement(mean, exploration_weight * deviation, best)

        return score

    def _prior_mean(self, points: FloatArray, local: bool) -> FloatArray:
        if local:
            return np.full(len(points), _PESSIMISM)
        height = np.minimum(4 * points * points, 1) - 1 / 3  # 0 on average over the cube
        return _PESSIMISM + np.where(np.isnan(points), 0, height) @ self._bowl
