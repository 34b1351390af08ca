"""The constrained problems of CEC 2006, from pymoo, and forms of them on which gradients fail."""

from functools import cache
from typing import Any

import numpy as np

from skde._typing import FloatArray

NUMBERS = [n for n in range(1, 25) if n not in (20, 22)]
FORMS = ("smooth", "rounded", "integer", "failing")
EQUALITY_TOL = 1e-4
PENALTY = 1e10  # what a peer that cannot take NaN gets for each output of a failure
_LEVELS = 20  # of an integer variable
_HAIR = 1e-5  # in widths of the box
_PATCHES = 7  # along each of two directions, of which a third fail


@cache
def _original(number: int) -> Any:
    from pymoo.problems import get_problem

    return get_problem(f"g{number}")


class Problem:
    """One problem in one form. In every form the original optimum can still be reached.

    - "rounded": each output has four significant digits.
    - "integer": every second variable is an integer that picks one of 20 even steps. Each
      inequality is eased by a hair, or an optimum in a corner would be the only point of its cell.
    - "failing": the simulator returns NaN in a third of the box, in patches.
    """

    def __init__(self, number: int, form: str = "smooth") -> None:
        self._original, self.form = _original(number), form
        low, high = self._original.xl.astype(float), self._original.xu.astype(float)
        self.optimum = float(self._original.pareto_front().ravel()[0])
        self.n_constraints, self.n_equalities = (
            self._original.n_ieq_constr,
            self._original.n_eq_constr,
        )
        self._solution = np.atleast_2d(self._original.pareto_set())[0].astype(float)
        self._width, n_dims = high - low, len(low)
        self.integer = (np.arange(n_dims) % 2 == 1) & (form == "integer")
        self._step = self._width / _LEVELS
        below = np.floor((self._solution - low) / self._step + 1e-9)
        self._origin = self._solution - below * self._step
        self._box = low, high
        self.low = np.where(self.integer, 0.0, low)
        self.high = np.where(
            self.integer, np.floor((high - self._origin) / self._step + 1e-9), high
        )
        self._slack: Any = 0.0
        if form == "integer":
            self._slack = self._change_nearby(np.where(self.integer, below, self._solution))
        directions = np.random.default_rng(number).normal(size=(n_dims, 2))
        self._directions = directions / np.linalg.norm(directions, axis=0)

    def _change_nearby(self, x: FloatArray) -> FloatArray:
        """Return how much the inequalities move, when the continuous variables do by a hair."""
        steps = np.diag(_HAIR * self._width * ~self.integer)
        changes = self.exact(np.vstack([x + steps, x - steps]))[1] - self.exact(x[None])[1]
        return np.abs(changes).max(axis=0) + 1e-9

    def exact(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the values, constraints and equalities of rows of variables, to every digit."""
        x = np.where(self.integer, self._origin + np.rint(x) * self._step, x).clip(*self._box)
        out: dict[str, Any] = {}
        with np.errstate(all="ignore"):
            self._original._evaluate(x, out)

        def matrix(name: str) -> FloatArray:
            found = out.get(name, np.empty((len(x), 0)))
            found = np.column_stack(found) if isinstance(found, list) else found
            return np.array(found, float).reshape(len(x), -1)

        return matrix("F")[:, 0], matrix("G") - self._slack, matrix("H")

    def simulate(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Like `exact`, but as the optimizer gets to see them."""
        value, constraints, equalities = self.exact(x)
        if self.form == "rounded":
            return _four_digits(value), _four_digits(constraints), _four_digits(equalities)
        if self.form == "failing":
            patch = np.rint((x - self._solution) / self._width @ self._directions * _PATCHES)
            failed = (patch[:, 0] - patch[:, 1]) % 3 == 1
            value[failed] = constraints[failed] = equalities[failed] = np.nan
        return value, constraints, equalities


class Finished(Exception):
    """The problem is solved, or the budget is spent."""


class Judge:
    """Stands between an optimizer and a problem: counts the calls, and ends the run."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.n_evals, self.error, self._best = 0, np.inf, np.inf
        self.bound = 1e-3 if problem.form == "rounded" else 1e-4

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the values, constraints and equalities of rows of variables."""
        problem, x = self.problem, x[: self.budget - self.n_evals]
        value, constraints, equalities = problem.simulate(x)
        feasible = np.where(violation(constraints, equalities) == 0, value, np.inf)
        best = int(np.argmin(np.nan_to_num(feasible, nan=np.inf)))
        if feasible[best] < self._best:
            self._best = exact = feasible[best]
            if problem.form == "rounded":
                exact = problem.exact(x[best : best + 1])[0][0]
            self.error = float(exact - problem.optimum) / max(abs(problem.optimum), 1)
        self.n_evals += len(x)
        if self.error <= self.bound or self.n_evals == self.budget:
            raise Finished
        return value, constraints, equalities

    def penalized(self, x: FloatArray) -> list[FloatArray]:
        """Like a call, with large numbers for a failure."""
        return [np.nan_to_num(part, nan=PENALTY, posinf=PENALTY) for part in self(x)]


def violation(constraints: FloatArray, equalities: FloatArray) -> FloatArray:
    """Return by how much each row misses being feasible."""
    excess = np.hstack([constraints, np.abs(equalities) - EQUALITY_TOL])
    return np.maximum(excess, 0).sum(axis=1)


def _four_digits(numbers: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        unit = 10.0 ** (np.floor(np.log10(np.abs(numbers))) - 3)
        return np.where(unit > 0, np.rint(numbers / unit) * unit, numbers)
