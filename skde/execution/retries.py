"""Decides whether, and how soon, a task whose worker died is tried again."""

import time
from collections.abc import Hashable
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

RETRIES = 2
_LOSS_RETRIES = 7
_DELAYS = (0.25, 1.0, 2.0, 4.0, 8.0, 15.0)  # seconds before each retry; the last one repeats
# For how many seconds retries are unlimited while several trials die and none completes.
_PATIENCE = 15.0
_LOSS_PATIENCE = 600.0


class WorkerLost(BrokenExecutor):
    """A death that says little about the task: its node left, or ran short of memory."""


@dataclass
class Deaths:
    """How often one task's worker has died."""

    n_crashes: int = 0
    n_losses: int = 0
    n_completed_before: int = 0  # how many tasks of the run had completed at the first death


class RetryPolicy:
    """Tells a task that kills its worker from an outage, in which every task dies."""

    def __init__(self) -> None:
        self._n_completed = 0
        self._dying: set[Hashable] = set()  # the trials that have died since a task completed
        self._dying_since = 0.0
        self._blames_trials = False

    def note_completion(self) -> None:
        """Note that a worker lived to finish a task."""
        self._n_completed += 1
        self._dying.clear()

    def delay(self, trial: Hashable, deaths: Deaths, error: BrokenExecutor) -> float | None:
        """Count a death, and return the seconds to wait before a retry, or None to give up."""
        n_earlier = deaths.n_crashes + deaths.n_losses
        if not n_earlier:
            deaths.n_completed_before = self._n_completed
        if not self._dying:
            self._dying_since = time.monotonic()
        self._dying.add(trial)
        is_outage = len(self._dying) > 1 and deaths.n_completed_before == self._n_completed
        elapsed = time.monotonic() - self._dying_since
        if isinstance(error, WorkerLost):
            deaths.n_losses += 1
            retry = deaths.n_losses <= _LOSS_RETRIES or (is_outage and elapsed < _LOSS_PATIENCE)
        else:
            deaths.n_crashes += 1
            # Once waiting has not helped, the objective is known to crash by itself.
            self._blames_trials |= is_outage and elapsed >= _PATIENCE
            retry = deaths.n_crashes <= RETRIES or (is_outage and not self._blames_trials)
        return _DELAYS[min(n_earlier, len(_DELAYS) - 1)] if retry else None
