"""Runs trust-region searches as a part of a run."""

import math

import numpy as np

from skde._typing import FloatArray
from skde.core import NOBODY, Generation, LocalSearch, Offspring, Population
from skde.core.offspring import Kind
from skde.local_search.rows import solver_rows
from skde.local_search.solvers.stencil import Region
from skde.local_search.trust_region.engine import TrustRegion
from skde.local_search.trust_region.search import TrackedSearch
from skde.local_search.trust_region.sharing import Sharing
from skde.local_search.trust_region.starts import Starts, first_extents, random_points
from skde.local_search.trust_region.step import Layout
from skde.numerics.blas import one_thread

_MOST_FITTED, _MOST_MODELLED = 200, 0  # dimensions, with residuals and without
_LEAST_BUDGET = 8  # per (dimensions + 1), without residuals
_LARGEST = 1e75  # a larger output counts as a failure
_PATIENCE = 200  # other results, after which a probe that is still out counts as failed
_SAMPLE = 0  # stands for a search's number, in a probe that looks for a place to start


class ModelSearches(LocalSearch):
    """Searches from the first guess and from promising results, for as long as that pays.

    The probes never become members, or the population would gather at the first local minimum.
    """

    def __init__(self, population: Population) -> None:
        space = population.space
        ordered = ~space.categorical & (space.levels != 1) & (space.low < space.high)
        self._n_free = int(ordered.sum())
        self.observes_results = 0 < self._n_free <= _MOST_FITTED and space.size is None
        self._layout, self._width = Layout(0), 0
        self._guesses: list[tuple[FloatArray, FloatArray]] = []
        self._running: dict[int, TrackedSearch] = {}  # by a number that is never used again
        self._heard: dict[int, int] = {}  # the count of results when each last had news
        self._paused: TrackedSearch | None = None
        self._n_started = self._n_own = self._n_sampled = self._n_sampling = 0
        self._best = self._settled = (math.inf, math.inf)  # of all searches, and of the ended ones
        self._may_resume = False

    @property
    def leads(self) -> bool:
        return bool(self._running or self._guesses or self._n_sampling)

    # Taking in

    def _rows(self, population: Population, outcomes: Generation) -> tuple[Layout, FloatArray]:
        """Return the outputs as the engine takes them, with NaN for a failure.

        Where the residuals are a sketch, the first column makes the value exact.
        """
        rows, residuals = solver_rows(outcomes, population.equality_tol), outcomes.residuals
        if residuals.size:
            with np.errstate(all="ignore"):
                rest = rows[:, 0] - np.einsum("ij,ij->i", residuals, residuals)
                rest[np.abs(rest) <= 1e-13 * rows[:, 0]] = 0.0
            rows = np.column_stack([rest, residuals, rows[:, 1:]])
        rows[~(np.abs(rows) < _LARGEST).all(axis=1)] = np.nan
        return Layout(residuals.shape[1]), rows

    def observe(self, population: Population, outcomes: Generation) -> None:
        offspring = outcomes.spans[0][0]
        if "search" in offspring.notes or not (outcomes.violation < math.inf).any():
            return
        is_guess = outcomes.kind is Kind.GIVEN and "params" in offspring.notes
        self._n_own += (is_guess or outcomes.kind is not Kind.GIVEN) * len(outcomes)
        layout, rows = self._rows(population, outcomes)
        if not (sound := ~np.isnan(rows[:, 0])).any():
            return
        if (layout, rows.shape[1]) != (self._layout, self._width):
            self._begin(population, layout, rows.shape[1])
        if self._suits(population):
            self._starts.add(outcomes.x[sound], rows[sound])
            self.starts_early |= is_guess
            if is_guess and (layout.n_residuals or not population.space.categorical.any()):
                self._guesses += zip(outcomes.x[sound], rows[sound], strict=True)
        elif outcomes.kind is not Kind.GIVEN:
            self.observes_results = False

    def _begin(self, population: Population, layout: Layout, width: int) -> None:
        """Start afresh, now that the results show what outputs there are."""
        self._layout, self._width = layout, width
        self._starts = Starts(population.space.n_dims, layout, width)
        self._sharing = Sharing(population, self._n_free, layout.n_residuals > 0)
        self._running, self._guesses, self._paused = {}, [], None
        self._best = self._settled = (math.inf, math.inf)

    def _suits(self, population: Population) -> bool:
        """Whether searches can pay. Under cheap constraints, SQP does better on a single value."""
        if self._layout.n_residuals:
            return True
        affordable = population.budget >= _LEAST_BUDGET * (self._n_free + 1)
        if not (affordable and self._n_free <= _MOST_MODELLED and population.constraints is None):
            return False
        return bool((population.space.levels == 0).any()) and not self._sharing.is_over(population)

    def tell(self, population: Population, outcomes: Generation) -> None:
        layout, rows = self._rows(population, outcomes)
        sound = ~np.isnan(rows[:, 0]) & ((layout, rows.shape[1]) == (self._layout, self._width))
        for i, (number, x) in enumerate(zip(outcomes["search"].tolist(), outcomes.x, strict=True)):
            search = self._running.get(number)
            if search is not None and x.tobytes() in search.engine.pending:
                search.tell(x.copy(), rows[i].copy() if sound[i] else None)
                self._best, self._heard[number] = min(self._best, search.best), population.n_evals
            elif sound[i]:
                self._starts.add(x[None], rows[i : i + 1])
            self._n_sampling -= number == _SAMPLE and self._n_sampling > 0

    # Handing out

    def propose(self, population: Population) -> Offspring | None:
        if not (self._width and self._n_own and (self._running or self.observes_results)):
            return None
        with one_thread():
            found = self._go_on(population) or self._spare(population) or self._start(population)
        if not found:
            return None
        number, points = found
        self._sharing.n_probes += len(points)
        notes = {"search": np.full(len(points), number)}
        return Offspring(np.array(points), np.full(len(points), NOBODY), notes)

    def _go_on(self, population: Population) -> tuple[int, list[FloatArray]] | None:
        """End the searches that no longer pay, and return the points of one that has none out."""
        left = population.budget - population.n_asked
        for number, search in list(self._running.items()):
            engine = search.engine
            if population.n_evals - self._heard[number] > _PATIENCE + 4 * len(engine.pending):
                for probe in list(engine.pending.values()):
                    search.tell(probe.x, None)
            engine.closing, leads = left <= 3, search.best <= self._best
            last = leads and self._sharing.is_ending(population) and search.tolerance > 1e-12
            if last and search.has_slowed():
                search.resume()
            if engine.done or search.has_slowed() or search.is_hopeless(self._best):
                self._end(population, number)
            elif not engine.pending:
                if points := engine.propose(population.rng):
                    self._heard[number] = population.n_evals
                    return number, points
                self._end(population, number)
        return None

    def _spare(self, population: Population) -> tuple[int, list[FloatArray]] | None:
        """Return one more point for a search that has some out, the best search first."""
        for number, search in sorted(self._running.items(), key=lambda item: item[1].best):
            if points := search.engine.propose(population.rng):
                return number, points
        return None

    def _end(self, population: Population, number: int) -> None:
        search = self._running.pop(number)
        del self._heard[number]
        search.engine.pending.clear()
        self._starts.visit(search.engine.x)
        (violation, value), (old_violation, old) = search.best, self._settled
        gained = violation < 0.99 * old_violation or (
            violation == 0 and value < old - 1e-3 * abs(value)
        )
        self._settled = min(self._settled, search.best)
        if search.best <= self._best:
            may_go_on = not search.engine.done and search.tolerance > 1e-12
            self._paused, self._may_resume = search if may_go_on else None, False
        else:
            self._may_resume = True
        self._sharing.settle(population, gained)

    def _start(self, population: Population) -> tuple[int, list[FloatArray]] | None:
        """Begin or resume a search if one is due, or else look for a place to begin."""
        for _ in range(4):  # a search may end at once
            if (search := self._next_search(population)) is None:
                break
            self._n_started += 1
            self._running[self._n_started], self._heard[self._n_started] = (
                search,
                population.n_evals,
            )
            self._best = min(self._best, search.best)
            if found := self._go_on(population):
                return found
        if self._layout.n_residuals and self._n_started and self._sharing.is_due(population):
            n = max(self._n_free + 1 - self._n_sampled, 1)
            self._n_sampled, self._n_sampling = self._n_sampled + n, self._n_sampling + n
            return _SAMPLE, list(population.folded(random_points(population, n)))
        return None

    def _next_search(self, population: Population) -> TrackedSearch | None:
        layout, sharing, starts = self._layout, self._sharing, self._starts
        if self._guesses:
            self._guesses.sort(key=lambda guess: layout.fitness(guess[1]))
            x, outputs = self._guesses[0]
            self._guesses = []
            return self._search(population, x, outputs, is_guess=True)
        due, ending = sharing.is_due(population), sharing.is_ending(population)
        if not (self._suits(population) and (due or ending)):
            return None
        if len(starts):
            x, outputs = starts.best()
            if layout.fitness(outputs) < self._best:
                return self._search(population, x, outputs)
        if self._paused is not None and (ending or self._may_resume):
            search, self._paused = self._paused, None
            search.resume()
            return search
        if not due or (layout.n_residuals and self._n_sampled <= self._n_free):
            return None
        self._n_sampled = 0
        return (found := starts.best_new(population)) and self._search(population, *found)

    def _search(
        self, population: Population, x: FloatArray, outputs: FloatArray, is_guess: bool = False
    ) -> TrackedSearch | None:
        self._starts.visit(x)
        region = Region(population, x)
        if not len(region.frame):
            return None
        engine = TrustRegion(region, x, outputs, self._layout, first_extents(region.frame, x))
        if not is_guess:
            engine.add(self._starts.x, self._starts.rows)
        return TrackedSearch(engine, 1e-5 if self._layout.n_residuals else 1e-7)
