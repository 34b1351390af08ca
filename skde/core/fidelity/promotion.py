"""Which points go on to a higher fidelity, and what the algorithm hears of those that do not."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.fidelity.rungs import Rung, fidelities
from skde.problem.identity import point_keys
from skde.results import Results
from skde.space import Space

_FIRST_BRACKET, _FIRST_PAIRS = 9, 3  # cheap results before any promotion, and pairs before a model
# A point goes on if it would be the best, were it this many deviations better. Where the next rung
# is cheap too, stopping saves little, and only a clear loser stops.
_HOPE, _HOPE_OF_A_CHEAP_STEP = 0.4, 1.5
_AUDIT_SHARE = 0.08  # of the budget goes to points that looked bad, in case the rungs mislead
_RETRY = 8  # every so many points try the rungs that have stopped paying
# While the rung below is faithful, the highest gets this share of what is spent, and from a point
# of the budget on a further share.
_TOP_SHARE, _LATE, _LATE_SHARE = 0.4, 0.75, 0.5
_MOST_RATIONED = 25  # with a larger budget, that draws the search too far to the cheap optimum
_MOST_STOPPED, _MOST_SEARCHED = 1000, 100


@dataclass(eq=False)
class Climb:
    """One of the algorithm's points, on its way up the rungs.

    Attributes
    ----------
    point_id : int or None
        Its number in the algorithm's run; None once the algorithm has been told of it.
    params : dict, ndarray or None
        Its exact parameters, if it is one of the user's points.
    rung : int
        Where it is being evaluated, or is to be next.
    objectives : dict of int to ndarray
        By rung, signed so that less is better, and infinite for a failure.
    """

    point_id: int | None
    x: FloatArray
    params: Params
    rung: int = 0
    objectives: dict[int, FloatArray] = field(default_factory=dict)
    violation: float = 0.0
    results: Results | None = None
    every_rung: bool = False
    key: bytes | None = None


class Promotion:
    """Decides on each point as soon as its result is in, so no worker waits for a full rung.

    The first results are held until a few of them have reached the highest fidelity. From then on
    each rung predicts the value there, and a point goes on if it might be the best. The algorithm
    is told the prediction for one that stops. A rung that stops too few to pay is left out.

    While a search makes progress, most of its points might be the best, only to be beaten soon.
    So if the budget is small and the last cheap rung is faithful, they wait, and the best of them
    goes on now and then.

    Attributes
    ----------
    waiting : deque of Climb
        The points that are to be evaluated at their next rung.
    stopped : deque of Climb
        The latest that went no further.
    """

    def __init__(self, space: Space, low: Any, high: Any, budget: float) -> None:
        self.fidelities = fidelities(low, high)
        self.top = len(self.fidelities) - 1
        self.shares = [fidelity / high for fidelity in self.fidelities]
        self.waiting: deque[Climb] = deque()
        self.stopped: deque[Climb] = deque(maxlen=_MOST_STOPPED)
        self._space = space
        self._rungs = [Rung(share, space.categorical) for share in self.shares[:-1]]
        self._first_bracket = int(min(_FIRST_BRACKET, max(budget / 4 / self.shares[0], 1)))
        self._held: list[Climb] = []
        self._n_points = self._n_seen = self._n_sent = self._n_audits = self._n_top = 0
        self._budget, self._deferred = budget, list[Climb]()
        self._violations: deque[float] = deque(maxlen=30)

    def begin(self, climb: Climb) -> None:
        """Set the rung at which a new point starts."""
        self._n_points += 1
        climb.every_rung = self._n_points % _RETRY == 0
        climb.rung = self._next_rung(climb, 0)

    def _next_rung(self, climb: Climb, lowest: int) -> int:
        for k in range(lowest, self.top):
            rung = self._rungs[k]
            if rung.stop_rate * self.shares[k + 1] > rung.share or (
                climb.every_rung and rung.share < 0.2
            ):
                return k
        return self.top

    def take(self, climb: Climb, best: FloatArray, spent: float) -> list[Climb]:
        """Take in a result, and return the points that have come to their end by it.

        `best` holds the objectives of the best feasible results at the highest fidelity.
        """
        ended = []
        if climb.rung == self.top:
            ended.append(climb)
            for k, cheap in climb.objectives.items():
                if k < self.top:
                    self._rungs[k].learn(self._unit(climb), cheap, climb.objectives[self.top])
        else:
            self._held.append(climb)
            self._n_seen += len(climb.objectives) == 1
        held, self._held = self._held, []
        for each in sorted(held, key=_rank):
            verdict = self._goes_on(each, best)
            if verdict is None:
                self._held.append(each)
                continue
            if verdict and self._can_wait(each) and not self._top_is_due(spent):
                self._deferred.append(each)
                verdict = False
            rung = self._rungs[each.rung]
            rung.stop_rate += 0.1 * ((not verdict) - rung.stop_rate)
            if verdict or self._is_audited(each, spent):
                self._promote(each)
            else:
                self.stopped.append(each)
                ended.append(each)
        self._send_first_bracket()
        if self._top_is_due(spent) and (deferred := self.best_deferred()):
            self._promote(deferred)
        return ended

    def _can_wait(self, climb: Climb) -> bool:
        rung, cheap = self._rungs[climb.rung], climb.objectives[climb.rung]
        if self._budget > _MOST_RATIONED or climb.rung + 1 < self.top or len(cheap) > 1:
            return False
        return rung.n_pairs >= _FIRST_PAIRS and math.isfinite(cheap[0]) and rung.is_faithful

    def _top_is_due(self, spent: float) -> bool:
        late = max(spent - _LATE * self._budget, 0)
        return self._n_top + 1 <= _FIRST_PAIRS + _TOP_SHARE * spent + _LATE_SHARE * late

    def best_deferred(self) -> Climb | None:
        """Remove and return the best of the points that were made to wait. The others stop."""
        deferred, self._deferred = [c for c in self._deferred if c in self.stopped], []
        return self._remove_best(deferred, self.stopped) if deferred else None

    def _remove_best(self, climbs: list[Climb], group: list[Climb] | deque[Climb]) -> Climb:
        climb = min(climbs, key=lambda each: (each.violation, self.estimate(each).sum()))
        group.remove(climb)
        return climb

    def _goes_on(self, climb: Climb, best: FloatArray) -> bool | None:
        """Return whether a point deserves its next rung, or None if it is too early to say."""
        rung, cheap = self._rungs[climb.rung], climb.objectives[climb.rung]
        if not np.isfinite(cheap).all():
            return not rung.failures_persist
        if rung.n_pairs < _FIRST_PAIRS:
            return True if climb.rung else None
        if rung.misleads:
            return True
        if climb.violation > 0:  # the best point often lies just inside the boundary
            self._violations.append(climb.violation)
            if climb.violation > np.quantile(self._violations, 1 / 3):
                return False
        hope = _HOPE if climb.rung + 1 == self.top else _HOPE_OF_A_CHEAP_STEP
        hoped = rung.predict(self._unit(climb), cheap, hope)
        return not (best <= hoped).all(axis=1).any()

    def _is_audited(self, climb: Climb, spent: float) -> bool:
        sound = np.isfinite(climb.objectives[climb.rung]).all()
        rationed = self._can_wait(climb) and (self._deferred or not self._top_is_due(spent))
        if not sound or rationed or self._n_audits + 1 > _AUDIT_SHARE * spent:
            return False
        self._n_audits += 1
        return True

    def _send_first_bracket(self) -> None:
        """Promote the best of the held points, and one from the middle to show the slope."""
        while self._held and self._n_seen >= self._first_bracket:
            due = _FIRST_PAIRS + (self._n_seen - self._first_bracket) // 3
            if self._n_sent >= due:
                return
            self._n_sent += 1
            self._promote(
                self._held.pop(len(self._held) // 2 if self._n_sent == _FIRST_PAIRS else 0)
            )

    def _promote(self, climb: Climb) -> None:
        climb.rung = self._next_rung(climb, climb.rung + 1)
        self._n_top += climb.rung == self.top
        self.waiting.append(climb)

    def rung_of(self, fidelity: float) -> int:
        """Return the rung that a fidelity from an earlier run stands for."""
        if fidelity >= self.fidelities[-1] or not self.top:
            return self.top
        return int(np.abs(np.log(np.divide(self.fidelities[:-1], fidelity))).argmin())

    def resume(self, key: bytes) -> Climb | None:
        """Remove and return a point that an earlier run went on with, if it is known here."""
        for group in (self.waiting, self._held, self.stopped):
            for climb in itertools.islice(reversed(group), _MOST_SEARCHED):
                climb.key = climb.key or point_keys(self._space, climb.x[None])[0]
                if climb.key == key:
                    group.remove(climb)
                    self._n_sent += group is self._held
                    return climb
        return None

    def best_unfinished(self, is_open: Callable[[Climb], bool]) -> Climb | None:
        """Remove and return the most promising point that has not reached the highest fidelity."""
        for group in (self._held, self.stopped):
            if sound := [climb for climb in group if climb.violation < math.inf and is_open(climb)]:
                return self._remove_best(sound, group)
        return None

    @property
    def has_unfinished(self) -> bool:
        """Whether `best_unfinished` would return a point."""
        return any(c.violation < math.inf for group in (self._held, self.stopped) for c in group)

    def estimate(self, climb: Climb) -> FloatArray:
        """Return the objectives that a point is expected to have at the highest fidelity."""
        k = max(climb.objectives)
        known = climb.objectives[k]
        if k == self.top or not (self._rungs[k].n_pairs and np.isfinite(known).all()):
            return known
        return self._rungs[k].predict(self._unit(climb), known, 0.0)

    def _unit(self, climb: Climb) -> FloatArray:
        space = self._space
        width = np.where(space.high > space.low, space.high - space.low, 1.0)
        unit = (space.snap(climb.x[None])[0] - space.low) / width
        return np.nan_to_num(unit, nan=-0.25).clip(-1e50, 1e50)


def _rank(climb: Climb) -> tuple[float, float]:
    return climb.violation, float(climb.objectives[climb.rung].sum())
