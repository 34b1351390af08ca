"""Spends the last evaluations of a fit on its errors, where the results do not show them yet."""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from skde._typing import FloatArray
from skde.core.algorithm import Algorithm
from skde.core.offspring import Span
from skde.fitting.neighbourhood import MAX_PARAMETERS
from skde.fitting.probes import probes_for
from skde.fitting.sample import Sample
from skde.fitting.uncertainty import Uncertainty
from skde.numerics.blas import one_thread
from skde.space import Space

if TYPE_CHECKING:
    from skde.core.run.run import Run

_MOST_ROUNDS, _MOST_SHARE, _LEAST_BUDGET = 6, 0.1, 5  # a round is one more than the parameters


class ErrorProbes:
    """Stands before the scheduler of a run that has residuals.

    It first looks at the results when only its allowance is left of the budget, or when a stop
    rule holds. What it does not need goes to the search.
    """

    def __init__(self, space: Space) -> None:
        n = int(((space.levels == 0) & (space.low < space.high)).sum())
        self._round = n + 1 if 0 < n <= MAX_PARAMETERS else 0
        self._waiting: deque[FloatArray] = deque()
        self._ids: list[int] = []  # of the probes that were handed out
        self._next_look = 0  # the number of trials before which there is no other look
        self._found: tuple[tuple[int, ...], FloatArray] | None = None

    def allowance(self, run: "Run") -> int:
        """Return how many evaluations the errors may cost."""
        limit, each = run.budget.limit, self._round
        if limit < _LEAST_BUDGET * each:
            return 0
        return int(min(_MOST_ROUNDS * each, max(_MOST_SHARE * limit, each)))

    def are_wanted(self, run: "Run") -> bool:
        """Whether a run whose stop rule holds is to go on for the errors' sake."""
        if run.fields.shapes is None or run.scheduler.end():
            return False
        return bool(self._waiting) or bool(len(self._look(run, stopping=True)))

    def take_one(self, run: "Run", algorithm: Algorithm) -> Span | None:
        """As for a `Scheduler`."""
        self._refill(run)
        if self._waiting and not run.points.queue.enqueued and not run.scheduler.end():
            x = self._waiting.popleft()
            run.points.enqueue(x, run.space.decode_one(x))
            self._ids.append(run.pending.n_asked)
        return run.scheduler.take_one(algorithm)

    def take(self, run: "Run", algorithm: Algorithm, n: int | None) -> list[Span]:
        """As for a `Scheduler`. A natural batch ends where the results are next looked at."""
        spans: list[Span] = []
        first = run.pending.n_asked
        try:
            while (wanted := math.inf if n is None else first + n - run.pending.n_asked) > 0:
                self._refill(run)
                if self._waiting:
                    new = [span] if (span := self.take_one(run, algorithm)) else []
                else:
                    most = min(wanted, self._until_look(run))
                    new = run.scheduler.take(algorithm, n and int(most), most)
                spans += new
                if not new or (n is None and not self._waiting):
                    break
        except Exception:
            if not spans:  # otherwise the next ask meets the error, with nothing in hand to lose
                raise
        return spans

    def _until_look(self, run: "Run") -> float:
        """Return how many trials the search may have before the next look, at least one."""
        left, allowance = run.scheduler.left, self.allowance(run)
        if not allowance or left == math.inf:
            return math.inf
        return max(math.floor(left - allowance), self._next_look - run.pending.n_asked, 1)

    def _refill(self, run: "Run") -> None:
        if self._waiting or not self._round:
            return
        n_asked, stopping = run.pending.n_asked, bool(run.budget.rule_that_holds(run))
        is_due = run.scheduler.left < self.allowance(run) + 1 and n_asked >= self._next_look
        if stopping or is_due:
            self._waiting.extend(self._look(run, stopping))
            is_idle = not self._waiting and not self._has_pending(run)
            self._next_look = n_asked + (self._round if is_idle else 1)

    def _has_pending(self, run: "Run") -> bool:
        return bool(self._ids and run.pending) and not run.pending.by_id().keys().isdisjoint(
            self._ids
        )

    def _look(self, run: "Run", stopping: bool) -> FloatArray:
        """Return the points that the errors need now. Asking again changes nothing."""
        n_left, history = self.allowance(run) - len(self._ids), run.history
        if n_left <= 0 or history.best[1] > 0 or self._has_pending(run):
            return np.empty(0)
        state = run.pending.n_asked, history.n_evals, run.n_added, stopping
        if self._found is None or self._found[0] != state:
            with one_thread(), np.errstate(all="ignore"):
                self._found = state, self._needed(run, stopping)
        return self._found[1][:n_left]

    def _needed(self, run: "Run", stopping: bool) -> FloatArray:
        trials = run.trials()
        sample = Sample(run.problem, run.fields, trials, run.answer().ids or [])
        if sample.best is None or (not stopping and sample.is_improving(2 * self._round)):
            return np.empty(0)
        uncertainty = Uncertainty(sample)
        # More digits of the errors are worth less than a better fit, or than a second look.
        found, around = uncertainty.estimate, uncertainty.source
        if found and not found.has_converged(around.variance):
            return np.empty(0)
        x = probes_for(around, trials.x[np.isin(trials.ids, sample.ids, invert=True)])
        return x[run.points.filter.admit(x, set())]
