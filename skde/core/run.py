"""The state of one run, and its two moves: handing trials out, and taking results in.

Both treat a batch exactly as they would its trials one by one. That is what makes a run
independent of its backend, and lets a journal be replayed.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray, Params
from skde.core.breeder import admitted_brood, starting_points
from skde.core.brood import Brood, Generation, Kind, Span
from skde.core.gate import Gate
from skde.core.history import History
from skde.core.hooks import Algorithm
from skde.core.ledger import Ledger
from skde.core.plan import Plan
from skde.core.population import Population
from skde.core.trial import Batch
from skde.operators.selection import NOBODY, select, to_fitness

_BRED, _PROBE, _FILLER, _GIVEN = Kind.BRED, Kind.PROBE, Kind.FILLER, Kind.GIVEN
_MAX_REFUSED_PROBES = 100
_ADDED = -1  # the id of the best added result


class Run:
    """Everything that `fit` starts afresh. Its methods trust their arguments."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan = plan
        self.space = plan.space
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.gate = Gate(plan.space, plan.constraints, self.rng)
        self.history = History()
        self.ledger = Ledger()
        self.queue: deque[Brood] = deque()  # bred, and not yet handed out
        self.enqueued: deque[Brood] = deque()  # the user's points, which go first
        self.exact: dict[int, Params] = {}  # the user's points by id, as given
        self.n_given = 0  # each of these stands in for a starting point
        self.mid_step = False  # whether the last ask stopped short of a natural batch's end
        self.halted: str | None = None  # why `fit` stopped, or the search ran dry
        self._populate(plan.pop_size)

    def _populate(self, size: int) -> None:
        self.population = Population(self.space, size, self.plan.boundary, self.rng)
        self._designed = False
        self._new_generation()

    def _new_generation(self) -> None:
        self._spans: list[Span] = []
        self._log = np.zeros((4, self.population.size))
        self._n_logged = 0

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, for algorithms that follow a schedule."""
        return min(self.history.n_evals / self.plan.horizon, 1.0)

    def stop_reason(self) -> str | None:
        """Return why nothing more is to be asked, or None."""
        limits = self.plan.limits
        if limits.target is not None and limits.reached_target(self.history, self.plan.sign):
            return "target"
        if self.ledger.n_asked >= self.plan.budget:
            return "max_evals"
        if self.gate.can_run_out and self.gate.exhausted():
            return "exhausted"
        if self.halted or (limits.patience is None and limits.tol is None):
            return self.halted
        return limits.stalled(self.history, self.population, self.space)

    # Handing out

    def ask(self, algorithm: Algorithm, n: int | None) -> Batch:
        """Hand out up to `n` trials; with None, the enqueued points and the rest of one brood."""
        ledger, spans = self.ledger, []
        first = last = ledger.n_asked
        limit = self.plan.budget if n is None else min(first + n, self.plan.budget)
        if n is None and algorithm._window:
            limit, n = min(limit, first + algorithm._window), algorithm._window
        self.halted = None
        try:
            while last < limit and (span := self.take(algorithm, limit - last)):
                spans.append(span)
                last += span[2] - span[1]
                if span[0].kind is _GIVEN:
                    self.exact[last - 1] = span[0].notes["params"]
                elif n is None and not self.mid_step:
                    break
        except BaseException:
            self._put_back(spans)
            raise
        ids = range(first, last)
        if spans:
            ledger.n_asked, ledger.batches[ids] = last, spans
        if len(spans) == 1 and spans[0][0].kind is not _GIVEN:
            brood, start, stop = spans[0]
            return Batch(ids, self.space.decode(brood.x[start:stop]))
        rows = [brood.x[start:stop] for brood, start, stop in spans]
        params = self.space.decode(np.vstack([np.empty((0, self.space.n_dims)), *rows]))
        for trial_id in ids:
            if trial_id in self.exact:
                params[trial_id - first] = self.exact[trial_id].copy()
        return Batch(ids, params)

    def ask_one(self, algorithm: Algorithm) -> int | None:
        """Hand out one trial and return its id, or None if there is none."""
        trial_id, self.halted = self.ledger.n_asked, None
        span = self.take(algorithm, 1) if trial_id < self.plan.budget else None
        if span is None:
            return None
        if span[0].kind is _GIVEN:
            self.exact[trial_id] = span[0].notes["params"]
        self.ledger.singles[trial_id] = span
        self.ledger.n_asked += 1
        return trial_id

    def take(self, algorithm: Algorithm, most: float) -> Span | None:
        """Take up to `most` neighbouring rows from the front of the queue."""
        while True:
            queue = self.enqueued or self.queue
            unready = not queue or algorithm._probing or queue[0].kind is _FILLER
            if unready and queue is self.queue and not self._refill(algorithm):
                self.halted = "exhausted"
                return None
            brood = queue[0]
            start, size = brood.cursor, len(brood.x)
            stop = size if size - start <= most else start + int(most)
            if brood.keys is not None:
                stop = self.gate.hand_out(brood.keys, start, stop, brood.kind is _GIVEN)
            brood.cursor = max(stop, start + 1)
            if brood.cursor == size:
                queue.popleft()
            self.mid_step = brood.cursor < size or brood.kind is _GIVEN
            if stop > start:
                return brood, start, stop
            if brood.kind is _PROBE:
                self._fail_probes(algorithm, brood.subset([start]))

    def _put_back(self, spans: list[Span]) -> None:
        """Undo `take`, for a batch that an error has kept from being handed out."""
        for brood, start, stop in reversed(spans):
            queue = self.enqueued if brood.kind is _GIVEN else self.queue
            if not queue or queue[0] is not brood:
                queue.appendleft(brood)
            brood.cursor = start
            if self.gate.seen is not None and brood.keys is not None:
                self.gate.seen.difference_update(brood.keys[start:stop])
        for trial_id in [i for i in self.exact if i >= self.ledger.n_asked]:
            del self.exact[trial_id]

    def _refill(self, algorithm: Algorithm) -> bool:
        """See to it that the right brood is at the front of the queue, if there is any."""
        queue = self.queue
        if queue and queue[0].kind is _FILLER and self.ready:
            queue.popleft()
        if algorithm._probing and not (queue and queue[0].kind is _PROBE) and self.ready:
            self._enqueue_probes(algorithm)
        if not queue:
            brood = algorithm._next_brood(self)
            if not len(brood.x):
                return False
            queue.append(brood if self.gate.seen is None else self.gate.keyed(brood))
        return True

    def _enqueue_probes(self, algorithm: Algorithm) -> None:
        for _ in range(_MAX_REFUSED_PROBES):
            brood = algorithm._probe(self.population) if algorithm._probing else None
            if brood is None:
                return
            brood.kind = _PROBE
            if self.gate.filters:
                admitted = self.gate.admit(brood.x, set())
                self._fail_probes(algorithm, brood.subset(~admitted))
                brood = self.gate.keyed(brood.subset(admitted))
            if len(brood.x):
                self.queue.appendleft(brood)
                return

    def _fail_probes(self, algorithm: Algorithm, brood: Brood) -> None:
        if n := len(brood.x):
            log = np.repeat([[0.0], [0.0], [math.inf], [math.inf]], n, axis=1)
            algorithm._probed(self.population, Generation([(brood, 0, n)], log))

    @property
    def ready(self) -> bool:
        """Whether there is a whole population, and anything but failures to learn from."""
        population = self.population
        whole = self._designed and population.n_filled == population.size
        return whole and self.history.best_x is not None

    def next_brood(self, algorithm: Algorithm) -> Brood:
        """Return the starting points, then generations; random points when neither is to be had."""
        population = self.population
        if self.ready:
            if not self.gate.filters:
                return algorithm._breed(population, population.members)
            brood = admitted_brood(self.gate, population, algorithm._breed)
        elif not self._designed:
            return self.design() or self.next_brood(algorithm)
        else:
            brood = None
        return brood or self.filler(population.size - population.n_filled or population.size)

    def design(self) -> Brood | None:
        """Return the starting points, if they are still to come and any are needed."""
        n, init = max(self.population.size - self.n_given, 0), self.plan.init
        brood = None
        if not self._designed and (n or not isinstance(init, str)):
            brood = starting_points(self.gate, self.population.box, init, n)
        self._designed = True
        return brood if brood is not None and len(brood.x) else None

    def filler(self, n: int) -> Brood:
        """Return up to `n` random points."""
        return Brood(self.gate.fresh(n, set()), kind=Kind.SPARE if self.ready else _FILLER)

    def params_of(self, trial_id: int, x: FloatArray) -> Params:
        """Return a new copy of a trial's parameters."""
        return self.exact[trial_id].copy() if trial_id in self.exact else self.space.decode_one(x)

    # Taking in

    def tell(self, algorithm: Algorithm, trial_id: int, span: Span, fitness: FloatArray) -> None:
        """Take in the results of a span, whose first trial is `trial_id`."""
        brood, start, stop = span
        room = self.population.size - self._n_logged
        if brood.kind is _BRED and stop - start > room:  # a generation ends within the span
            # The rest is pending until its turn, so that it follows a change of the population.
            rest = trial_id + room
            self.ledger.singles[rest] = (brood, start + room, stop)
            self.tell(algorithm, trial_id, (brood, start, start + room), fitness[:, :room].copy())
            return self.tell(
                algorithm, rest, self.ledger.singles.pop(rest), fitness[:, room:].copy()
            )
        self.history.record(fitness, brood.x, start, trial_id, algorithm._learned)
        if brood.kind is not _BRED:
            log = self._select(algorithm, span, fitness, np.zeros((4, stop - start)), 0)
            if brood.kind is _PROBE:
                algorithm._probed(self.population, Generation([span], log))
            return None
        log = self._select(algorithm, span, fitness, self._log, self._n_logged)
        spans = self._spans
        if spans and spans[-1][0] is brood and spans[-1][2] == start:
            span = (brood, spans.pop()[1], stop)
        spans.append(span)
        self._n_logged += stop - start
        if stop - start == room:
            self._spans, self._n_logged = [], 0
            algorithm._adapt(self.population, Generation(spans, log))
        return None

    def _select(
        self, algorithm: Algorithm, span: Span, fitness: FloatArray, log: FloatArray, at: int
    ) -> FloatArray:
        brood, start, stop = span
        p = self.population
        p.n_filled, p.n_archived = select(
            p.stream, p.pool, p.fitness, brood.x, brood.targets, start, fitness, log, at,
            p.n_filled, p.n_archived, p.archive_size, algorithm._accepts_ties,
        )  # fmt: skip
        if algorithm._observes:
            algorithm._observe(brood.x[start:stop], fitness)
        return log

    def tell_many(
        self, algorithm: Algorithm, ids: Sequence[int], values: FloatArray, violations: Any
    ) -> None:
        """Take in the results of pending trials."""
        fitness = to_fitness(values, violations, self.plan.sign)
        ledger = self.ledger
        if type(ids) is range and (spans := ledger.batches.pop(ids, None)):
            if len(spans) == 1:
                return self.tell(algorithm, ids[0], spans[0], fitness)
            ledger.batches[ids] = spans
        done = 0
        while done < len(ids):
            span = ledger.pop_run(ids, done)
            n = span[2] - span[1]
            self.tell(algorithm, ids[done], span, fitness[:, done : done + n].copy())
            done += n
        return None

    # The user's own points

    def given(self, x: FloatArray, params: Params) -> Brood:
        """Wrap one of the user's points."""
        self.n_given += 1
        return self.gate.keyed(Brood(x[None].copy(), notes={"params": params}, kind=_GIVEN))

    def add(self, algorithm: Algorithm, brood: Brood, value: float, violation: float) -> None:
        """Take in a result that costs no budget."""
        fitness = to_fitness(np.array([value]), np.array([violation]), self.plan.sign)
        self.gate.mark(brood)
        if self.history.consider(fitness, brood.x[0], _ADDED):
            self.exact[_ADDED] = brood.notes["params"]
        self._select(algorithm, (brood, 0, 1), fitness, np.zeros((4, 1)), 0)

    def adopt(self, brood: Brood) -> None:
        """Count a point that an earlier run handed out as the next trial, whatever the budget."""
        self.gate.mark(brood)
        self.exact[self.ledger.n_asked] = brood.notes["params"]
        self.ledger.singles[self.ledger.n_asked] = (brood, 0, 1)
        self.ledger.n_asked += 1

    # For algorithms, in `_adapt`

    def shrink(self, size: int) -> None:
        """Drop the worst members. Trials bred for them will meet the worst that is left."""
        self._retarget(self.population.shrink(size))
        self._new_generation()

    def restart(self, size: int) -> Population:
        """Start a new population from a new design. The best so far and the budget carry on."""
        self.queue.clear()
        for brood in self.ledger.broods():
            brood.targets, brood.kind = np.full(len(brood.x), NOBODY), Kind.SPARE
        self.n_given, self.plan.init = 0, self.plan.design
        self._populate(size)
        return self.population

    def _retarget(self, rows: IntArray) -> None:
        for brood in {*self.queue, *self.ledger.broods()}:
            old = brood.targets
            brood.targets = np.where(old < 0, old, rows[np.maximum(old, 0)])
