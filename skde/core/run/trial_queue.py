"""The trials that wait to be handed out, and where the next ones come from."""

import math
from collections import deque

import numpy as np

from skde._typing import FloatArray, IntArray, Params
from skde.core.config import RunConfig
from skde.core.offspring import Generation, Kind, Offspring, Span
from skde.core.parts import Breed, LocalSearch, Parts
from skde.core.population import Population
from skde.core.run.breeding import admitted_offspring, folding, starting_points
from skde.core.run.pending import PendingTrials
from skde.core.run.trial_filter import TrialFilter
from skde.core.selection.old_results import further_starts
from skde.core.warm_start.guide import Guide
from skde.operators.selection import BEFORE, LOG_ROWS, NOBODY
from skde.results import ResultFields, Results

_PROBE, _FILLER, _GIVEN = Kind.PROBE, Kind.FILLER, Kind.GIVEN
_MAX_REFUSED_PROBES = 100


class TrialQueue:
    """The user's points go first, then probes, then the starting points or a generation.

    Attributes
    ----------
    mid_step : bool
        Whether the last ask stopped short of the end of a natural batch.
    probes_due : bool
        Whether the local search may have something new to propose.
    follows_change : bool
        Whether all the known results are from before the problem changed.
    guide : Guide or None
        In a warm start, it goes before the starting points and the algorithm.
    """

    def __init__(
        self,
        config: RunConfig,
        trial_filter: TrialFilter,
        pending: PendingTrials,
        fields: ResultFields,
    ) -> None:
        self.parts = Parts()
        self.waiting: deque[Offspring] = deque()  # made, and not yet handed out
        self.enqueued: deque[Offspring] = deque()  # the user's points
        self.mid_step, self.probes_due = False, True
        self._filter, self._pending, self._fields = trial_filter, pending, fields
        self._design = config.design
        self._begin(config.init)

    def _begin(self, init: str | FloatArray) -> None:
        self.waiting.clear()
        self.guide: Guide | None = None
        self._init, self._designed = init, False
        self._n_given = 0  # each of these stands in for a starting point
        self._known: list[FloatArray] = []  # the points among them that were evaluated elsewhere
        self._outside: list[Generation] = []  # results that lie outside the space
        self.follows_change = False
        self._unfiltered = False  # whether generations are being bred, with no filter to pass

    def follow(self, population: Population, rows: IntArray | None) -> None:
        """Follow the members to their new `rows`, or with None to a new population."""
        self.parts.selection.follow(population, rows)
        for offspring in {*self.waiting, *self._pending.offspring()}:
            old = offspring.targets
            if rows is None:
                offspring.targets, offspring.kind = np.full(len(old), NOBODY), Kind.SPARE
            else:
                offspring.targets = np.where(old < 0, old, rows[np.clip(old, 0, len(rows) - 1)])
        if rows is None:
            self._begin(self._design)

    def given(self, x: FloatArray, params: Params = None) -> Offspring:
        """Wrap rows that the algorithm did not choose. One that is enqueued has its `params`."""
        self._n_given += len(x)
        if params is None and not self._designed:
            self._known.append(x)
        notes = None if params is None else {"params": params}
        return self._filter.keyed(Offspring(x.copy(), notes=notes, kind=_GIVEN))

    def given_outside(self, outcomes: Generation) -> None:
        """Note results outside the space, which may show where to start."""
        if not self._designed:
            self._outside.append(outcomes)

    def generation_is_next(self, population: Population) -> bool:
        """Whether `take` would breed a whole generation and hand it out as it is."""
        if self.waiting or self.enqueued or not self._unfiltered:
            return False
        if population.n_filled < population.size or (self.guide and self.guide.is_active):
            return False
        if self.parts.local_search is not None and self.probes_due:
            self._add_probes(population, self.parts.local_search)
        return not self.waiting

    def take(self, population: Population, breed: Breed, most: float) -> Span | None:
        """Take up to `most` neighbouring rows from the front, or None if none can be found."""
        while True:
            if not self.enqueued and not self._refill(population, breed):
                return None
            queue = self.enqueued or self.waiting
            offspring = queue[0]
            start, size = offspring.cursor, len(offspring.x)
            stop = size if size - start <= most else start + int(most)
            if offspring.keys is not None:
                stop = self._filter.hand_out(offspring.keys, start, stop, offspring.kind is _GIVEN)
            offspring.cursor = max(stop, start + 1)
            if offspring.cursor == size:
                queue.popleft()
            self.mid_step = offspring.cursor < size or offspring.kind is _GIVEN
            if stop > start:
                return offspring, start, stop
            if offspring.kind is _PROBE:
                self.fail_probes(population, offspring.subset([start]))

    def put_back(self, spans: list[Span]) -> None:
        """Undo `take`, for a batch that an error has kept from being handed out."""
        for offspring, start, stop in reversed(spans):
            queue = self.enqueued if offspring.kind is _GIVEN else self.waiting
            if not queue or queue[0] is not offspring:
                queue.appendleft(offspring)
            offspring.cursor = start
            if self._filter.seen is not None and offspring.keys is not None:
                self._filter.seen.difference_update(offspring.keys[start:stop])

    def n_probes(self) -> int:
        """Return how many probes are at the front."""
        front = self.waiting[0] if self.waiting else None
        return len(front.x) - front.cursor if front and front.kind is _PROBE else 0

    def skip(self) -> None:
        """Drop the next waiting trial, unless a local search waits for its result."""
        if self.waiting and (offspring := self.waiting[0]).kind is not _PROBE:
            offspring.cursor += 1
            if offspring.cursor == len(offspring.x):
                self.waiting.popleft()

    def _refill(self, population: Population, breed: Breed) -> bool:
        """See to it that the right trials are at the front, if there are any."""
        waiting, local_search = self.waiting, self.parts.local_search
        if waiting and waiting[0].kind is _FILLER and self.is_ready(population):
            waiting.popleft()
        probing = local_search is not None and self.probes_due
        if probing and not (waiting and waiting[0].kind is _PROBE):
            assert local_search is not None
            if local_search.starts_early or self.is_ready(population):
                self._add_probes(population, local_search)
        if not waiting:
            if not (offspring := self.make(population, breed)):
                return False
            waiting.append(self._filter.keyed(offspring))
        return True

    def make(self, population: Population, breed: Breed) -> Offspring:
        """Return the starting points, then the algorithm's trials, or failing those random ones."""
        if self.guide is not None and (guided := self.guide.propose(population)):
            return guided
        if not self._designed and (design := self._starting_points(population)):
            return design
        ready, offspring = self.is_ready(population), None
        n_random = population.size - population.n_filled or population.size
        if self.parts.proposer is not None:
            breed = folding(self._filter, breed)
            offspring, n_random = self.parts.proposer.propose(population, breed), 1
        elif ready and self._filter.active:
            offspring = admitted_offspring(self._filter, population, breed)
        elif ready:
            offspring, self._unfiltered = breed(population, population.members), True
        kind = Kind.SPARE if ready else _FILLER
        return offspring or Offspring(self._filter.fresh(n_random, set()), kind=kind)

    def _starting_points(self, population: Population) -> Offspring | None:
        init, breeds = self._init, self.parts.proposer is None
        x = np.vstack([population.x[:0], *self._known])
        if isinstance(init, str):
            x = further_starts(population, x, self._outside, breeds, self.follows_change)
        else:
            x = x[:0]
        n = max(population.size - self._n_given - len(x), 0)
        if self.guide is not None:
            n = max(n - self.guide.n_standing_in, 0)
            guided = self.guide.starting_points(population, n // 2 if isinstance(init, str) else 0)
            x, n = np.vstack([x, guided]), n - len(guided)
        if n or not isinstance(init, str):
            design = starting_points(self._filter, population.box, init, n, self._n_given > 0)
            x = np.vstack([x, design.x])
        self._designed, self._known, self._outside = True, [], []
        return Offspring(x, kind=Kind.DESIGN)

    def is_ready(self, population: Population) -> bool:
        """Whether there is a whole population, and anything but failures to learn from."""
        whole = self._designed and population.n_filled == population.size
        return whole and population.best_so_far[0] is not None

    def _add_probes(self, population: Population, local_search: LocalSearch) -> None:
        for _ in range(_MAX_REFUSED_PROBES):
            probes = local_search.propose(population)
            if probes is None:
                break
            probes.kind = _PROBE
            if self._filter.active:
                admitted = self._filter.admit(probes.x, set())
                self.fail_probes(population, probes.subset(~admitted))
                probes = self._filter.keyed(probes.subset(admitted))
            if probes:
                self.waiting.appendleft(probes)
                return
        self.probes_due = False

    def fail_probes(self, population: Population, probes: Offspring) -> None:
        """Tell the local search that these probes will have no result."""
        if (n := len(probes.x)) and self.parts.local_search is not None:
            log = np.zeros((LOG_ROWS, n))
            log[BEFORE:] = math.inf
            results = Results(np.full((n, population.n_objectives), math.nan))
            outcomes = Generation([(probes, 0, n)], [results], self._fields, log, 0, n)
            self.parts.local_search.tell(population, outcomes)
