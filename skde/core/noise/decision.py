"""The last trials of a noisy run with a small budget: those that may change its answer."""

import math
from collections import Counter
from collections.abc import Hashable

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.core.noise.samples import Point, Samples
from skde.core.population import Population
from skde.problem.few_results import Belief, ranking
from skde.problem.identity import point_keys

_LAST_SHARE = 0.2  # of the budget, in which a repeat may go before the algorithm's trial
_WORTHWHILE = 0.02  # a repeat's expected gain, in deviations of the noise
# The model's optimum is sought in draws around the leaders, at these shares of the box.
_DRAWS, _LEADERS, _SPREADS = 200, 3, (0.1, 0.03)


def decision_start(budget: float) -> int:
    """Return the id of the first trial that may go to the decision."""
    return int(budget) - round(_LAST_SHARE * budget)


class Decision:
    """Weighs, by a model of all the results, which point's next result could change the answer."""

    def __init__(self, population: Population, samples: Samples) -> None:
        self._population, self._samples = population, samples
        usable = {key: point for key, point in samples.points.items() if point.is_usable}
        self._keys, self._points = list(usable), list(usable.values())
        self._x = np.array([point.x for point in self._points])
        groups = np.repeat(np.arange(len(usable)), [len(point.rows) for point in self._points])
        rows = np.array([row for point in self._points for row in point.rows.values()])
        self._belief = Belief(population.space, self._x[groups], rows, groups)

    def _merits(self, x: FloatArray) -> tuple[FloatArray, ...]:
        """Return the believed values, their errors, the noise there, and the violations."""
        mean, error, noise = self._belief.at(x)
        return mean[:, 0], error[:, 0], noise[:, 0], self._samples.violations(mean, error, 1.0)

    def optimum(self) -> FloatArray | None:
        """Return an untried point that is expected to beat all that were tried, if there is one."""
        population, space, x = self._population, self._population.space, self._x
        width = np.where(space.categorical, 0, space.high - space.low)
        for spread in _SPREADS:
            mean, error, _, missed = self._merits(x)
            near = np.resize(x[ranking(mean, error, missed)[:_LEADERS]], (_DRAWS, space.n_dims))
            near += spread * width * population.rng.standard_normal(near.shape)
            near = population.folded(near.clip(*population.box) if population.bounded else near)
            x = np.vstack([x, near[population.admits(near)]])
        mean, error, _, missed = self._merits(x)
        best = next((i for i in ranking(mean, error, missed) if population.is_open(x[i])), 0)
        return x[best] if best >= len(self._x) else None

    def most_telling(self, must: bool) -> Point | None:
        """Return the point whose next result is expected to improve the choice most.

        That is the knowledge gradient of Frazier, Powell and Dayanik (2008). Unless it `must`, it
        returns no point whose repeat would gain next to nothing.
        """
        population, (mean, error, noise, missed) = self._population, self._merits(self._x)
        first, second = np.lexsort([mean, missed])[:2]
        gap = np.abs(mean - mean[first])
        gap[first] = gap[second]

        def gain(n_more: FloatArray) -> FloatArray:
            shift = error**2 * np.sqrt(n_more / (n_more * error**2 + noise**2 + 1e-300)) + 1e-300
            z = np.minimum(gap, 30 * shift) / shift
            density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            return np.asarray(shift * (density - z * scipy.special.ndtr(-z)))

        pending = population.pending_points()
        counts = Counter[Hashable](
            point_keys(population.space, np.array(pending)) if pending else ()
        )
        n_waiting = np.array([counts[key] for key in self._keys], np.float64)
        gains = gain(n_waiting + 1) - gain(n_waiting)
        is_open = np.array([population.is_open(x) for x in self._x])
        gains[~is_open | (missed > missed.min())] = -math.inf
        best, least = gains.argmax(), -math.inf if must else _WORTHWHILE * noise[first]
        return self._points[best] if gains[best] > least else None
