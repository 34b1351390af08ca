"""A model of the objective that scores trials. It is fitted anew for every pick."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.numerics.acquisition import isolated_failures, log_expected_improvement, warp
from skde.numerics.embedding import Embedding
from skde.numerics.gaussian_process import MaternProcess, prior_for, tune
from skde.surrogate.screening.memory import ResultMemory

# Takes points, and returns the logarithm of how much each is worth evaluating.
Scorer = Callable[[FloatArray], FloatArray]

_LENGTH_SCALE = 0.2  # of the cube's diagonal, before any result is known
_CATEGORY_SCALE = 2.5  # times that: what holds for one category mostly holds for the others

# The prior mean, in standard deviations of the warped values. Results come from the better places,
# so an unknown place is likely worse, and worse still near the ends of a continuous range.
_PESSIMISM, _BOWL = 0.6, 0.4

# The weight of the model's uncertainty. It falls over the last picks, since fewer and fewer are
# left to use what exploring would find.
_FIRST_EXPLORATION, _LAST_EXPLORATION, _LAST_PICKS = 2.2, 0.8, 30
_LOCAL_EXPLORATION = 0.5

_ISOLATED_NOISE = 4.0  # of a failure among successes, in variances of the signal: it counts little
_GROWTH, _MOST_UNTUNED = 1.15, 20  # of the results, before the length scales are tuned again


class Surrogate:
    """Works on points as `to_centred` makes them, and keeps its length scales between fits.

    `levels` and `categorical` are as in a space, with 1 level for every fixed coordinate.
    """

    def __init__(self, levels: IntArray, categorical: BoolArray) -> None:
        self.levels, self.categorical = levels, categorical
        self.n_free = max(int(np.count_nonzero(levels != 1)), 1)
        scale = _LENGTH_SCALE * math.sqrt(self.n_free)
        self._prior = prior_for(scale * np.where(categorical, _CATEGORY_SCALE, 1))
        self._bowl = (levels == 0) * (_BOWL / math.sqrt(np.count_nonzero(levels == 0) or 1))
        self._thetas: list[FloatArray] = []
        self._tune_at = 0.0

    def fit(
        self, n_seen: int, z: FloatArray, owner: IntArray, y: FloatArray, failed: BoolArray
    ) -> list[MaternProcess]:
        """Return a process for each row of `y`, which holds values at the first rows of `z`."""
        n, noise = len(failed), np.zeros(len(z))
        noise[:n] = _ISOLATED_NOISE * isolated_failures(z[:n], failed)
        if len(self._thetas) != len(y):
            self._thetas, self._tune_at = [self._prior] * len(y), 0.0
        if n_seen >= self._tune_at:
            self._tune_at = min(_GROWTH * n_seen, n_seen + _MOST_UNTUNED)
            for j, values in enumerate(y):
                process = partial(MaternProcess, z[:n], values, owner, extra_noise=noise[:n])
                self._thetas[j] = tune(process, self._thetas[j], self._prior)
        pairs = zip(y, self._thetas, strict=True)
        return [MaternProcess(z, values, owner, theta, noise) for values, theta in pairs]

    def scorer(
        self,
        memory: ResultMemory,
        known: FloatArray,
        n_left: float,
        rivals: FloatArray | None = None,
    ) -> Scorer:
        """Return a function that scores points by their expected improvement.

        `known` holds the points of `memory`, then those whose results are awaited. `n_left` is
        the number of trials still to be asked, infinite if there is no budget. An improvement is
        one on the `rivals`, which by default are the known points.
        """
        n, local = len(memory), memory.overflowed
        embed = Embedding(known, self.categorical)
        if local:
            embed.focus(known[: memory.n_best], self.levels)
        prior, failed = self.prior_mean(known, local), memory.fitness[1] == math.inf
        y = warp(memory.fitness) - prior[:n]
        (model,) = self.fit(memory.n_seen, embed(known), embed.owner, y[None], failed)
        # The best result may be luck, or about to be beaten by a pending trial.
        best = (model.means() + prior).min()
        if rivals is not None:
            best = (model.predict(embed(rivals))[0] + self.prior_mean(rivals, local)).min()
        time_left = min(n_left / _LAST_PICKS, 1.0) if n_left < math.inf else 0.5
        weight = _LAST_EXPLORATION + time_left * (_FIRST_EXPLORATION - _LAST_EXPLORATION)
        weight = _LOCAL_EXPLORATION if local else weight

        def score(points: FloatArray) -> FloatArray:
            mean, deviation = model.predict(embed(points))
            mean += self.prior_mean(points, local)
            return log_expected_improvement(mean, weight * deviation, best)

        return score

    def prior_mean(self, points: FloatArray, local: bool = False) -> FloatArray:
        """Return the warped values that are expected before any result."""
        if local:
            return np.full(len(points), _PESSIMISM)
        height = np.minimum(4 * points * points, 1) - 1 / 3  # 0 on average over the cube
        return _PESSIMISM + np.where(np.isnan(points), 0, height) @ self._bowl
