"""Runs trust-region searches as a part of a run."""

import math

import numpy as np

from skde._typing import FloatArray
from skde.core import NOBODY, Generation, LocalSearch, Offspring, Population
from skde.core.offspring import Kind
from skde.local_search.rows import model_rows
from skde.local_search.solvers.stencil import Region
from skde.local_search.trust_region.engine import TrustRegion
from skde.local_search.trust_region.noise_check import NoiseCheck
from skde.local_search.trust_region.scouting import Scouts
from skde.local_search.trust_region.search import TrackedSearch
from skde.local_search.trust_region.sharing import Sharing
from skde.local_search.trust_region.starts import Corners, Start, Starts
from skde.local_search.trust_region.step import RowLayout
from skde.numerics.blas import one_thread

_MOST_FITTED, _MOST_MODELLED = 200, 40  # dimensions, with residuals and without
_LEAST_BUDGET = 8  # per (dimensions + 1), without residuals
_SAMPLE, _CHECK = 0, -1  # stand for a search's number, in a look for a start or for noise
_MAX_STARTS = 4  # in one call, since a search may end at once

# The longest first step, in widths of the box, and the first tolerance. A fit's many searches from
# elsewhere begin with shorter steps, since their basins may be narrow, and are judged sooner.
_USUAL, _SCOUTED = (0.1, 1e-7), (0.03, 1e-3)

_Probes = tuple[int, list[FloatArray]]  # a search's number, and points


class ModelSearches(LocalSearch):
    """Searches from the first guess and from promising results, for as long as that pays.

    The probes never become members, or the population would gather at the first local minimum.
    """

    def __init__(self, population: Population) -> None:
        space = population.space
        ordered = ~space.categorical & (space.levels != 1) & (space.low < space.high)
        self._n_free, self._n_started, self._has_own = int(ordered.sum()), 0, False
        self.observes_results = 0 < self._n_free <= _MOST_FITTED and space.size is None
        self._begin(population, RowLayout(0), 0)

    def _begin(self, population: Population, layout: RowLayout, width: int) -> None:
        """Start afresh, with results that have these outputs."""
        self._layout, self._width, self._best = layout, width, (math.inf, math.inf)
        self._starts = Starts(population.space.n_dims, layout, width)
        self._sharing = Sharing(population, self._n_free, layout.n_residuals > 0)
        self._scouts = Scouts(self._n_free)
        self._guesses: list[Start] = []
        self._corners, self._noise = Corners(), NoiseCheck()
        self._running: dict[int, TrackedSearch] = {}  # by a number that is never used again
        self._paused: TrackedSearch | None = None  # the best, if it could be more exact

    @property
    def leads(self) -> bool:
        return bool(self._running or self._guesses or self._scouts.n_out or self._noise.is_open)

    @property
    def _has_scouts(self) -> bool:
        return self._layout.n_residuals > 0 and not self._noise.size

    # Taking in

    def observe(self, population: Population, outcomes: Generation) -> None:
        notes = outcomes.spans[0][0].notes
        if "search" in notes:
            return
        is_guess = outcomes.kind is Kind.GIVEN and "params" in notes
        # A process that is there for a single trial would only ever make the first probe.
        self._has_own |= is_guess or outcomes.kind is not Kind.GIVEN
        layout, rows = self._rows(population, outcomes)
        if not (sound := ~np.isnan(rows[:, 0])).any():
            return
        if (layout, rows.shape[1]) != (self._layout, self._width):
            self._begin(population, layout, rows.shape[1])
        if not self._suits(population):
            self.observes_results = not self._has_own
            return
        self.starts_early = True
        self._starts.add(outcomes.x[sound], rows[sound])
        self._corners.add(population.space, outcomes.x[sound], rows[sound])
        if is_guess and (layout.n_residuals or not population.space.categorical.any()):
            self._guesses += map(Start, outcomes.x[sound], rows[sound])
        elif "guided" in notes and layout.n_residuals and not self._n_started:
            self._guesses += filter(None, [self._starts.best()])  # a warm start gives a first guess
        elif self._sharing.breadth and not self.leads and self._sharing.is_over(population):
            self.observes_results = outcomes.kind is Kind.GIVEN

    def _rows(self, population: Population, outcomes: Generation) -> tuple[RowLayout, FloatArray]:
        rows, n_residuals = model_rows(outcomes, population.equality_tol)
        return RowLayout(n_residuals), rows

    def _suits(self, population: Population) -> bool:
        """Whether searches can pay. Under cheap constraints, SQP does better on a single value."""
        if self._layout.n_residuals:
            return True
        affordable = population.budget >= _LEAST_BUDGET * (self._n_free + 1)
        plain = population.constraints is None and bool((population.space.levels == 0).any())
        return affordable and plain and self._n_free <= _MOST_MODELLED

    def tell(self, population: Population, outcomes: Generation) -> None:
        layout, rows = self._rows(population, outcomes)
        sound = ~np.isnan(rows[:, 0]) & ((layout, rows.shape[1]) == (self._layout, self._width))
        self._corners.add(population.space, outcomes.x[sound], rows[sound])
        for i, (number, x) in enumerate(zip(outcomes["search"].tolist(), outcomes.x, strict=True)):
            result = Start(x.copy(), rows[i].copy()) if sound[i] else None
            search = self._running.get(number)
            if search is not None and x.tobytes() in search.engine.pending:
                search.tell(x.copy(), None if result is None else result.outputs)
                self._best, search.heard_at = min(self._best, search.best), population.n_evals
                continue
            if number == _CHECK:
                self._noise.tell(None if result is None else result.outputs)
                if self._noise.size:
                    self._sharing.note_noise(population)
                continue
            if number == _SAMPLE:
                self._scouts.tell(result)
            if result is not None:
                self._starts.add(x[None], rows[i : i + 1])

    # Handing out

    def propose(self, population: Population) -> Offspring | None:
        if not (self._width and self._has_own and (self._running or self.observes_results)):
            return None
        self._sharing.note_workers(population)
        with one_thread():
            found = self._go_on(population) or self._spare(population) or self._start(population)
        if found is None:
            return None
        number, points = found
        self._sharing.n_probes += len(points)
        notes = {"search": np.full(len(points), number)}
        return Offspring(np.array(points), np.full(len(points), NOBODY), notes)

    def _go_on(self, population: Population) -> _Probes | None:
        """End the searches that no longer pay, and return the points of one that has none out."""
        for number, search in list(self._running.items()):
            engine = search.engine
            search.stop_waiting(population.n_evals)
            engine.closing = population.budget - population.n_asked <= 3
            slowed, is_best = search.has_slowed(), search.best <= self._best
            if slowed and is_best and search.may_resume and self._sharing.is_ending(population):
                search.resume()
            elif slowed or engine.done or search.is_hopeless(self._best):
                self._end(population, number)
                continue
            if not engine.pending:
                if points := self._unpaid(population, search):
                    search.heard_at = population.n_evals
                    return number, points
                self._end(population, number)
        return None

    def _spare(self, population: Population) -> _Probes | None:
        """Return one more point for a search that has some out, the best search first."""
        for number, search in sorted(self._running.items(), key=lambda item: item[1].best):
            if points := self._unpaid(population, search):
                return number, points
        return None

    def _unpaid(self, population: Population, search: TrackedSearch) -> list[FloatArray]:
        """Return a search's next points. For those that have a result, it gets that at no cost."""
        while points := search.engine.propose(population.rng):
            known = [self._corners.outputs(population.space, x) for x in points]
            for x, outputs in zip(points, known, strict=True):
                if outputs is not None:
                    search.tell(x, outputs)
            self._best = min(self._best, search.best)
            if new := [x for x, outputs in zip(points, known, strict=True) if outputs is None]:
                return new
        return []

    def _end(self, population: Population, number: int) -> None:
        search = self._running.pop(number)
        search.engine.pending.clear()
        self._starts.visit(search.engine.x)
        self._sharing.settle(population, search.best)
        self._noise.begin(search)
        if search.best <= self._best:
            self._scouts.leader = search.engine
            self._paused = search if search.may_resume else None

    def _start(self, population: Population) -> _Probes | None:
        """Begin or resume a search if one is due, or else look for a place to begin."""
        if (point := self._noise.take()) is not None:
            return _CHECK, [point]
        if not self._guesses and population.has_company():  # or each would make the same search
            return None
        for _ in range(_MAX_STARTS):
            if (search := self._next_search(population)) is None:
                break
            self._n_started, search.heard_at = self._n_started + 1, population.n_evals
            self._running[self._n_started], self._best = search, min(self._best, search.best)
            if found := self._go_on(population):
                return found
        if self._has_scouts and self._n_started and self._sharing.is_due(population):
            return _SAMPLE, list(self._scouts.draw(population))
        return None

    def _next_search(self, population: Population) -> TrackedSearch | None:
        """Prefer a first guess, then a result that beats all searches, then the best search."""
        layout, sharing = self._layout, self._sharing
        if self._guesses:
            guess = min(self._guesses, key=lambda guess: layout.fitness(guess.outputs))
            self._guesses = []
            return self._search(population, guess, is_guess=True)
        due, ending = sharing.is_due(population), sharing.is_ending(population)
        if not (due or ending) or not self._suits(population) or sharing.is_over(population):
            return None
        if (start := self._starts.best()) and layout.fitness(start.outputs) < self._best:
            return self._search(population, start)
        if (paused := self._paused) and not self._noise.size:
            stands = sharing.n_in_vain > 1 if paused.is_rough else sharing.is_settled(population)
            if ending or stands:
                self._paused = None
                paused.resume()
                return paused
        if not due:
            return None
        if self._noise.size and (leader := self._scouts.leader):
            return self._search(population, Start(leader.x, leader.outputs))
        if self._has_scouts:
            start = self._scouts.choose()
        else:
            start = self._starts.best_elsewhere(population)
        return start and self._search(population, start)

    def _search(
        self, population: Population, start: Start, is_guess: bool = False
    ) -> TrackedSearch | None:
        self._starts.visit(start.x)
        region = Region(population, start.x)
        if not len(region.frame):
            return None
        longest, tolerance = _SCOUTED if self._has_scouts and not is_guess else _USUAL
        engine = TrustRegion(region, *start, self._layout, longest, self._noise.size)
        if not (is_guess or self._has_scouts):
            engine.add(self._starts.x, self._starts.rows)
        return TrackedSearch(engine, tolerance)
