"""The search at a low fidelity that goes before the one at the highest, and when it ends."""

import copy
import math
from collections import deque
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.core.algorithm import Algorithm
from skde.core.budget import Budget
from skde.core.config import RunConfig
from skde.core.run.algorithm_scheduler import AlgorithmScheduler
from skde.core.warm_start.related import Related, best_first
from skde.operators.selection import LOG_ROWS
from skde.problem.answer import Standings
from skde.results import ResultFields, Results
from skde.results.batch import failed
from skde.results.history import History

_CHEAPER = 9  # than the highest fidelity. Results that are cheaper still mislead more often.
_MOST_SHARE = 1 / 6  # of the budget
_FIRST_CHECK = 2  # full evaluations' worth of cheap ones, before their best is first checked
_MOST_IN_A_ROW = 3  # trials at the highest fidelity, which show that the cheap search was over
_SAME = 1e-4  # of the box: a best point that has moved less is not checked again
_MOST_KEPT = 20_000
_ROUNDING = 1e-9


def cheap_fidelity(low: Any, high: Any) -> Any:
    """Return a ninth of `high` if that is at least twice `low`, and otherwise `low`."""
    if (ninth := high / _CHEAPER) < 2 * low:
        return low
    return round(ninth) if isinstance(low, int) and isinstance(high, int) else ninth


class CheapSearch:
    """A copy of the algorithm, at work on the cheap objective.

    Each time its cost has doubled, its best point is checked at the highest fidelity. It ends when
    a check is no better than those before it, or when it has had its share of the budget.

    Attributes
    ----------
    points : AlgorithmScheduler
        It numbers the cheap trials on its own.
    share : float
        What a trial costs, as a share of one at the highest fidelity.
    """

    def __init__(
        self, algorithm: Algorithm, config: RunConfig, fields: ResultFields, seed: int
    ) -> None:
        assert config.problem.fidelity is not None
        low, high = config.problem.fidelity
        self.fidelity = cheap_fidelity(low, high)
        self.share, self.algorithm = self.fidelity / high, copy.copy(algorithm)
        self._whole: Budget = config.budget
        (budget := copy.copy(self._whole)).follow(self._whole, max(self._most_trials, 1))
        standings, self._signs = Standings(config.problem), fields.signs
        self.points = AlgorithmScheduler(
            self.algorithm, config, budget, fields, seed + 1, standings.history, standings.answer
        )
        self._kept: deque[tuple[FloatArray, FloatArray, float]] = deque(maxlen=_MOST_KEPT)
        self._checks, self._spent, self._n_in_a_row = History(fields.signs), 0.0, 0
        self._check_at, self._checked = _FIRST_CHECK, np.array(math.nan)
        self.is_over, self.has_news = self.fidelity == high, False

    @property
    def _most_spent(self) -> int:
        horizon = self._whole.horizon
        return min(max(round(_MOST_SHARE * horizon), 1), horizon - 1)

    @property
    def _most_trials(self) -> int:
        return int(self._most_spent / self.share + _ROUNDING)

    @property
    def n_left(self) -> int:
        """How many more trials it may have."""
        if self.is_over or self.points.is_exhausted():
            return 0
        return max(int((self._most_spent - self._spent) / self.share + _ROUNDING), 0)

    def plan(self) -> None:
        """Let the algorithm know how many trials it may have in all."""
        self.points.budget.follow(self._whole, self.points.pending.n_asked + self.n_left)

    def count(self, share: float) -> bool:
        """Count a trial of any fidelity that was handed out, and return whether it is a check."""
        if share < 1:
            self._spent, self._n_in_a_row = self._spent + share, 0
        elif self._spent:
            self._n_in_a_row += 1
            self._put_check_off()
            self.is_over |= self._n_in_a_row >= _MOST_IN_A_ROW
        return self._n_in_a_row == 1

    def _put_check_off(self) -> None:
        self._check_at = max(self._check_at, math.ceil(2 * self._spent - _ROUNDING))

    def note_stall(self) -> None:
        """End, unless the algorithm has hardly got past its starting points."""
        self.is_over |= self.points.history.n_evals > 2 * self.points.population.size
        self._put_check_off()

    def point_to_check(self) -> FloatArray | None:
        """Return the best cheap point, if it is time for a check."""
        if self._spent + _ROUNDING < self._check_at:
            return None
        if (related := self.related()) is None:
            self.is_over = self.points.history.n_evals * self.share >= 1  # all have failed
            return None
        space = self.points.population.space
        if (np.abs(related.x[0] - self._checked) <= _SAME * (space.high - space.low)).all():
            self.note_stall()
            return None
        return related.x[0]

    def take_check(self, x: FloatArray, results: Results) -> None:
        """Take in the result of a check."""
        checks, self._checked = self._checks, x[0]
        checks.record(checks.n_evals, x, results, np.zeros((LOG_ROWS, 1)), 0, dict)
        if checks.n_evals > 1 and checks.n_stalled:
            self.note_stall()

    def keep(self, x: FloatArray, results: Results) -> None:
        """Take in one cheap result."""
        objectives = results.values.reshape(-1) * self._signs
        has_failed = failed(results.values, results.violations, self._signs)[0]
        if not has_failed and np.isfinite(objectives).all():
            violation = 0.0 if results.violations is None else max(results.violations[0], 0.0)
            self._kept.append((x, objectives, float(violation)))
            self.has_news = True

    def related(self) -> Related | None:
        """Return the cheap results as those of a related objective, or None if there are none."""
        return best_first(*map(np.array, zip(*self._kept, strict=True))) if self._kept else None
