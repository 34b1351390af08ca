"""The results of a noisy run, gathered by point."""

import itertools
import math
from collections.abc import Hashable

import numpy as np

from skde._typing import FloatArray
from skde.numerics.pareto import count_dominating
from skde.space import Space

_LARGEST = 1e300  # results are clipped to this, so that their sums stay finite
_KEPT, _KEPT_REPEATED = 200, 100  # points, so that memory does not grow with the run
_POOLED, _POOLED_ROWS = (
    8,
    30,
)  # the latest repeated points, and results of each, that show the noise
_ENOUGH_TIES = 30  # identical repeats that rule noise out even where values often coincide


def key_of(space: Space, x: FloatArray) -> bytes:
    """Return what tells points apart. Named parameters lose their last bits in a journal."""
    if space.named:
        x = np.rint((space.snap(x[None]) if space.discrete else x) * 2.0**42)
    return x.tobytes()


def lay_out(
    objectives: FloatArray, violation: FloatArray, constraints: FloatArray, equalities: FloatArray
) -> FloatArray:
    """Return a row for each result: objectives, handicap, constraints and equalities.

    The handicap is infinite for a failure, and otherwise a violation that was told as one number.
    """
    k = objectives.shape[1]
    rows = np.concatenate([objectives, violation[:, None], constraints, equalities], axis=1)
    if not np.abs(rows).max() <= _LARGEST:
        rows = np.where(np.isnan(rows), 0.0, rows).clip(-_LARGEST, _LARGEST)
    if rows.shape[1] > k + 1:
        explained = constraints.clip(0).sum(axis=1) + np.abs(equalities).sum(axis=1)
        rows[violation <= (1 + 1e-9) * explained, k] = 0.0
    rows[violation == math.inf, k] = math.inf
    return rows


class Point:
    """A point and its results. `lay_out` describes a row.

    Attributes
    ----------
    asked : set of int
        The ids of its trials, pending ones included where they are known.
    rows : dict
        The result of each trial that succeeded.
    picked_by : int or None
        The trial whose result drew attention to the point, and so flatters it.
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
        """Return the results that did not draw attention to it, or the latest `most` of them."""
        latest = itertools.islice(reversed(self.rows.items()), most)
        return np.array([row for i, row in latest if i != self.picked_by])

    def measurements(self, trial_id: int) -> FloatArray:
        """Return the results of the successive trials around `trial_id`, but for the first."""
        while trial_id - 1 in self.asked:
            trial_id -= 1
        rows = []
        while (trial_id := trial_id + 1) in self.asked:
            rows += [self.rows[trial_id]] if trial_id in self.rows else []
        return np.array(rows)


class Samples:
    """Keeps the points that may matter. Ids are negative for results that were added."""

    def __init__(self, n_objectives: int, equality_tol: float) -> None:
        self.n_objectives, self._tolerance = n_objectives, equality_tol
        self.points: dict[Hashable, Point] = {}
        self.repeated: dict[Point, None] = {}  # in the order of their latest repeats
        self._deviation: FloatArray | None = None
        self._width, self._n_equalities = n_objectives + 1, 0
        self._n_ties, self._varies, self._telling_tie = 0, False, False

    @property
    def is_clean(self) -> bool:
        """Whether the objective seems to have no noise."""
        return not self._varies and self._n_ties >= (2 if self._telling_tie else _ENOUGH_TIES)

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
        self._varies = self._varies or bool((row != point.level).any())
        if not self._varies:
            self._n_ties += 1
            # Counts and other coarse values can come out the same by chance.
            values = [other.level[0] for other in self.points.values() if other.rows]
            self._telling_tie |= len(set(values)) > max(0.9 * len(values), 3) and row[0] % 1 != 0

    def _forget(self) -> None:
        """Keep the best points, the latest repeated ones, and those that await a result."""
        self.repeated = dict.fromkeys(list(self.repeated)[-_KEPT_REPEATED:])
        kept = {*self.repeated, *self.ranked()[:_KEPT], *list(self.points.values())[-2:]}
        self.points = {k: p for k, p in self.points.items() if p in kept}

    # Judging points

    def deviation(self) -> FloatArray:
        """Return the noise's standard deviation in each column, near the latest repeats."""
        if self._deviation is None:
            latest = list(self.repeated)[-_POOLED:]
            groups = [point.fresh(_POOLED_ROWS) for point in latest if point.n_fresh > 1]
            groups = groups or [np.array(list(point.rows.values())) for point in latest]
            self._deviation = pooled_deviation(groups) if groups else np.zeros(self._width)
        return self._deviation

    def violation(
        self, means: FloatArray, errors: FloatArray | None = None, caution: float = 0.0
    ) -> FloatArray:
        """Return the violation of mean rows, with `caution` errors added to each constraint.

        An equality is met if its mean is within two errors of the tolerance.
        """
        errors = np.zeros_like(means) if errors is None else errors
        first, last = self.n_objectives + 1, self._width - self._n_equalities
        above = (means + caution * errors)[..., first:last]
        apart = (np.abs(means) - 2 * errors)[..., last:] - self._tolerance
        return means[..., first - 1] + above.clip(0).sum(axis=-1) + apart.clip(0).sum(axis=-1)

    def judge(self, points: list[Point], caution: float) -> tuple[FloatArray, ...]:
        """Return the points' objectives, the errors of these, and their violations."""
        means = np.array([point.level for point in points])
        counts = np.array([max(point.n_fresh, 1) for point in points])
        errors, k = self.deviation() / np.sqrt(counts)[:, None], self.n_objectives
        return means[:, :k], errors[:, :k], self.violation(means, errors, caution)

    def ranked(self) -> list[Point]:
        """Return the usable points, best first. With several objectives, the least dominated."""
        points = [point for point in self.points.values() if point.is_usable]
        if not points:
            return []
        values, _, violations = self.judge(points, caution=1.5)
        scores = values[:, 0] if self.n_objectives == 1 else count_dominating(values, violations)
        return [points[i] for i in np.lexsort([scores, violations])]


def pooled_deviation(groups: list[FloatArray]) -> FloatArray:
    """Return each column's standard deviation within the groups. No square can overflow."""
    shifted = [rows - rows[0] for rows in groups]  # so that equal values give exactly 0
    residuals = np.vstack([rows - rows.mean(axis=0) for rows in shifted])
    return np.hypot.reduce(np.abs(residuals)) / math.sqrt(max(len(residuals) - len(groups), 1))
