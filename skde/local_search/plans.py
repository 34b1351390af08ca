"""Which local solvers `AutoDE` starts, from where, and for how long."""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Population
from skde.local_search.scheduler import LocalScheduler, Plan
from skde.local_search.solvers.base import Solver, ValueSolver
from skde.local_search.solvers.descent import Descent
from skde.local_search.solvers.sqp import SQP
from skde.local_search.solvers.stencil import Region
from skde.local_search.solvers.sweep import Sweep
from skde.numerics.frame import Frame
from skde.problem.constraints import MAX_SLOPED

_MOST_AT_ONCE, _FEWEST_KNOWN = 8, 20
_SHARE, _SHARE_WITH_EQUALITIES = 0.1, 0.3  # of all evaluations, for `Multistart`
_LEAST_SWEPT, _MOST_SWEPT = 4, 100  # probes for each coordinate


def can_follow_slopes(population: Population) -> bool:
    """Whether the run is of a kind in which SQP's finite differences make sense."""
    space = population.space
    ordered = ~space.categorical & (space.levels != 1) & (space.low < space.high)
    exact = population.n_objectives == 1 and not population.noisy
    return exact and bool(ordered.any()) and space.n_dims <= MAX_SLOPED


def _has_room(plan: Plan) -> bool:
    """Allow two solvers for each that has ended, so that the batches grow."""
    return len(plan.running) <= min(plan.n_ended, _MOST_AT_ONCE - 1)


def _add_descent(
    plan: Plan, population: Population, x: FloatArray, fitness: FloatArray, length: float
) -> None:
    """Add a descent of the continuous coordinates, if `x` is feasible and the plan has time."""
    frame = Frame(population.space, x, population.bounded, continuous=True)
    affordable = 0 < 2 * len(frame) < plan.end - population.n_evals
    if affordable and fitness[1] == 0 and math.isfinite(fitness[0]):
        plan.waiting.append(Descent(frame, x, fitness[0], length))


class Opening(Plan):
    """Descents from the starting points, the best one first. Under constraints there are none.

    They settle a smooth problem at once, and find narrow basins that a population would pass by.
    Their results never become members, or the population would gather at the first local minimum.
    """

    _starts: list[tuple[FloatArray, FloatArray]] | None = None

    def next_solver(self, population: Population, scheduler: LocalScheduler) -> Solver | None:
        if self._starts is None:
            rows = np.argsort(population.members != population.best(), kind="stable")
            starts = zip(population.x[rows], population.fitness.T[rows], strict=True)
            self._starts = [] if scheduler.constrained else list(starts)
        while self._starts and not self.waiting and _has_room(self):
            _add_descent(self, population, *self._starts.pop(0), 0.1)
        return super().next_solver(population, scheduler)


class Finish(Plan):
    """A descent from the best member, a sweep, and another descent if the sweep gained."""

    def __init__(self, population: Population, end: float) -> None:
        super().__init__(end)
        (best_x, best_fitness), best = population.best_so_far, population.best()
        frame = Frame(population.space, population.x[best], continuous=True)
        spread = (np.ptp(population.x[:, frame.columns], axis=0) / frame.width).max(initial=1e-8)
        _add_descent(self, population, population.x[best], population.fitness[:, best], spread / 4)
        if best_x is not None and best_fitness[0] < population.value[best]:
            _add_descent(self, population, best_x, best_fitness, 1e-5)  # from an earlier plan
        self._best: ValueSolver | None = None
        self._n_swept: int | None = None

    def target(self, population: Population) -> int:
        return population.best()

    def follow_up(self, population: Population, ended: Solver) -> None:
        assert isinstance(ended, ValueSolver)
        best = self._best = min(self._best or ended, ended, key=lambda solver: solver.value)
        if self._n_swept is None and not (self.running or self.waiting):
            affordable = (self.end - population.n_evals) / (2 * len(best.frame))
            self._n_swept = n = int(min(affordable, _MOST_SWEPT))
            if n >= _LEAST_SWEPT:
                box, rng = population.box, population.rng
                self.waiting.append(Sweep(best.frame, best.x, best.value, n, box, rng))
        elif self._n_swept and isinstance(ended, Sweep) and ended.n_gains:
            fitness = np.array([ended.value, 0])
            _add_descent(self, population, ended.x, fitness, 0.25 / self._n_swept)


class Continuation(Plan):
    """If the run began with known results, a descent from the best point, before the population."""

    recurs = True

    def next_solver(self, population: Population, scheduler: LocalScheduler) -> Solver | None:
        left, (x, fitness) = population.budget - population.n_asked, population.best_so_far
        # A process that is there for a single trial would only ever make the first probe.
        if self.recurs and x is not None and (scheduler.n_own or left < 2 * population.size):
            self.recurs, n_dims = False, len(x)
            self.end = population.n_evals + min(max(left / 3, 50 * n_dims), 600 * n_dims)
            if scheduler.n_given >= _FEWEST_KNOWN and not scheduler.constrained:
                _add_descent(self, population, x, fitness, 0.1)
        return super().next_solver(population, scheduler)


class Multistart(Plan):
    """Under constraints, SQP from the best member, a random point and near the best, in turn.

    It spends `allowance` probes, and beyond that a share of all evaluations. Their results never
    become members, or the population would gather at the first local minimum.
    """

    recurs = True

    def __init__(self, allowance: float) -> None:
        super().__init__()
        self._allowance, self._n_starts, self._last_member = allowance, 0, b""

    def polish(self, population: Population) -> None:
        """Search from the best member next, whatever has been spent."""
        self._add(population, population.x[population.best()].copy(), 0.02)

    def next_solver(self, population: Population, scheduler: LocalScheduler) -> Solver | None:
        for _ in range(_MOST_AT_ONCE if scheduler.constrained else 0):  # a start can be refused
            if self.waiting or not (_has_room(self) and self._has_credit(population, scheduler)):
                break
            member, turn = population.x[population.best()].copy(), self._n_starts % 3
            if turn == 0 and member.tobytes() != self._last_member:
                self._last_member = member.tobytes()
                self._add(population, member, 0.2)
            elif turn == 2 or (turn == 0 and population.space.discrete):
                x, held = _hop(population)
                self._add(population, x, 0.1, held)
            else:
                self._add(population, population.random_points(1)[0], 0.2)
        return super().next_solver(population, scheduler)

    def _has_credit(self, population: Population, scheduler: LocalScheduler) -> bool:
        """Whether anything would be left, if each running solver cost what one usually does."""
        share = _SHARE_WITH_EQUALITIES if scheduler.has_equalities else _SHARE
        credit = self._allowance + share * population.n_evals - self.n_probes
        usual_cost = self.n_probes / max(self._n_starts, 1)
        return min(credit, population.budget - population.n_asked) > len(self.running) * usual_cost

    def _add(
        self, population: Population, x: FloatArray, radius: float, held: BoolArray | None = None
    ) -> None:
        self._n_starts += 1
        region = Region(population, x)
        if region.start is None:
            self.n_probes += 1
        else:
            self.waiting.append(SQP(region, region.start, radius, held))


def _hop(population: Population) -> tuple[FloatArray, BoolArray | None]:
    """Change one or two coordinates of the best point, and mark those that are to stay so.

    Discrete ones mostly move to their next value, and stay there. Others are drawn anew.
    """
    rng, best = population.rng, population.best_so_far[0]
    assert best is not None
    frame, changed = Frame(population.space, best, population.bounded), np.zeros(len(best), bool)
    if frame.stepped.any() and rng.random() < 0.6:
        x = frame.moved(best, np.zeros(len(frame)))
        for column in rng.choice(np.flatnonzero(frame.stepped), rng.integers(1, 3)):
            steps = np.zeros(len(frame))
            steps[column] = rng.choice([-1, 1]) * frame.cells[column]
            for sign in (1, -1):
                if ((moved := frame.neighbours(x, sign * steps)[column]) != x).any():
                    x, changed[frame.columns[column]] = moved, True
                    break
        return x, changed
    changed[rng.integers(len(best), size=2)] = True
    return np.where(changed, population.random_points(1)[0], best), None
