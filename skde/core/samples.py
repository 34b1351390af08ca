"""The results of a noisy run by point, and the estimates that can honestly be made from them.

A value that helped to choose a point flatters it. So a run first chooses, and then measures its
choice in successive trials. A result counts as a measurement if the trial before it had the same
point. That rule needs nothing but the table of trials, so a journal gives the same answer.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from skde._typing import FloatArray

_LARGEST = 1e300  # results are clipped to this, so that their sums stay finite
_KEPT, _KEPT_REPEATED = 200, 100  # points, so that memory does not grow with the run
_POOLED = 8  # the latest repeated points, from which the noise is judged
_CLEARLY = 3.0  # standard errors
_ENOUGH_TIES = 30  # identical repeats that rule noise out even where values often coincide


class Estimates(NamedTuple):
    """The recommended point, or with several objectives the recommended front: a row for each."""

    x: FloatArray
    values: FloatArray  # (n, n_objectives), signed so that less is better
    errors: FloatArray  # their standard errors
    violations: FloatArray


class Point:
    """A point and its results. A row holds objectives, told violation, constraints, equalities.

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

    def fresh(self) -> FloatArray:
        """Return the results that did not draw attention to it."""
        return np.array([row for i, row in self.rows.items() if i != self.picked_by])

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
        self._repeated: dict[Point, None] = {}  # in the order of their latest repeats
        self._deviation: FloatArray | None = None
        self._width, self._n_equalities = n_objectives + 1, 0
        self._n_ties, self._varies, self._telling_tie = 0, False, False
        self._latest: tuple[Point, int] | None = None  # a point, and a trial that measured it
        self._settled: tuple[Point, int] | None = None  # the answer before that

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

    def rows(
        self,
        objectives: FloatArray,
        violation: FloatArray,
        constraints: FloatArray,
        equalities: FloatArray,
    ) -> list[FloatArray | None]:
        """Lay results out as rows, with None for each failure."""
        self._n_equalities = equalities.shape[1]
        table = np.column_stack([objectives, violation, constraints, equalities])
        table = np.where(np.isnan(table), 0.0, table).clip(-_LARGEST, _LARGEST)
        if table.shape[1] > self._width:  # results that were added may have had no constraints
            self._widen(table.shape[1])
        if self._width > self.n_objectives + 1:
            told, table[:, self.n_objectives] = table[:, self.n_objectives].copy(), 0.0
            told -= (explained := self.violation(table))
            table[:, self.n_objectives] = np.where(told > 1e-9 * explained, told, 0.0)
        return [row if v < math.inf else None for row, v in zip(table, violation, strict=True)]

    def _widen(self, width: int) -> None:
        extra, self._width, self._deviation = np.zeros(width - self._width), width, None
        for point in self.points.values():
            point.level = np.append(point.level, extra)
            point.rows = {i: np.append(row, extra) for i, row in point.rows.items()}

    def add(self, point: Point, trial_id: int, row: FloatArray | None) -> None:
        """Take in one result."""
        if not point.asked:
            point.picked_by = trial_id
        point.asked.add(trial_id)
        if row is None:
            point.n_failed += 1
            return
        if point.rows:
            self._compare(point, row)
        point.rows[trial_id] = row
        point.n_fresh += trial_id != point.picked_by
        if len(point.rows) == 1 or point.n_fresh == 1 and trial_id != point.picked_by:
            point.level = row
        elif trial_id != point.picked_by:
            point.level = point.level + (row - point.level) / point.n_fresh
        if trial_id >= 0 and (trial_id - 1 in point.asked or trial_id + 1 in point.asked):
            self._note_measurement(point, trial_id)

    def _compare(self, point: Point, row: FloatArray) -> None:
        """Learn about the noise from a repeat."""
        self._repeated.pop(point, None)
        self._repeated[point], self._deviation = None, None
        self._varies = self._varies or bool((row != point.level).any())
        if not self._varies:
            self._n_ties += 1
            # Counts and other coarse values can come out the same by chance.
            values = [other.level[0] for other in self.points.values() if other.rows]
            self._telling_tie = len(set(values)) > max(0.9 * len(values), 1) and row[0] % 1 != 0

    def _note_measurement(self, point: Point, trial_id: int) -> None:
        if self._latest is not None:
            same, before = self._latest[0] is point, self._latest[1]
            if trial_id < before:
                return
            if not (same and point.asked.issuperset(range(before, trial_id))):
                self._settled = self.measured()
        self._latest = point, trial_id

    def _forget(self) -> None:
        """Keep the best points, the latest repeated ones, and those that await a result."""
        self._repeated = dict.fromkeys(list(self._repeated)[-_KEPT_REPEATED:])
        kept = {*self._repeated, *self.ranked()[:_KEPT], *list(self.points.values())[-2:]}
        kept.update(pair[0] for pair in (self._latest, self._settled) if pair)
        self.points = {k: p for k, p in self.points.items() if p in kept}

    # Judging points

    def deviation(self) -> FloatArray:
        """Return the noise's standard deviation in each column, near the latest repeats."""
        if self._deviation is None:
            latest = list(self._repeated)[-_POOLED:]
            groups = [point.fresh() for point in latest if point.n_fresh > 1]
            groups = groups or [np.array(list(point.rows.values())) for point in latest]
            self._deviation = _pooled(groups) if groups else np.zeros(self._width)
        return self._deviation

    def violation(self, means: FloatArray, errors: FloatArray | None = None, caution: float = 0.0):  # type: ignore[no-untyped-def]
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

    # The answer

    def measured(self) -> tuple[Point, int] | None:
        """Return the latest measured point and one of its trials, unless an earlier is better."""
        latest, settled = self._latest, self._settled
        if latest is None or not len(new := latest[0].measurements(latest[1])):
            return settled
        if settled is None or not settled[0].is_usable:
            return latest
        old = settled[0].measurements(settled[1])
        if len(new) < min(len(old), max(len(old) // 2, 2)) or not latest[0].is_usable:
            return settled
        means = np.array([old.mean(axis=0), new.mean(axis=0)])
        errors = _pooled([old, new]) / np.sqrt([[len(old)], [len(new)]])
        before, now = self.violation(means, errors)
        if before > 0:
            return settled if now > 2 * before else latest
        infeasible = self.violation(means[1], errors[1], -2.0) > 0
        worse = means[1, 0] - means[0, 0] > _CLEARLY * np.hypot(*errors[:, 0])
        return settled if infeasible or worse else latest

    def answer(self) -> Estimates | None:
        """Return the point or the front that is believed best, or None if none was measured."""
        if self.is_clean and self.n_objectives == 1 and (best := self.ranked()[:1]):
            values, errors, violations = self.judge(best, 0.0)
            return Estimates(best[0].x[None], values, errors, violations)
        if self.n_objectives > 1:
            return None if self.is_clean else self._front()
        if (measured := self.measured()) is None:
            return None
        return self._estimates([measured[0]], [measured[0].measurements(measured[1])])

    def _front(self) -> Estimates | None:
        points = [point for point in self._repeated if point.n_fresh > 1 and point.is_usable]
        if not points:
            return None
        found = self._estimates(points, [point.fresh() for point in points])
        kept = (found.violations == 0) & (count_dominating(found.values, found.violations) == 0)
        return Estimates(*(field[kept] for field in found))

    def _estimates(self, points: list[Point], groups: list[FloatArray]) -> Estimates:
        means = np.array([rows.mean(axis=0) for rows in groups])
        errors = np.array([self._error(p, len(g)) for p, g in zip(points, groups, strict=True)])
        violations, k = self.violation(means, np.nan_to_num(errors)), self.n_objectives
        return Estimates(np.array([p.x for p in points]), means[:, :k], errors[:, :k], violations)

    def _error(self, point: Point, n: int) -> FloatArray:
        """Return the standard error of a mean of `n`, widened so that two of it cover 95%."""
        rows = point.fresh() if point.n_fresh > 1 else np.array(list(point.rows.values()))
        if len(rows) < 2:
            return np.full(self._width, math.nan)
        own = _pooled([rows])
        deviation = np.where(own > 0, own, self.deviation())  # coarse values can tie by chance
        return deviation / math.sqrt(n) * stdtrit(len(rows) - 1, 0.975) / 2


def count_dominating(values: FloatArray, violations: FloatArray) -> FloatArray:
    """Return by how many feasible rows each row is dominated."""
    no_worse = np.ones((len(values), len(values)), bool)
    for column in values.T:
        no_worse &= column[:, None] <= column
    return (no_worse & ~no_worse.T)[violations == 0].sum(axis=0)


def _pooled(groups: list[FloatArray]) -> FloatArray:
    """Return each column's standard deviation within the groups. No square can overflow."""
    shifted = [rows - rows[0] for rows in groups]  # so that equal values give exactly 0
    residuals = np.vstack([rows - rows.mean(axis=0) for rows in shifted])
    return np.hypot.reduce(np.abs(residuals)) / math.sqrt(max(len(residuals) - len(groups), 1))
