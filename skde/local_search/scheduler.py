"""Runs local solvers as a part of a run, however late or out of order their results come."""

import math
from collections import OrderedDict

import numpy as np

from skde._typing import FloatArray
from skde.core import NOBODY, Generation, LocalSearch, Offspring, Population
from skde.core.offspring import Kind
from skde.local_search.rows import solver_rows
from skde.local_search.solvers.base import Solver
from skde.problem.identity import point_keys

_MAX_CELLS = 1_000_000  # of the probes that one solver hands out at once, and of the known results
_MAX_KNOWN = 4000
_PATIENCE = 100  # other results, after which a probe that is still out counts as failed
_MAX_STARTS = 13  # at one time: in a finite space that is nearly used up, none may need a probe


class Plan:
    """Says which solvers to start. It is over when none is running, or `end` results are in.

    Attributes
    ----------
    waiting : list of Solver
        Those that start next.
    recurs : bool
        Whether it may start more solvers later, and so is not over while none is running.
    """

    recurs = False

    def __init__(self, end: float = math.inf) -> None:
        self.end = end
        self.waiting: list[Solver] = []
        self.running: list[_Search] = []
        self.n_ended = self.n_probes = 0

    def next_solver(self, population: Population, scheduler: "LocalScheduler") -> Solver | None:
        """Return a solver to start now, if any."""
        return self.waiting.pop(0) if self.waiting else None

    def follow_up(self, population: Population, ended: Solver) -> None:
        """Hear that a solver has ended."""

    def target(self, population: Population) -> int:
        """Return the member that a better probe replaces."""
        return NOBODY


class _Search:
    """A solver at work, with the outputs of its round so far: None for those that are missing."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.number, self.has_paid = solver, -1, False
        self.rows: list[FloatArray | None] = []
        self.n_handed = self.n_missing = self.began = 0


class LocalScheduler(LocalSearch):
    """Hands out the probes of its `plans`, those of the first plan first.

    With `keeps_results` it remembers the latest results, so that no solver pays for a point that is
    known. That costs time, so it stops once the run has proved to have no constraints.

    Attributes
    ----------
    constrained, has_equalities : bool
        What the results that it has kept show of the problem.
    n_given, n_own : int
        How many of the results that it has observed came from elsewhere, and how many did not.
    """

    def __init__(self, keeps_results: bool) -> None:
        self.plans: list[Plan] = []
        self.observes_results, self._keeps_results = True, keeps_results
        self.n_given = self.n_own = 0
        self.constrained = self.has_equalities = False
        self._known: OrderedDict[bytes, FloatArray] = OrderedDict()
        self._rounds: dict[int, _Search] = {}  # by a number that is never used again
        self._n_rounds, self._width, self._patience = 0, 1, _PATIENCE

    @property
    def busy(self) -> bool:
        """Whether a plan that will come to an end is under way."""
        return not all(plan.recurs for plan in self.plans)

    def observe(self, population: Population, outcomes: Generation) -> None:
        own = outcomes.kind is not Kind.GIVEN
        self.n_own += own * len(outcomes)
        self.n_given += (not own) * len(outcomes)
        if not self._keeps_results:
            self.observes_results = not self.n_own
            return
        rows = self._outputs(population, outcomes)
        self.constrained |= self._width > 1 or (own and population.constraints is not None)
        if own and not self.constrained and (outcomes.violation < math.inf).any():
            self.observes_results = False
        most = min(_MAX_KNOWN, 10 + _MAX_CELLS // (population.space.n_dims + rows.shape[1]))
        kept = np.flatnonzero(~np.isnan(rows[:, 0]))[-most:]
        keys = point_keys(population.space, outcomes.x[kept])
        self._known.update(zip(keys, rows[kept], strict=True))
        while len(self._known) > most:
            self._known.popitem(last=False)

    def tell(self, population: Population, outcomes: Generation) -> None:
        rows = self._outputs(population, outcomes)
        for (number, place), row in zip(outcomes["round"].tolist(), rows, strict=True):
            if search := self._rounds.get(number):
                search.rows[place] = row
                search.n_missing -= 1
            else:  # it was only late
                self._patience += _PATIENCE

    def _outputs(self, population: Population, outcomes: Generation) -> FloatArray:
        """Return rows as solvers take them, and note what they show of the constraints."""
        rows = solver_rows(outcomes, population.equality_tol)
        if rows.shape[1] > 1 and not np.isnan(rows[:, 0]).all():
            self._width, self.has_equalities = rows.shape[1], outcomes.equalities.shape[1] > 0
        return rows

    def propose(self, population: Population) -> Offspring | None:
        for plan in list(self.plans):
            if population.n_evals < plan.end and (probes := self._probes(population, plan)):
                return probes
            if population.n_evals >= plan.end or not (plan.running or plan.recurs):
                self.plans.remove(plan)
                for search in plan.running:
                    self._rounds.pop(search.number, None)
        return None

    def _probes(self, population: Population, plan: Plan) -> Offspring | None:
        """Return the probes of a plan's running solvers, and of those that it starts now."""
        points: list[FloatArray] = []
        labels: list[tuple[int, int]] = []
        for search in list(plan.running):
            self._go_on(population, plan, search, points, labels)
        for _ in range(_MAX_STARTS):
            if (solver := plan.next_solver(population, self)) is None:
                break
            plan.running.append(_Search(solver))
            self._go_on(population, plan, plan.running[-1], points, labels)
        if not points:
            return None
        targets = np.full(len(labels), plan.target(population))
        return Offspring(np.concatenate(points), targets, {"round": np.array(labels)})

    def _go_on(
        self, population: Population, plan: Plan, search: _Search, points: list, labels: list
    ) -> None:
        """Advance a solver until it ends, waits, or has probes to append with their labels."""
        solver, rows, places = search.solver, search.rows, list[int]()
        while not places:
            if search.n_handed == len(rows):
                waited = population.n_evals - search.began
                if search.n_missing and waited <= self._patience + 2 * len(rows):
                    return
                left = population.budget - population.n_asked - len(labels)
                solver.closing = left < len(plan.running) * (len(solver.x) + 6)
                if not self._next_round(population, search):
                    plan.running.remove(search)
                    plan.n_ended += 1
                    plan.n_probes += not search.has_paid  # so that no plan starts such for ever
                    plan.follow_up(population, solver)
                    return
            rows, first = search.rows, search.n_handed
            x = solver.points(slice(first, first + 1 + _MAX_CELLS // len(solver.x)))
            search.n_handed, places = first + len(x), [*range(first, first + len(x))]
            if self.constrained:
                rows[first : search.n_handed] = map(
                    self._known.get, point_keys(population.space, x)
                )
                places = [place for place in places if rows[place] is None]
                x = x[np.array(places, np.int64) - first]
        points.append(x)
        labels += [(search.number, place) for place in places]
        search.began, search.has_paid = population.n_evals, True
        search.n_missing += len(places)
        plan.n_probes += len(places)

    def _next_round(self, population: Population, search: _Search) -> bool:
        """Give a solver its outputs, and number its next round. Returns False if it has ended."""
        solver, (best, violation) = search.solver, population.best_so_far[1].tolist()
        if self._rounds.pop(search.number, None):
            failure = [math.nan] * self._width
            rows = [r if r is not None and len(r) == self._width else failure for r in search.rows]
            solver.advance(np.array(rows))
        if solver.done or solver.is_hopeless(math.inf if violation else best):
            return False
        search.number = self._n_rounds = self._n_rounds + 1
        search.rows, search.n_handed, search.n_missing = [None] * solver.n_points, 0, 0
        self._rounds[search.number] = search
        return True
