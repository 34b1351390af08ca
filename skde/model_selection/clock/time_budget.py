"""Spending `max_time` well: cheap candidates first, and none that cannot finish."""

import math
import time
from collections.abc import Callable, Sized
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.clock.cost import CostModel
from skde.model_selection.folds.record import Candidate
from skde.space import Space

_MOST_REFUSED = 8  # candidates in a row, before the search is taken to be over
_MOST_FAILED = 30  # candidates without any score, before the search gives up
_LEAST_CANDIDATES = 4  # for which there should be time, if need be with fewer folds
_SLACK = 0.03  # of the budget: how far a candidate that is under way may run over
_THRIFT = 0.5  # the power of its cost by which a pick's promise is divided, at the start


class TimeBudget:
    """The clock of a search, with a model of what candidates cost.

    Parameters
    ----------
    seconds, started : float
        The length of the budget, and its start on `time.monotonic`.
    folds : Folds
        The folds, which may become fewer.
    refit_cost : float
        How many folds' time the refit takes; 0 without one.
    spare : float
        Seconds to keep for whatever else follows the search.
    single_folds : bool
        Whether a fold is of use though its candidate can't finish, as it is to an ensemble.
    """

    def __init__(
        self,
        costs: CostModel,
        space: Space,
        *,
        seconds: float,
        started: float,
        folds: Sized,
        refit_cost: float,
        spare: float,
        single_folds: bool,
    ) -> None:
        self.seconds, self.deadline, self.spare = seconds, started + seconds, spare
        self.on_spent: Callable[[], Any] = lambda: None
        self.spent = False
        self._costs, self._space = costs, space
        self._folds, self._refit_cost = folds, refit_cost
        self.leader: Candidate | None = None
        self._single_folds = single_folds
        self._n_results = self._n_refused = 0

    @property
    def left(self) -> float:
        """The seconds left for fits, the refit among them."""
        return self.deadline - self.spare - time.monotonic()

    @property
    def _n_folds(self) -> int:
        return len(self._folds)

    def affordable_folds(self, first: Candidate, n_workers: int) -> int:
        """Return how many folds leave time for several candidates like the first."""
        n_fits = n_workers * (1 + self.left / max(first.fold_seconds, 1e-9))
        return int(min(max(n_fits // _LEAST_CANDIDATES, 1), self._n_folds))

    def note_fold(self, candidate: Candidate) -> None:
        """Learn from the time of a candidate's folds so far."""
        if candidate.scores or any(f["status"] == "timeout" for f in candidate.folds.values()):
            self._costs.add(
                candidate.id, candidate.params, candidate.fold_seconds / candidate.share
            )

    def note_result(self, candidate: Candidate) -> None:
        """Keep track of the leader, whose refit must be allowed for."""
        self._n_results += 1
        if candidate.contends and (self.leader is None or candidate.value > self.leader.value):
            self.leader = candidate
        if self._n_results >= _MOST_FAILED and not len(self._costs):
            self.end()  # so that a fault in the data shows now, not when the time is up

    def grant(self, candidate: Candidate, at_once: int, keep_for: Candidate | None = None) -> float:
        """Return how long each of the candidate's next folds may take, or 0 if it is not to go on.

        `at_once` of its folds run together. Enough time is kept to finish `keep_for` after them.
        """
        if len(candidate.folds) == self._n_folds:
            return math.inf
        left = self.left + (_SLACK * self.seconds if candidate.folds else 0)
        most = self._most(left, math.ceil((self._n_folds - len(candidate.folds)) / at_once))
        if self._single_folds and (keep_for or self._is_closing()):
            most = left - self._leaders_refit()
        if keep_for is not None:
            most = min(most, left - keep_for.fold_seconds * (self._n_folds - 1 + self._refit_cost))
        if candidate.folds:
            return most if candidate.fold_seconds < most else 0.0
        x = self._space.encode(candidate.params)[None]
        if most > (candidate.share * self._costs.predict(x)[0] if len(self._costs) else 0):
            self._n_refused = 0
            return most
        self._n_refused += 1
        if self._n_refused >= _MOST_REFUSED:
            self.end()
        return 0.0

    def insist(self, candidate: Candidate, at_once: int, needs_refit: bool) -> float:
        """Return how long each fold may take of a candidate that has to finish, in time or not."""
        turns = math.ceil((self._n_folds - len(candidate.folds)) / at_once)
        most = self._most(self.left, turns) if needs_refit else self.left / turns
        return max(most, 0.1 * self.seconds / turns)

    def refit_share(self) -> float:
        """Return the share of the leader's refit for which there is still time."""
        left = self.left + _SLACK * self.seconds
        return min(max(left, 0) / max(self._leaders_refit(), 1e-9), 1.0)

    def most_per_fold(self) -> float:
        """Return the longest folds that a new candidate can have, and still finish."""
        return self._most(self.left, self._n_folds)

    def penalty(self, x: FloatArray) -> FloatArray:
        """Return what to take from the logarithm of each point's promise, for its cost."""
        if not len(self._costs):
            return np.zeros(len(x))
        log_seconds = np.log(self._costs.predict(x))
        most = self.most_per_fold()
        if self._single_folds and self._is_closing():
            most = self.left - self._leaders_refit()
        excess = log_seconds - math.log(max(most, 1e-9))
        # Cost matters less and less, since time left over at the end is worth nothing.
        thrift = _THRIFT * max(self.left / self.seconds, 0)
        return thrift * log_seconds + np.where(excess > 0, 1e6 * (1 + excess), 0)

    def candidates_left(self) -> float:
        """Return how many more candidates there is time for, at the pace so far."""
        left = max(self.left, 0)
        return (1 + self._n_results) * left / max(self.seconds - left, 1e-9)

    def end(self) -> None:
        """Ask for no more candidates."""
        self.spent = True
        self.on_spent()

    def _is_closing(self) -> bool:
        """Whether only candidates much cheaper than the leader could still finish."""
        return self.leader is not None and self.most_per_fold() < 0.7 * self.leader.fold_seconds

    def _most(self, left: float, turns: int) -> float:
        """Return the longest folds that leave time for the refit, whichever candidate wins."""
        return min((left - self._leaders_refit()) / turns, left / (turns + self._refit_cost))

    def _leaders_refit(self) -> float:
        return 0.0 if self.leader is None else self._refit_cost * self.leader.fold_seconds
