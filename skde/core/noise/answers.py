"""The answer of a noisy run, with an estimate that selection has not flattered.

A value that helped to choose a point flatters it. So a run first chooses, and then measures its
choice in successive trials. A result counts as a measurement if the trial before it had the same
point. That rule needs nothing but the table of trials, so a journal gives the same answer.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.core.noise.samples import Point, Samples, lay_out, pooled_deviation
from skde.numerics.pareto import count_dominating

_CLEARLY = 3.0  # standard errors


class Estimates(NamedTuple):
    """The recommended point, or with several objectives the recommended front: a row for each."""

    x: FloatArray
    values: FloatArray  # (n, n_objectives), signed so that less is better
    errors: FloatArray  # their standard errors
    violations: FloatArray


class Answers:
    """Takes results into `samples`, and follows the measurements among them."""

    def __init__(self, samples: Samples) -> None:
        self._samples = samples
        self._latest: tuple[Point, int] | None = None  # a point, and a trial that measured it
        self._settled: tuple[Point, int] | None = None  # the answer before that

    def add(self, point: Point, trial_id: int, row: FloatArray) -> None:
        """Take in one result."""
        self._samples.add(point, trial_id, row)
        if trial_id >= 0 and (trial_id - 1 in point.asked or trial_id + 1 in point.asked):
            self._note_measurement(point, trial_id)

    def _note_measurement(self, point: Point, trial_id: int) -> None:
        if self._latest is not None:
            same, before = self._latest[0] is point, self._latest[1]
            if trial_id < before:
                return
            if not (same and point.asked.issuperset(range(before, trial_id))):
                self._settled = self._measured()
        self._latest = point, trial_id

    def _measured(self) -> tuple[Point, int] | None:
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
        errors = pooled_deviation([old, new]) / np.sqrt([[len(old)], [len(new)]])
        before, now = self._samples.violation(means, errors)
        if before > 0:
            return settled if now > 2 * before else latest
        infeasible = self._samples.violation(means[1], errors[1], -2.0) > 0
        worse = means[1, 0] - means[0, 0] > _CLEARLY * np.hypot(*errors[:, 0])
        return settled if infeasible or worse else latest

    def answer(self) -> Estimates | None:
        """Return the point or the front that is believed best, or None if none was measured."""
        if self._samples.n_objectives > 1:
            return None if self._samples.is_clean else self._front()
        if self._samples.is_clean and (best := self._samples.ranked()[:1]):
            values, errors, violations = self._samples.judge(best, 0.0)
            return Estimates(best[0].x[None], values, errors, violations)
        if (measured := self._measured()) is None:
            return None
        found = self._estimates([measured[0]], [measured[0].measurements(measured[1])])
        if found.violations[0] > 0 and not self._samples.deviation()[1:].any():
            # Where the constraints have no noise, any feasible result is the better answer.
            feasible = (
                self._samples.judge([p], 0.0)[2][0] == 0 for p in self._samples.ranked()[:1]
            )
            return None if any(feasible) else found
        return found

    def _front(self) -> Estimates | None:
        points = [
            point for point in self._samples.repeated if point.n_fresh > 1 and point.is_usable
        ]
        if not points:
            return None
        found = self._estimates(points, [point.fresh() for point in points])
        kept = (found.violations == 0) & (count_dominating(found.values, found.violations) == 0)
        return Estimates(*(field[kept] for field in found))

    def _estimates(self, points: list[Point], groups: list[FloatArray]) -> Estimates:
        means = np.array([rows.mean(axis=0) for rows in groups])
        errors = np.array([self._error(p, len(g)) for p, g in zip(points, groups, strict=True)])
        violations, k = (
            self._samples.violation(means, np.nan_to_num(errors)),
            self._samples.n_objectives,
        )
        return Estimates(np.array([p.x for p in points]), means[:, :k], errors[:, :k], violations)

    def _error(self, point: Point, n: int) -> FloatArray:
        """Return the standard error of a mean of `n`, widened so that two of it cover 95%."""
        rows = np.array([point.rows[i] for i in sorted(point.rows)])
        rows = rows[1:] if len(rows) > 2 else rows  # the first may have been picked for its luck
        if len(rows) < 2:
            return np.full(rows.shape[1], math.nan)
        own = pooled_deviation([rows])
        deviation = np.where(
            own > 0, own, self._samples.deviation()
        )  # coarse values can tie by chance
        return deviation / math.sqrt(n) * scipy.special.stdtrit(len(rows) - 1, 0.975) / 2


def answer_from_table(
    columns: Mapping[str, np.ndarray], signs: Sequence[float], equality_tol: float = 1e-4
) -> Estimates | None:
    """Return a noisy run's answer from its table of trials, or None if nothing was measured.

    In place of coordinates, `x` has one column: a row of the table that holds the point.
    """

    def block(prefix: str) -> FloatArray:
        found = [column for name, column in columns.items() if name.startswith(prefix)]
        return np.array(found, float).reshape(len(found), len(columns["id"])).T

    samples = Samples(len(signs), equality_tol)
    answers, constraints, equalities = Answers(samples), block("constraint_"), block("equality_")
    samples.expect(constraints.shape[1], equalities.shape[1])
    objectives, counted = block("value") * signs, np.arange(len(columns["id"]))
    if not len(counted):
        return None
    if "fidelity" in columns:
        counted = counted[columns["fidelity"] == np.nanmax(columns["fidelity"])]
    sound = (objectives < math.inf).all(axis=1) & ~np.isnan(columns["violation"])
    rows = lay_out(
        objectives, np.where(sound, columns["violation"], math.inf), constraints, equalities
    )
    names = [name for name in columns if name.startswith("param_")]
    for position, i in enumerate(counted.tolist()):
        cells = [columns[name][i] for name in names]  # a repeat's last bits may differ
        key = tuple(f"{cell:.13g}" if isinstance(cell, float) else repr(cell) for cell in cells)
        point = samples.point(key, np.array([i]))
        if columns["status"][i] == "pending":
            point.asked.add(position)
        else:
            answers.add(point, position if columns["id"][i] >= 0 else -1 - position, rows[i])
    return answers.answer()
