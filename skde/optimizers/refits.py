"""The fits along a profile, each with one parameter held."""

import copy
import math
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Optimizer
from skde.fitting.neighbourhood import Neighbourhood
from skde.fitting.profile import ProfilePoint, walk
from skde.fitting.uncertainty import Uncertainty
from skde.fitting.units import Units
from skde.numerics.frame import Frame
from skde.numerics.repair import repair
from skde.optimizers.minimize import make_optimizer, start_from
from skde.problem.definition import Problem

_ROUGH = 0.5  # by what share slopes may be wrong, and still show a minimum
_EVALS_OF_STEP = 30  # per continuous parameter
_SLIGHT = 0.003  # of the rise that is sought: a gain that a fit need not wait for
_REACH = 4.0  # standard errors or steps, within which the next fit is looked for


class BudgetSpent(Exception):
    """Raised when no evaluation is left."""


class Refits:
    """Fits the other continuous parameters, with one coordinate held.

    Attributes
    ----------
    rise : float
        By how much the loss at an end exceeds the best.
    met : dict of float to float
        The least loss at each value of the coordinate.
    in_doubt : list of float
        The values at which a fit was too poor, but was not shown to have converged.
    """

    def __init__(
        self, found: Uncertainty, objective: Any, running: Any, column: int, quantile: float
    ) -> None:
        self._found, self._objective, self._running = found, objective, running
        self._column, self._quantile, self._best = column, quantile, found.around
        self._around, self._problem = found.around, found.sample.problem
        # An exact fit has no scatter, and its interval is then as wide as rounding.
        self.rise = max(quantile**2 * found.scatter.rise, 1e-300)
        self.met = {float(self._best.x[column]): self._best.value}
        self.n_evals, self.limit = 0, 1
        self.in_doubt: list[float] = []

    def value_at(self, coordinate: float) -> float:
        """Return the parameter's own value."""
        best, x = self._best, self._best.x.copy()
        x[self._column] = coordinate
        (place,) = best.units.places[best.frame.columns == self._column]
        return float(Units(self._problem.space, best.frame, x).values[place])

    def check_objective(self) -> None:
        """Spend an evaluation to see that it gives the fit's best loss again."""
        best = self._best
        loss = self._fit(best.x[None], np.empty(0, np.int64), np.empty((2, 0)))[1]
        if not abs(loss - best.value) <= 0.1 * self.rise + 1e-6 * best.value + 1e-20:
            raise ValueError(
                f"At the best point, the objective gives a loss of {loss:.6g}, and the fit had "
                f"{best.value:.6g}. Pass the same objective, with the same args."
            )

    def end(self, sign: int, bound: float) -> float:
        """Walk from the best, and then from any result of the fit that is good and further out."""
        sample, column, around = self._found.sample, self._column, self._best
        is_good = (sample.values < around.value + self.rise) & (sample.violations <= 0)
        is_good[around.row] = True
        rows = np.flatnonzero(is_good & ~np.isnan(self._problem.space.snap(sample.x)[:, column]))
        furthest = int(rows[np.argmax(sign * sample.x[rows, column])])
        end = self._walk(around, sign, bound)
        if sign * sample.x[furthest, column] > sign * end:
            with np.errstate(all="ignore"):
                end = self._walk(Neighbourhood(sample, furthest), sign, bound)
        return end

    def _walk(self, around: Neighbourhood, sign: int, bound: float) -> float:
        frame, found = around.frame, around.best
        root, own = np.zeros((len(frame), 1)), frame.columns == self._column
        if found is not None and found.doubt < 1:
            root = found.directions.root * (found.reach * ~found.directions.unfixed)[:, None]
            root = root * self._quantile * np.sqrt(self._found.scatter.variance)
        errors, usual = np.linalg.norm(root, axis=1), 0.1 * around.sizes
        steps = root @ root[own][0] / errors[own] if errors[own] > 0 else own * usual
        steps *= min(1, (around.sizes / np.abs(steps).clip(1e-300)).min())
        move = np.zeros(len(around.x))
        move[frame.columns] = sign * steps * frame.width
        self._around, self._errors = (
            around,
            np.where(errors > 0, errors.clip(max=10 * usual), usual),
        )
        start = ProfilePoint(around.x, self._height(around.value))
        return walk(self._solve, start, self._column, move, bound)

    def _height(self, loss: float) -> float:
        return math.sqrt(max(loss - self._best.value, 0) / self.rise)

    def _solve(self, starts: FloatArray) -> ProfilePoint:
        """Fit within a small box, which moves on and grows while the fit ends at its side."""
        frame = copy.copy(self._around.frame)
        frame.keep(others := frame.columns != self._column)
        free, limits, wanted = frame.columns, frame.limits, starts[0]
        starts[:, free] = starts[:, free].clip(*limits)
        if not len(starts := self._allowed(starts, frame)):
            return ProfilePoint(wanted, math.inf)
        reach = self._errors[others] * frame.width + np.ptp(starts[:, free], axis=0)
        reach = np.maximum(reach, 1e-10 * np.abs(starts[0, free]))
        while True:
            reach = reach * _REACH
            sides = starts[0, free] + np.outer([-1, 1], reach)
            x, loss = self._fit(starts, free, box := sides.clip(*limits))
            if not ((np.abs(x[free] - box) < 0.1 * reach) & (box == sides)).any():
                break
            starts = x[None]
        coordinate = float(x[self._column])
        self.met[coordinate] = min(loss, self.met.get(coordinate, math.inf))
        return ProfilePoint(x, self._height(loss))

    def _allowed(self, starts: FloatArray, frame: Frame) -> FloatArray:
        """Return the distinct starts that meet the cheap constraints, or can be moved to."""
        starts = starts[: 1 + bool(np.ptp(starts, axis=0).any())]
        if (cheap := self._problem.constraints) is None:
            return starts
        if (is_allowed := cheap.violations(starts) <= 0).any() or not len(frame):
            return starts[is_allowed]
        moved = repair(cheap.values, frame, starts[0])
        return starts[:0] if moved is None else moved[None]

    def _fit(self, starts: FloatArray, free: IntArray, box: FloatArray) -> tuple[FloatArray, float]:
        """Return the best feasible point and its loss, which is infinite if there is none."""
        problem, n = self._problem, len(free) + 1
        wanted = _EVALS_OF_STEP * n if len(free) else 1
        if (most := min(wanted, self.limit - self.n_evals)) <= 0:
            raise BudgetSpent
        held = _Held(problem, self._objective, starts[0], free)
        convergence = _Convergence(n, self.rise)
        cheap = problem.constraints
        optimizer = make_optimizer(
            box.T if len(free) else [(0, 1)],
            max_evals=most,
            constraints=cheap and held.limits,
            equality_tol=problem.equality_tol,
            loss=problem.loss.rho,
            f_scale=problem.loss.f_scale,
            random_state=0,
        )
        try:
            start_from(optimizer, starts[:, free] if len(free) else None)
            optimizer.fit(held, callback=convergence, **self._running)
        except RuntimeError as error:
            if "evaluations failed" not in str(error):
                raise
        self.n_evals += optimizer.n_evals_
        if optimizer.n_evals_ == most < wanted:
            raise BudgetSpent
        if optimizer.best_params_ is None or optimizer.best_violation_ > 0:
            return held.x, math.inf
        is_outside = len(free) and self._height(optimizer.best_value_) > 0.9
        if is_outside and optimizer.n_evals_ == most and not convergence.is_shown(optimizer):
            self.in_doubt.append(float(held.x[self._column]))
        return held.whole(optimizer.best_params_), optimizer.best_value_


class _Convergence:
    """The callback that ends a fit once its slopes promise too little to move the interval."""

    def __init__(self, n: int, rise: float) -> None:
        self._round, self._slight = n, _SLIGHT * rise
        self._least, self._next_look = math.inf, 0

    def __call__(self, optimizer: Optimizer) -> bool:
        if optimizer.best_params_ is None or optimizer.best_violation_ > 0:
            return False
        if optimizer.best_value_ < self._least - self._slight:
            self._least, self._next_look = optimizer.best_value_, optimizer.n_evals_ + self._round
        if optimizer.n_evals_ < self._next_look:
            return False
        self._next_look += self._round
        return self.is_shown(optimizer)

    def is_shown(self, optimizer: Optimizer) -> bool:
        """Whether the results show that the best is a minimum."""
        found = optimizer.__skde_session__().uncertainty()
        estimate = None if found is None else found.source.best
        if estimate is None or not estimate.doubt < _ROUGH:
            return False
        return estimate.has_converged(self._slight, surely=True)


class _Held:
    """The objective as a function of the `free` coordinates, with the others as in `x`."""

    def __init__(self, problem: Problem, objective: Any, x: FloatArray, free: IntArray) -> None:
        self.x, self._free, self._objective = x, free, objective
        self._space, self._constraints = problem.space, problem.constraints
        self._keywords = {} if problem.top is None else {"fidelity": problem.top}
        if hasattr(type(objective), "__skde_evaluator__"):  # this only names a program's folders
            self._keywords["trial_id"] = "profile"
        self.wants_trial = getattr(objective, "wants_trial", False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_constraints": None}  # a worker has no use for them

    def whole(self, own: FloatArray) -> FloatArray:
        """Return all the coordinates of one point or several."""
        x = np.tile(self.x, (*own.shape[:-1], 1))
        x[..., self._free] = own[..., : len(self._free)]
        return x

    def limits(self, own: FloatArray) -> FloatArray:
        """Return what the cheap constraints do."""
        assert self._constraints is not None
        return np.array(self._constraints.values(self.whole(own)[None])[0])

    def __call__(self, own: FloatArray, *args: Any, **keywords: Any) -> Any:
        x = self.whole(own)
        params = self._space.decode(x) if x.ndim > 1 else self._space.decode_one(x)
        return self._objective(params, *args, **keywords | self._keywords)
