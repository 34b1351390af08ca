"""The state of one run, and its two moves: handing trials out, and taking results in.

Both treat a batch exactly as they would its trials one by one. That is what makes a run
independent of its backend, and lets a journal be replayed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray, Params
from skde.core.brood import Brood, Generation, Kind, Span
from skde.core.gate import Gate
from skde.core.history import History
from skde.core.hooks import Algorithm
from skde.core.ledger import Ledger
from skde.core.plan import Plan
from skde.core.population import Population
from skde.core.supply import Supply
from skde.core.trial import Batch
from skde.operators.selection import AFTER, LOG_ROWS, NOBODY, select

_BRED, _PROBE, _GIVEN = Kind.BRED, Kind.PROBE, Kind.GIVEN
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
        self.supply = Supply(self.gate, self.history)
        self.exact: dict[int, Params] = {}  # the user's points by id, as given
        self.halted: str | None = None  # why `fit` stopped, or the search ran dry
        self._populate(plan.pop_size, plan.init)

    def _populate(self, size: int, init: str | FloatArray) -> None:
        self.population = Population(self.space, size, self.plan.boundary, self.rng)
        self.supply.begin(self.population, init)
        self._new_generation()

    def _new_generation(self) -> None:
        self._spans: list[Span] = []
        self._log = np.zeros((LOG_ROWS, self.population.size))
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
        ledger, population, supply = self.ledger, self.population, self.supply
        first = ledger.n_asked
        last = first + population.size
        if (
            n is None
            and supply.steady
            and last <= self.plan.budget
            and not (supply.queue or supply.enqueued or self.halted or algorithm._probing)
        ):  # the usual case, in which `_gather` would take a new generation whole
            brood, ids = algorithm._breed(population, population.members), range(first, last)
            ledger.n_asked, ledger.batches[first] = last, (brood, 0, last - first)
            supply.mid_step = False
            return Batch(ids, self.space.decode(brood.x))
        return self._gather(algorithm, n)

    def _gather(self, algorithm: Algorithm, n: int | None) -> Batch:
        ledger, spans = self.ledger, []
        first = last = ledger.n_asked
        limit = self.plan.budget if n is None else min(first + n, self.plan.budget)
        if n is None and algorithm._window:
            limit, n = min(limit, first + algorithm._window), algorithm._window
        self.halted = None
        try:
            while last < limit and (span := self._take(algorithm, limit - last, last)):
                spans.append(span)
                last += span[2] - span[1]
                if n is None and not self.supply.mid_step:
                    break
        except BaseException:
            self.supply.put_back(spans)
            self.exact = {i: params for i, params in self.exact.items() if i < first}
            raise
        ids = range(first, last)
        for span in spans:
            ledger.batches[ledger.n_asked] = span
            ledger.n_asked += span[2] - span[1]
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
        span = self._take(algorithm, 1, trial_id) if trial_id < self.plan.budget else None
        if span is None:
            return None
        self.ledger.singles[trial_id] = span
        self.ledger.n_asked += 1
        return trial_id

    def _take(self, algorithm: Algorithm, most: float, trial_id: int) -> Span | None:
        span = self.supply.take(algorithm, most)
        if span is None:
            self.halted = "exhausted"
        elif span[0].kind is _GIVEN:
            self.exact[trial_id] = span[0].notes["params"]
        return span

    def params_of(self, trial_id: int, x: FloatArray) -> Params:
        """Return a new copy of a trial's parameters."""
        return self.exact[trial_id].copy() if trial_id in self.exact else self.space.decode_one(x)

    # Taking in

    def tell(
        self, algorithm: Algorithm, trial_id: int, span: Span, values: FloatArray, violations: Any
    ) -> None:
        """Take in the results of a span from `trial_id` on. With `_ADDED`, they are not counted."""
        brood, start, stop = span
        n, kind, p, history = stop - start, brood.kind, self.population, self.history
        log, at = (self._log, self._n_logged) if kind is _BRED else (np.zeros((LOG_ROWS, n)), 0)
        if kind is _BRED and at + n > p.size:
            return self._tell_across(algorithm, trial_id, span, p.size - at, values, violations)
        p.n_filled, p.n_archived, news = select(
            p.stream, p.pool, p.fitness, brood.x, brood.targets, start,
            values, violations, self.plan.sign, history.best, log, at,
            p.n_filled, p.n_archived, p.archive_size, algorithm._accepts_ties,
        )  # fmt: skip
        if algorithm._selects and kind is _BRED:
            algorithm._select(p, span, log, at)
        if trial_id == _ADDED:
            if news:
                history.adopt(brood.x[0], _ADDED, log)
                self.exact[_ADDED] = brood.notes["params"]
        elif news or history.n_evals + n >= history.due:
            history.record(span, trial_id, log, at, algorithm._learned)
        else:
            history.n_evals += n
        if algorithm._observes:
            algorithm._observe(brood.x[start:stop], log[AFTER:, at : at + n].copy())
        if kind is _PROBE:
            algorithm._probed(p, Generation([span], log))
        elif kind is _BRED and n == p.size:
            algorithm._adapt(p, Generation([span], log))
        elif kind is _BRED:
            self._count_in(algorithm, span)
        return None

    def _count_in(self, algorithm: Algorithm, span: Span) -> None:
        """Add a span to the generation under way, and adapt if that completes it."""
        (brood, start, stop), spans = span, self._spans
        self._n_logged += stop - start
        if spans and spans[-1][0] is brood and spans[-1][2] == start:
            span = (brood, spans.pop()[1], stop)
        spans.append(span)
        if self._n_logged == self.population.size:
            self._spans, self._n_logged = [], 0
            algorithm._adapt(self.population, Generation(spans, self._log))

    def _tell_across(
        self, algorithm: Algorithm, trial_id: int, span: Span, k: int, values: Any, violations: Any
    ) -> None:
        """Take in a span whose first `k` results complete a generation."""
        (brood, start, stop), singles = span, self.ledger.singles
        # The rest is pending until its turn, so that it follows any change of the population.
        singles[trial_id + k] = (brood, start + k, stop)
        self.tell(algorithm, trial_id, (brood, start, start + k), *_cut(values, violations, 0, k))
        rest = _cut(values, violations, k, stop - start)
        self.tell(algorithm, trial_id + k, singles.pop(trial_id + k), *rest)

    def tell_many(
        self, algorithm: Algorithm, ids: Sequence[int], values: FloatArray, violations: Any
    ) -> None:
        """Take in the results of any pending trials."""
        done = 0
        while done < len(ids):
            span = self.ledger.pop_run(ids, done)
            end = done + span[2] - span[1]
            self.tell(algorithm, ids[done], span, *_cut(values, violations, done, end))
            done = end

    # The user's own points

    def add(self, algorithm: Algorithm, brood: Brood, value: float, violation: float) -> None:
        """Take in a result that costs no budget."""
        self.gate.mark(brood)
        violations = np.array([violation]) if violation else None
        self.tell(algorithm, _ADDED, (brood, 0, 1), np.array([value]), violations)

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
        for brood in self.ledger.broods():
            brood.targets, brood.kind = np.full(len(brood.x), NOBODY), Kind.SPARE
        self._populate(size, self.plan.design)
        return self.population

    def _retarget(self, rows: IntArray) -> None:
        for brood in {*self.supply.queue, *self.ledger.broods()}:
            old = brood.targets
            brood.targets = np.where(old < 0, old, rows[np.maximum(old, 0)])


def _cut(values: FloatArray, violations: Any, start: int, stop: int) -> tuple[FloatArray, Any]:
    return values[start:stop], None if violations is None else violations[start:stop]
