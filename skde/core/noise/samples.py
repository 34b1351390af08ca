"""The results that a noisy run chooses its repeats from, gathered by point."""

import itertools
import math
from collections.abc import Hashable

import numpy as np

from skde._typing import FloatArray
from skde.numerics.pareto import count_dominating
from skde.problem import noise

_KEPT, _KEPT_REPEATED = 200, 100  # points, so that memory does not grow with the run


class Point:
    """A point and its results. `output_rows` describes a row.

    Attributes
    ----------
    asked : set of int
        The ids of its trials, pending ones included where they are known.
    rows : dict
        The result of each trial that succeeded.
    picked_by : int or None
        Its first trial, unless it was nominated untried. That result may be lucky.
    level : ndarray
        The mean of the other results if there are any, or else that one.
    """

    def __init__(self, x: FloatArray) -> None:
        self.x, self.level = x, np.empty(0)
        self.asked: set[int] = set()
        self.rows: dict[int, FloatArray] = {}
        self.picked_by: int | None = None
        self.n_fresh = self.n_failed = 0

    @property
    def is_usable(self) -> bool:
        """Whether it has a result, and does not mostly fail."""
        return len(self.rows) >= max(self.n_failed, 1)

    @property
    def n_repeats(self) -> int:
        """How many trials it was given on purpose."""
        return len(self.asked) - (self.picked_by is not None)

    def fresh(self, most: int | None = None) -> FloatArray:
        """Return its results without that of `picked_by`, or the latest `most` of them."""
        latest = itertools.islice(reversed(self.rows.items()), most)
        return np.array([row for i, row in latest if i != self.picked_by])


class Samples:
    """Keeps the points that may matter. Ids are negative for results that were added."""

    def __init__(self, n_objectives: int, equality_tol: float) -> None:
        self.n_objectives, self._tolerance = n_objectives, equality_tol
        self.points: dict[Hashable, Point] = {}
        self.repeated: dict[Point, None] = {}  # in the order of their latest repeats
        self._deviation: FloatArray | None = None
        self._width, self._n_equalities = n_objectives + 1, 0
        self._n_ties, self.varies, self._telling_tie = 0, False, False

    @property
    def is_clean(self) -> bool:
        """Whether the objective seems to have no noise."""
        return not self.varies and self._n_ties >= (2 if self._telling_tie else noise.ENOUGH_TIES)

    def point(self, key: Hashable, x: FloatArray) -> Point:
        """Return the point with this key, which is made if it is new."""
        if key not in self.points:
            if len(self.points) >= 2 * (_KEPT + _KEPT_REPEATED):
                self._forget()
            self.points[key] = Point(x.copy())
        return self.points[key]

    def expect(self, n_constraints: int, n_equalities: int) -> None:
        """Make room for these. Results that were added, or failed, may have had none."""
        width = self.n_objectives + 1 + n_constraints + n_equalities
        if width > self._width:
            self._n_equalities = n_equalities
            self._widen(width)

    def _widen(self, width: int) -> None:
        extra, self._width, self._deviation = np.zeros(width - self._width), width, None
        for point in self.points.values():
            point.level = np.append(point.level, extra)
            point.rows = {i: np.append(row, extra) for i, row in point.rows.items()}

    def add(self, point: Point, trial_id: int, row: FloatArray) -> None:
        """Take in one result."""
        if not point.asked:
            point.picked_by = trial_id
        point.asked.add(trial_id)
        if row[self.n_objectives] == math.inf:
            point.n_failed += 1
            return
        if point.rows:
            self._compare(point, row)
        point.rows[trial_id] = row
        point.n_fresh += trial_id != point.picked_by
        if len(point.rows) == 1 or (point.n_fresh == 1 and trial_id != point.picked_by):
            point.level = row
        elif trial_id != point.picked_by:
            point.level = point.level + (row - point.level) / point.n_fresh

    def _compare(self, point: Point, row: FloatArray) -> None:
        """Learn about the noise from a repeat."""
        self.repeated.pop(point, None)
        self.repeated[point], self._deviation = None, None
        self.varies = self.varies or bool((row != point.level).any())
        if not self.varies:
            self._n_ties += 1
            values = [other.level[0] for other in self.points.values() if other.rows]
            self._telling_tie |= noise.tie_is_telling(row[0], values)

    def _forget(self) -> None:
        """Keep the best points, the latest repeated ones, and those that await a result."""
        self.repeated = dict.fromkeys(list(self.repeated)[-_KEPT_REPEATED:])
        kept = {*self.repeated, *self.ranked()[:_KEPT], *list(self.points.values())[-2:]}
        self.points = {k: p for k, p in self.points.items() if p in kept}

    # Judging points

    def deviation(self) -> FloatArray:
        """Return the noise's standard deviation in each column, near the latest repeats."""
        if self._deviation is None:
            latest = list(self.repeated)[-noise.POOLED_POINTS :]
            groups = [point.fresh(noise.POOLED_ROWS) for point in latest if point.n_fresh > 1]
            groups = groups or [np.array(list(point.rows.values())) for point in latest]
            self._deviation = noise.pooled_deviation(groups) if groups else np.zeros(self._width)
        return self._deviation

    def judge(self, points: list[Point], caution: float) -> tuple[FloatArray, ...]:
        """Return the points' objectives, the errors of these, and their violations."""
        means = np.array([point.level for point in points])
        counts = np.array([max(point.n_fresh, 1) for point in points])
        errors, k = self.deviation() / np.sqrt(counts)[:, None], self.n_objectives
        return means[:, :k], errors[:, :k], self.violations(means, errors, caution)

    def violations(self, means: FloatArray, errors: FloatArray, caution: float) -> FloatArray:
        """Return the violation of each row of means, as `noise.mean_violation` does."""
        k, n_equalities = self.n_objectives, self._n_equalities
        return noise.mean_violation(means, errors, caution, k, n_equalities, self._tolerance)

    def ranked(self) -> list[Point]:
        """Return the usable points, best first. With several objectives, the least dominated."""
        points = [point for point in self.points.values() if point.is_usable]
        if not points:
            return []
        values, _, violations = self.judge(points, caution=1.5)
        scores = values[:, 0] if self.n_objectives == 1 else count_dominating(values, violations)
        return [points[i] for i in np.lexsort([scores, violations])]
