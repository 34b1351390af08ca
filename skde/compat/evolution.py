"""The search as the run loop sees it: an optimizer to ask and tell."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from skde._typing import FloatArray
from skde.compat.result import CONVERGED, MAXITER, Report
from skde.core import Batch, Trial
from skde.execution.protocols import BatchLike


class Breeder(Protocol):
    """An algorithm that makes trials in the unit cube. One `learn` follows each `propose`."""

    @property
    def stop_reason(self) -> str | None:
        """The name of a stopping rule of its own that is met, or None."""

    def propose(self, n_tried: int) -> FloatArray:
        """Return the next trials, given how many came before."""

    def learn(self, values: FloatArray, violations: FloatArray) -> None:
        """Take in their results. The value of an infeasible trial is infinite."""

    def members(self) -> tuple[FloatArray, FloatArray]:
        """Return the members and their values, with the best in the first row."""


class SciPyEvolution:
    """Hands out a breeder's feasible trials, and ends an iteration after each `size` trials.

    The run loop must ask for one batch at a time, and tell its results in the order asked.
    """

    def __init__(self, breeder: Breeder, report: Report, size: int, vectorized: bool) -> None:
        self.breeder = breeder
        self.report = report
        self.size = size
        self.done = False
        self.message = MAXITER
        self.success = False
        self.n_evals_ = 0
        self.n_tried = 0  # with the infeasible trials
        self._vectorized = vectorized
        self._ids = range(0)

    @property
    def best_value_(self) -> float:
        return float(self.breeder.members()[1][0])

    @property
    def pending_(self) -> list[Trial]:
        if self.n_evals_ >= self._ids.stop:
            return []
        points = self.report.cube.points(self._trials)[self._feasible]
        return list(Batch(self._ids, points))[self.n_evals_ - self._ids.start :]

    def ask_batch(self, n: int | None = None) -> BatchLike:
        report = self.report
        while not self.done:
            self._trials = self.breeder.propose(self.n_tried)
            points = report.cube.points(self._trials)
            self._violations = report.constraints.violations(points)
            self._feasible: Any = slice(None)
            if report.constraints.size and np.count_nonzero(self._violations):
                self._feasible = ~self._violations.any(axis=1)
                points = points[self._feasible]
            self._values = np.empty(len(points))
            if len(points):
                self._ids = range(self.n_evals_, self.n_evals_ + len(points))
                return Batch(self._ids, points)
            self._learn()
        return Batch(range(0), np.empty((0, report.cube.n_dims)))

    def tell(self, trial: Any, value: float, /) -> None:
        self.tell_batch([trial], [value])

    def tell_batch(self, batch: Any, values: Sequence[float], /) -> None:
        at = self.n_evals_ - self._ids.start
        self._values[at : at + len(values)] = values
        self.n_evals_ += len(values)
        if self.n_evals_ == self._ids.stop:
            self.report.nfev += 1 if self._vectorized else len(self._ids)  # SciPy counts calls
            self._learn()

    def _learn(self) -> None:
        values = self._values
        if len(values) < len(self._trials):
            values = np.full(len(self._trials), np.inf)
            values[self._feasible] = self._values
        self.breeder.learn(values, self._violations)
        self.advance(len(values))

    def advance(self, n: int) -> None:
        """Count `n` more trials as tried, and end the iterations that they complete."""
        self.n_tried += n
        report = self.report
        while self.n_tried >= (report.nit + 2) * self.size:  # the first members are no iteration
            if message := report.iteration(*self.breeder.members()):
                self.done, self.message, self.success = True, message, message == CONVERGED
                return
        if rule := self.breeder.stop_reason:
            self.done, self.success = True, True
            self.message = f"The optimizer stopped by its own rule: {rule}."
        elif not report.maxiter:
            self.done = self.n_tried >= self.size
