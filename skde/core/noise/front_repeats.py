"""The repeats of a noisy run with several objectives, whose front is to rest on means."""

import math

import numpy as np

from skde._typing import FloatArray
from skde.core.noise.repeats import Repeats
from skde.core.noise.samples import Point
from skde.core.population import Population
from skde.numerics.pareto import count_dominating

_FIRST, _EVERY = 12, 8  # trials before the first repeat, and for each one after it
_LAST_SHARE = 0.2  # of the budget


class FrontRepeats(Repeats):
    """Repeats points that seem to be on the front, spread along it, until each has enough."""

    def propose(self, population: Population, must: bool) -> FloatArray | None:
        now, last = population.n_asked, self._last_start(population)
        if self.samples.is_clean:
            due = now == last
        else:
            due = must or now >= last or (now >= _FIRST and now % (2 * _EVERY) < 2)
        point = self._next_point(now, now >= last, population.budget - now) if due else None
        return self._hand_out(population, point, must)

    def batch_limit(self, population: Population) -> float:
        wait = self._last_start(population) - population.n_asked
        return wait if wait > 0 else math.inf

    def _last_start(self, population: Population) -> float:
        budget = population.budget
        return budget if budget == math.inf else budget - int(_LAST_SHARE * budget)

    def _next_point(self, now: int, last: bool, n_left: float) -> Point | None:
        points = self.samples.ranked()
        if not points:
            return None
        values, errors, violations = self.samples.judge(points, 0.0)
        counts = np.array([point.n_repeats for point in points])
        enough = max(round(now**0.25) - 1, 2) if last else 2
        # A single result is on the front partly by luck, so it counts for less than it claims.
        doubted = values + errors * (counts == 0)[:, None]
        depth = count_dominating(doubted, violations) + len(points) * (violations > 0)
        near = depth <= np.sort(depth)[min(len(points) // 10, 20)]
        begun = np.flatnonzero((counts > 0) & (counts < enough) & (near | (counts == 1)))
        if len(begun):
            return points[begun[counts[begun].argmin()]]
        new, old = np.flatnonzero(near & (counts == 0)), np.flatnonzero(near & (counts > 0))
        if len(old) and (not len(new) or n_left < enough):
            return points[old[counts[old].argmin()]]
        if not len(old):
            return points[new[0]]
        spans = np.ptp(values[near], axis=0)
        unit = values / np.where(spans > 0, spans, 1)
        gaps = np.abs(unit[new, None] - unit[old]).sum(axis=2).min(axis=1)
        return points[new[(gaps / (1 + depth[new])).argmax()]]
