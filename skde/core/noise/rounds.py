"""When a noisy run evaluates points again. It depends on nothing but the ids and the budget."""

import math
from typing import NamedTuple

_FIRST_ROUND = 10  # trials before it
_SHARE, _OPEN_SHARE = 0.06, 0.15  # of the trials go to the rounds on the way: with a budget, or not
_LAST_MEASUREMENTS = 1.25  # times the root of the budget


class Round(NamedTuple):
    """The ids at which a round's race starts, its measurements start, and these end."""

    start: int
    measure: int
    end: int


class RoundSchedule:
    """Ever longer rounds, so that a run has an answer whenever it stops, and a last one.

    The arguments are a race's trials for each measurement: on the way, and in the last round.
    """

    def __init__(self, race_length: float, last_race_length: float) -> None:
        self._race_length, self._last_race_length = race_length, last_race_length
        self._round = Round(0, 0, 0)  # the current or next one on the way

    def round_at(self, now: int, budget: float) -> Round:
        """Return the round that holds the trial with the id `now`, or else the next."""
        share = _SHARE if budget < math.inf else _OPEN_SHARE
        while self._round.end <= now:
            before = self._round
            start = max(before.start + round((before.end - before.start) / share), _FIRST_ROUND)
            n = max(round(math.sqrt(start * share * 4)), 3)
            measure = start + round(self._race_length * n * (start > _FIRST_ROUND))
            self._round = Round(start, measure, measure + n)
        if budget == math.inf:
            return self._round
        end = int(budget)
        n = min(round(_LAST_MEASUREMENTS * math.sqrt(end)), max(end // 2, min(end - 1, 2)))
        n_race = min(round(self._last_race_length * n), end // 8)
        last = Round(end - n - n_race * (n_race > 2), end - n, end)
        length = self._round.end - self._round.start
        return self._round if self._round.end + 3 * length <= last.start else last
