"""Tells a streak of failures that has an outside cause, such as a full disk, from bad points."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from skde.core.session.session import Session
from skde.results.trials import FAILURES, FINISHED

_SHORTEST = 8  # failures in a row
_CHANCE = 1e-3  # below which a streak is not put down to the points
_RECENT = 100  # trials, from which the usual rate of failures is taken

# The errors by which an objective says that it cannot handle its input.
_OF_THE_POINT = re.compile(
    r"(Value|Type|Arithmetic|FloatingPoint|ZeroDivision|Overflow|LinAlg|Assertion|Index|Key)Error"
)


def may_be_outage(error: str) -> bool:
    """Whether an error, as the table shows it, could have met any point."""
    return not _OF_THE_POINT.match(error)


class FailureStreak:
    """Follows this process's trials in the order asked, since failures tend to finish first.

    Attributes
    ----------
    ids : list of int
        The latest trials, which all failed with an error.
    is_outage : bool
        Whether so many did that the run is to stop.
    """

    def __init__(self, session: Session, is_suspect: Callable[[str], bool]) -> None:
        self.ids: list[int] = []
        self.error, self.is_outage = "", False
        self._session, self._is_suspect = session, is_suspect
        self._retried = set(session.run.to_retry)  # their failing again is no news
        self._order: deque[int] = deque()
        self._errors: dict[int, str | None] = {}
        self._longest: float | None = None  # that the points could explain

    def asked(self, ids: Iterable[int]) -> None:
        """Note the trials that this process is about to evaluate."""
        self._order.extend(ids)

    def told(self, ids: Sequence[int], notes: Sequence[Mapping[str, Any]] | None) -> None:
        """Take in the notes on their results."""
        for trial_id, note in zip(ids, notes or [{}] * len(ids), strict=True):
            error = note.get("error")
            self._errors[trial_id] = error if error and self._is_suspect(error) else None
        while self._order and self._order[0] in self._errors:
            trial_id = self._order.popleft()
            if error := self._errors.pop(trial_id):
                self.ids.append(trial_id)
                self.error = error
                self.is_outage |= self._is_too_long(len(set(self.ids) - self._retried))
            elif not self.is_outage:
                self.ids, self._longest = [], None

    def to_retry(self) -> list[int]:
        """Return the trials that are to be tried again, now that the run has ended."""
        failed = [*self.ids, *(trial_id for trial_id, error in self._errors.items() if error)]
        never_worked = failed and self._session.run.history.best_x is None and not self._counts()[1]
        return failed if self.is_outage or never_worked or self._is_too_long(len(self.ids)) else []

    def _is_too_long(self, n: int) -> bool:
        if n < _SHORTEST:
            return False
        if self._longest is None:
            # By Laplace's rule of succession, the chance that one more fails after those before.
            (n_failed, n_sound), chance, self._longest = self._counts(), 1.0, 0
            while chance >= _CHANCE and n_sound:
                chance *= (n_failed + self._longest + 1) / (n_failed + n_sound + self._longest + 2)
                self._longest += 1
            self._longest = self._longest or math.inf
        return n >= self._longest

    def _counts(self) -> tuple[int, int]:
        """Return how many of the recent trials before the streak failed, and how many did not."""
        run = self._session.run
        trials = run.trials()
        states = trials.states(run.fields.signs).astype(str)
        before = np.isin(states, FINISHED) & (trials.ids >= 0) & ~np.isin(trials.ids, self.ids)
        failed = np.isin(states[before][-_RECENT:], FAILURES)
        return int(failed.sum()), int((~failed).sum())
