"""Counts a solver's evaluations, and notes how the result that it would choose improves."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.smooth.model import Model, Outputs
from skde._typing import FloatArray


class Finished(Exception):
    """Stops a solver from within its objective."""


class Targets(NamedTuple):
    """The least known value, and the `gap` from that to the value of the first guess."""

    least: float
    gap: float

    def value(self, share: float, digits: int | None) -> float:
        """Return the value that leaves a `share` of the gap, or what `digits` can tell apart."""
        floor = abs(self.least) * (2 * 10.0 ** (1 - digits) if digits else 1e-10)
        return self.least + max(share * self.gap, floor)


def printed(numbers: FloatArray, digits: int) -> FloatArray:
    """Return the numbers as a program would print them, to so many significant digits."""
    return np.array([float(f"{number:.{digits}g}") for number in numbers.tolist()])


class Judge:
    """Call it with a point. It raises `Finished` once the budget is spent or `enough` is reached.

    Attributes
    ----------
    tolerances : (float, float)
        By how much an inequality, and an equality, may be missed.
    path : list of (int, float)
        The count of evaluations and the exact value, whenever a feasible result looked the best.
    """

    def __init__(
        self, model: Model, budget: int, digits: int | None = None, enough: float = -math.inf
    ) -> None:
        self.model, self.budget, self.digits, self._enough = model, budget, digits, enough
        self.n_evals, self.best, self._best_seen = 0, math.inf, math.inf
        self.best_x: FloatArray | None = None
        self.tolerances = 1e-4, 1e-4
        self.path: list[tuple[int, float]] = []

    def exact(self, x: FloatArray) -> tuple[float, Outputs]:
        """Return the value and the outputs, at no cost."""
        with np.errstate(all="ignore"):
            try:
                outputs = self.model.outputs(np.array(x, float))
            except (ArithmeticError, ValueError):
                outputs = Outputs(*(part * np.nan for part in self.model.outputs(self.model.guess)))
            return self._value(outputs), outputs

    def _value(self, outputs: Outputs) -> float:
        if self.model.measured is None:
            return float(outputs.simulated[0])
        return float(np.square(outputs.simulated - self.model.measured).sum())

    def __call__(self, x: FloatArray) -> Outputs:
        """Return the residuals or the value, and the constraints. All are NaN for a failure."""
        if self.n_evals >= self.budget or self.best <= self._enough:
            raise Finished
        self.n_evals += 1
        value, outputs = self.exact(x := np.clip(x, self.model.low, self.model.high))
        if not (abs(value) < 1e300 and np.isfinite(np.concatenate(outputs)).all()):
            return Outputs(*(np.full(len(part), np.nan) for part in outputs))
        if self.digits:
            outputs = Outputs(*(printed(part, self.digits) for part in outputs))
        misses = outputs.inequalities.max(initial=0), np.abs(outputs.equalities).max(initial=0)
        feasible = misses[0] <= self.tolerances[0] and misses[1] <= self.tolerances[1]
        if feasible and (seen := self._value(outputs)) < self._best_seen:
            self._best_seen, self.best, self.best_x = seen, value, x
            self.path.append((self.n_evals, value))
        if self.model.measured is None:
            return outputs
        return outputs._replace(simulated=outputs.simulated - self.model.measured)
