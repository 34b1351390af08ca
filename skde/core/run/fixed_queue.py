"""Where trials come from while the user holds some parameters fixed."""

from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core.offspring import Kind, Offspring, Span
from skde.core.parts import Breed
from skde.core.population import Population
from skde.core.run.trial_filter import TrialFilter
from skde.core.run.trial_queue import TrialQueue
from skde.problem.constraints import Constraints
from skde.problem.identity import point_keys
from skde.space.slices import Slice

_ATTEMPTS = 20  # of the algorithm, before a random point is taken


class SliceFilter(TrialFilter):
    """Admits only points of a slice, and moves points into it."""

    space: Slice

    def __init__(self, space: Slice, whole: TrialFilter) -> None:
        cheap = whole.constraints and Constraints(whole.constraints.functions, space)
        super().__init__(space, cheap, np.random.default_rng(0))
        self.seen, self.active = set(), True
        try:  # with a generator of its own, so that a refusal changes nothing
            self.fresh(1, set())
        except ValueError as error:
            if "meets the constraints" not in str(error):
                raise
            cause = str(error).partition(" If you know")[0]
            raise ValueError(f"Nothing can be run with fixed={space.fixed!r}. {cause}") from None

    def keys(self, x: FloatArray) -> list[bytes]:
        return point_keys(self.space.whole, x)

    def folded(self, x: FloatArray) -> FloatArray:
        return self.space.moved_in(super().folded(self.space.moved_in(x)))

    def admit(self, x: FloatArray, taken: set[bytes]) -> BoolArray:
        admitted = self.space.contains(x)
        admitted[admitted] = super().admit(x[admitted], taken)
        return admitted

    def _candidates(self, n: int) -> Any:
        return map(self.space.moved_in, super()._candidates(n))


class FixedQueue:
    """Stands in for a `TrialQueue`, whose trials it moves into a slice.

    A proposer breeds and judges its candidates within the slice. Probes, and enqueued points with
    other values, wait for an ask that fixes nothing.
    """

    def __init__(self, queue: TrialQueue, whole: TrialFilter, space: Slice) -> None:
        self.filter, self._queue, self._whole = SliceFilter(space, whole), queue, whole

    def begin(self, population: Population) -> None:
        """Share the run's memory of points. Setting a value may make a trial equal its parent."""
        whole = self._whole
        if whole.seen is None:
            whole.forbid_repeats()
            whole.mark(Offspring(population.x[: population.n_filled]))
        self.filter.seen, self.filter.rng = whole.seen, whole.rng

    @property
    def enqueued(self) -> list[Offspring]:
        """The user's points that have the fixed values."""
        return [each for each in self._queue.enqueued if self.filter.space.contains(each.x)[0]]

    def take(self, population: Population, breed: Breed, most: float) -> Span | None:
        """Take one trial, or None if the slice has no new point."""
        queue, own = self._queue, self.filter
        for offspring in self.enqueued:
            queue.enqueued.remove(offspring)
            if self._whole.hand_out(own.keys(offspring.x), 0, 1, by_user=True):
                return offspring, 0, 1
        if own.can_run_out and own.exhausted():
            return None
        for _ in range(_ATTEMPTS):
            if (span := self._next_row(population, breed)) is None:
                break
            offspring, row, _ = span
            x = own.folded(offspring.x[row : row + 1])
            if own.constraints is not None and own.constraints.violations(x)[0] > 0:
                x = own.space.moved_in(own.constraints.repaired(x, population.bounded))
            if own.admit(x, set())[0]:
                offspring.x[row] = x[0]
                own.mark(Offspring(x))
                return span
        if not (offspring := Offspring(own.fresh(1, set()), kind=Kind.SPARE)):
            return None
        own.mark(offspring)
        return offspring, 0, 1

    def _next_row(self, population: Population, breed: Breed) -> Span | None:
        queue = self._queue
        trials = [each for each in queue.waiting if each.kind is not Kind.PROBE]
        if trials and trials[0].kind is Kind.FILLER and queue.is_ready(population):
            queue.waiting.remove(trials.pop(0))
        if not trials:
            queue.waiting.append(made := self._whole.keyed(self._make(population, breed)))
            trials = [made]
        offspring, row = trials[0], trials[0].cursor
        offspring.cursor += 1
        if offspring.cursor >= len(offspring.x):
            queue.waiting.remove(offspring)
        queue.mid_step = offspring.cursor < len(offspring.x)
        return (offspring, row, row + 1) if offspring else None

    def _make(self, population: Population, breed: Breed) -> Offspring:
        own = self.filter
        if self._queue.parts.proposer is None:  # the rest of a generation may go to other asks
            return self._queue.make(population, breed)

        def within(members: Population, targets: Any) -> Offspring:
            offspring = breed(members, targets)
            offspring.x = own.folded(offspring.x)
            return offspring

        return self._queue.make(population, within)
