"""With `fidelity`, a cheap search goes first, and is a warm start for the one that counts.

The algorithm hears only results at the highest fidelity, so a biased cheap objective cannot keep
it from the optimum, and every algorithm serves fidelity unchanged.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.core.algorithm import Algorithm
from skde.core.budget import Budget
from skde.core.fidelity.cheap_search import CheapSearch
from skde.core.offspring import Kind, Offspring, Span
from skde.core.run.algorithm_scheduler import AlgorithmScheduler
from skde.core.run.pending import PendingTrials
from skde.core.run.scheduler import Scheduler
from skde.core.warm_start.guide import Guide
from skde.operators.selection import LOG_ROWS
from skde.results import Results
from skde.results.history import History
from skde.results.trials import FIRST_ADDED, Trials
from skde.space.slices import Slice

_ROUNDING = 1e-9


class _Origin(NamedTuple):
    """The search that a trial belongs to, if any, and its number there."""

    search: AlgorithmScheduler | None
    point_id: int
    is_check: bool

    @property
    def ends_step(self) -> bool:
        """Whether it is the last of a generation, or of the probes that go out together."""
        search = self.search
        return search is not None and search.has_steps and not search.queue.mid_step


class FidelityScheduler(Scheduler):
    """Hands out the trials of `cheap`, and then those of `points`, at the fidelity `top`."""

    def __init__(
        self,
        points: AlgorithmScheduler,
        cheap: CheapSearch,
        top: Any,
        budget: Budget,
        history: History,
    ) -> None:
        self.history, self.pending = history, PendingTrials()
        self._points, self._cheap, self._top, self._budget = points, cheap, top, budget
        self._guide = points.queue.guide or Guide(points.population, points.parts.proposer is None)
        points.queue.guide = self._guide
        self._spent, self._n_added = 0.0, 0

    @property
    def is_preparing(self) -> bool:  # type: ignore[override]
        return self._guide.is_active and self._cheap.n_left > 0 and self._has_room

    @property
    def left(self) -> float:
        return self._budget.limit - self._spent + _ROUNDING

    @property
    def _has_room(self) -> bool:
        """Whether a cheap trial would leave enough for one that can be the answer."""
        return self.left >= 1 + self._cheap.share

    def end(self) -> str | None:
        if self.left < 1:
            return "max_evals"
        return "exhausted" if self._points.is_exhausted() else None

    def natural_size(self) -> int:
        if self.is_preparing:
            return min(self._cheap.points.natural_size(), self._cheap.n_left)
        return self._points.natural_size()

    # Handing out

    def take_one(self, algorithm: Algorithm) -> Span | None:
        points, cheap = self._points, self._cheap
        if self.left < 1:
            return None
        is_early = self.is_preparing and not points.queue.enqueued
        if is_early and (span := self._check() or self._cheap_trial()):
            return span
        if cheap.has_news and self._guide.is_active:
            self._guide.follow(cheap.related())  # type: ignore[arg-type]
            cheap.has_news = False
        points.budget.follow(self._budget, points.pending.n_asked + self.left)
        span = points.take_one(algorithm)
        return span and self._hand_out(points, span, self._top)

    def _check(self) -> Span | None:
        points, cheap = self._points, self._cheap
        if points.population.slice is not None or (x := cheap.point_to_check()) is None:
            return None
        if self._guide.knows(points.population, x) or points.rules_out(x):
            cheap.note_stall()
            return None
        return self._hand_out(points, self._adopt(points, x), self._top)

    def _cheap_trial(self) -> Span | None:
        (cheap := self._cheap).plan()
        span = cheap.points.take_one(cheap.algorithm)
        return span and self._hand_out(cheap.points, span, cheap.fidelity)

    def take(self, algorithm: Algorithm, n: int | None, most: float = math.inf) -> list[Span]:
        most = min(self.natural_size(), most) if n is None else n
        spans: list[Span] = []
        try:
            while len(spans) < most and (span := self.take_one(algorithm)):
                spans.append(span)
                if n is None and span[0].notes["origin"].ends_step:
                    break
        except Exception:
            if not spans:  # otherwise the next ask meets the error, with nothing in hand to lose
                raise
        return spans

    @contextlib.contextmanager
    def fixing(self, space: Slice) -> Iterator[None]:
        with self._points.fixing(space), self._cheap.points.fixing(space):
            yield

    def _hand_out(
        self, search: AlgorithmScheduler | None, own: Span, fidelity: Any, trial_id: Any = None
    ) -> Span:
        """Make the latest trial of a search pending here, under `trial_id` or else the next id."""
        (offspring, row, _), is_check = own, self._cheap.count(fidelity / self._top)
        params = offspring.notes.get("params") if offspring.kind is Kind.GIVEN else None
        point_id = 0 if search is None else search.pending.n_asked - 1
        notes = {"origin": _Origin(search, point_id, is_check and params is None), "params": params}
        kind = Kind.SPARE if params is None else Kind.GIVEN
        span = Offspring(offspring.x[row : row + 1].copy(), None, notes, kind), 0, 1
        span[0].fidelity = fidelity
        if trial_id is None:
            trial_id = self.pending.n_asked
            self.pending.n_asked += 1
        self.pending.singles[trial_id] = span
        self.charge(fidelity)
        return span

    def charge(self, fidelity: Any) -> None:
        self._spent += fidelity / self._top

    # Taking in

    def tell(self, algorithm: Algorithm, first_id: int, span: Span, results: Results) -> None:
        (search, point_id, is_check), x, cheap = span[0].notes["origin"], span[0].x, self._cheap
        if search is self._points:
            self.history.record(
                first_id, x, results, np.zeros((LOG_ROWS, 1)), 0, algorithm._learned
            )
            search.tell_many(algorithm, [point_id], results)
            if is_check:
                cheap.take_check(x, results)
            return
        self.history.skip(1, algorithm._learned)
        if search is not None:
            search.tell_many(cheap.algorithm, [point_id], results)
            cheap.keep(x[0], results)

    # Points that the algorithm did not choose

    def _adopt(self, search: AlgorithmScheduler, x: FloatArray) -> Span:
        search.adopt(point_id := search.pending.n_asked, x)
        search.pending.n_asked += 1
        return search.pending.singles[point_id]

    def adopt(self, trial_id: int, x: FloatArray, fidelity: Any) -> None:
        """A trial at any other fidelity than the two in use is only charged."""
        search = {self._cheap.fidelity: self._cheap.points, self._top: self._points}.get(fidelity)
        own = (Offspring(x[None]), 0, 1) if search is None else self._adopt(search, x)
        self._hand_out(search, own, fidelity, trial_id)

    def move(self, trial_id: int, x: FloatArray) -> None:
        offspring = self.pending.singles[trial_id][0]
        offspring.x = x[None]
        if (origin := offspring.notes["origin"]).search is not None:
            origin.search.move(origin.point_id, x)

    def drop(self, trial_id: int) -> None:
        offspring = self.pending.singles.pop(trial_id)[0]
        self.charge(-offspring.fidelity)
        if (origin := offspring.notes["origin"]).search is not None:
            origin.search.drop(origin.point_id)

    def load(self, algorithm: Algorithm, trials: Trials) -> None:
        ids, cheap = trials.ids.tolist(), self._cheap
        fidelities = np.broadcast_to(trials.fidelity, len(ids))
        if ids[0] < 0 and (fidelities == self._top).all():
            log = np.zeros((LOG_ROWS, len(ids)))
            self.history.record(ids[0], trials.x, trials.results, log, 0, algorithm._learned)
            return self._add(self._points, algorithm, trials)
        for i, trial_id in enumerate(ids):
            if trial_id >= 0:
                self.adopt(trial_id, trials.x[i], float(fidelities[i]))
                self.tell_many(algorithm, [trial_id], trials.results[i : i + 1])
            elif fidelities[i] == self._top:
                self.load(algorithm, trials[i : i + 1])
            elif fidelities[i] == cheap.fidelity:
                self._add(cheap.points, cheap.algorithm, trials[i : i + 1])
                cheap.keep(trials.x[i], trials.results[i : i + 1])
        return None

    def _add(self, search: AlgorithmScheduler, algorithm: Algorithm, trials: Trials) -> None:
        search.tell(algorithm, FIRST_ADDED + self._n_added, search.known(trials.x), trials.results)
        self._n_added += len(trials)
