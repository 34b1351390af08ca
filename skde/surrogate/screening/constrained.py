"""Screening under constraints: it looks where the results may be feasible, and goes to the edge."""

import copy
from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, Offspring, Population
from skde.core.parts import Breed
from skde.numerics.blas import one_thread
from skde.numerics.frame import Frame
from skde.numerics.repair import Values, repair
from skde.surrogate.screening.constraints import ConstraintModel, Reports, are_dummies
from skde.surrogate.screening.proposer import Screening, to_centred

# Given outputs to minimize and keep below 0, a start, a radius and a spacing, it returns a point.
Solver = Callable[[Population, Values, FloatArray, float, float], FloatArray | None]

# Lengths are in widths of the box.
_RADII = (0.5, 0.1, 0.25, 0.02)  # of the first step of one series after another
_SAME = 1e-7  # a step that ends this near a known point is not taken
_LONGEST_PAUSE, _LOST_AFTER = 6, 12  # in picks
_LATE = 3  # times the starting points: a first pick after more trials is not the run's first
_MAX_SOLVED = 60  # dimensions
_REPAIRED = 6  # of the most promising trials, if none meets the cheap constraints


class ConstrainedScreening(Screening):
    """Takes turns between two kinds of pick. Without constraints it is plain `Screening`.

    One weighs a trial's promise by its chance to be feasible. The other is a step to the optimum
    of models of the value and of each constraint. Steps come in series, each of which goes on while
    it closes in on a better feasible point. After a series that brought nothing they pause.
    """

    def __init__(self, population: Population, solve: Solver) -> None:
        self._solve, self._reports = solve, Reports()
        self._n_series = self._pause = self._next_step = self._n_calls = 0
        self._step: FloatArray | None = None  # the latest, until it is followed up
        self._radius, self._paid = _RADII[0], False
        self._miss: float = np.inf  # the violation of the last step, if it had one
        self._reported: FloatArray | None = None  # by the last step
        super().__init__(population)

    def observe(self, population: Population, outcomes: Generation) -> None:
        super().observe(population, outcomes)
        self._reports.add(outcomes, population.equality_tol)

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        self._reports.keep(self.memory.x)
        if not self._n_calls and population.n_asked > _LATE * population.size:
            # Were each trial asked by a new process, all would be the first step of one series.
            self._n_series, self._next_step = population.n_asked // 3, 2 * (population.n_asked % 3)
        self._n_calls += 1
        if self._may_step(population):
            with one_thread(), np.errstate(all="ignore"):
                x = self._take_step(population)
            if x is not None:
                self.n_picked += 1
                return Offspring(x[None])
        return super().propose(population, breed)

    # Picks by promise

    def scorer(
        self, population: Population, known: FloatArray, n_left: float
    ) -> Callable[[FloatArray], FloatArray]:
        memory, space = self.memory, population.space
        self._model: ConstraintModel | None = None
        if not self._reports.matter or len(self._reports.of(memory.x)[0]) < 3:
            return super().scorer(population, known, n_left)
        self._model = model = ConstraintModel(population, self._reports, memory.x, memory.x[0], 100)
        value, violation = memory.fitness
        infeasible = (violation > 0) & (violation < np.inf)
        if violation[0] == 0 and not are_dummies(value[infeasible]):
            # An infeasible result shows the trend, but is no better than the best feasible one.
            memory = copy.copy(memory)
            memory.fitness = np.array(
                [np.maximum(value, value[0]), np.where(infeasible, 0, violation)]
            )
        promise = self.surrogate.scorer(memory, to_centred(space, known), n_left)
        return lambda x: promise(to_centred(space, x)) + model.log_feasibility(x)

    def _screen(
        self, population: Population, breed: Breed, score: Callable[[FloatArray], FloatArray]
    ) -> FloatArray:
        trials, model = super()._screen(population, breed, score), self._model
        if model is not None and self._reports.n_equalities and self._is_small(population):
            frame = Frame(population.space, trials[0], population.bounded, continuous=True)
            found = repair(lambda x: model.predict(x)[:, 1:], frame, trials[0])
            trials = trials if found is None else np.vstack([found, trials])
        cheap = population.constraints
        if cheap is not None and cheap.violations(trials[:_REPAIRED]).all():
            repaired = cheap.repaired(trials[:_REPAIRED], population.bounded)
            trials = np.vstack([repaired, trials[_REPAIRED:]])
            trials = trials[np.argsort(-score(trials), kind="stable")]
            trials = np.vstack([trials[:40], repaired, trials[40:]])
        return trials

    # Steps

    def _is_small(self, population: Population) -> bool:
        return population.space.n_dims <= _MAX_SOLVED

    def _may_step(self, population: Population) -> bool:
        cheap = population.constraints is not None and not population.space.discrete
        matters = self._reports.matter or cheap
        if not (matters and population.seems_exact and self._is_small(population)):
            return False
        if self._step is not None and self._n_calls < self._next_step + _LOST_AFTER:
            return not any((x == self._step).all() for x in population.pending_points())
        enough = len(self._reports.of(self.memory.x)[0]) >= self.surrogate.n_free + 3
        return enough and self._n_calls >= self._next_step

    def _take_step(self, population: Population) -> FloatArray | None:
        """Go on with the series under way, or else begin one if that is due."""
        centre = None if self._step is None else self._follow_up(population, self._step)
        self._step = None
        if centre is not None:
            self._step = self._aim(population, centre)
            if self._step is None:
                self._end_series()
        elif self._n_calls >= self._next_step:
            self._begin_series()
            self._step = self._aim(population, self.memory.x[0])
            if self._step is None:  # the best point is settled, so try another basin
                self._radius = _RADII[0]
                self._step = self._aim(population, population.random_points(1)[0])
            if self._step is None:
                self._end_series()
        if self._step is not None:
            self._next_step = self._n_calls
        return self._step

    def _follow_up(self, population: Population, step: FloatArray) -> FloatArray | None:
        """Return the centre of the next step of the series, or end that."""
        places = np.flatnonzero((self.memory.x == step).all(axis=1))
        rows = self._reports.of(step[None])[1]
        if len(places) and len(rows):
            (best, least), (value, miss) = self.memory.fitness.T[[0, places[0]]]
            self._paid |= bool(places[0] == 0)
            closing_in = 0 < miss < 0.8 * self._miss and (value < best or least > 0)
            if places[0] == 0 or closing_in:
                self._radius = 0.5 * self._radius if miss else min(1.5 * self._radius, 1.0)
                self._miss, self._reported = miss or np.inf, rows[0]
                return step
        self._end_series()
        return None

    def _begin_series(self) -> None:
        self._radius, self._paid = _RADII[self._n_series % len(_RADII)], False
        self._miss, self._reported = np.inf, None

    def _end_series(self) -> None:
        self._pause = 1 if self._paid else min(self._pause + 1, _LONGEST_PAUSE)
        self._n_series, self._next_step = self._n_series + 1, self._n_calls + self._pause

    def _aim(self, population: Population, centre: FloatArray) -> FloatArray | None:
        """Return the models' optimum within the radius, if that is a new point."""
        n, space = self.surrogate.n_free, population.space
        x, _ = self._reports.of(self.memory.x)
        if len(x) < 3:
            return None
        model = ConstraintModel(
            population, self._reports, x, centre, (n + 1) * (n + 2) // 2 + n + 4
        )
        margins = model.margins(self._reported)
        spacing = max(1e-5 * model.spread, 1e-10)
        point = self._solve(
            population, lambda x: model.predict(x) + margins, centre, self._radius, spacing
        )
        if point is None:
            return None
        known = to_centred(
            space, np.vstack([point, self.memory.x, *population.pending_points()[-100:]])
        )
        gaps = np.nan_to_num(np.abs(known[1:] - known[0])).max(axis=1)
        least = _SAME if self._miss == np.inf else 0.0
        return point if gaps.min() > least and population.admits(point[None])[0] else None
