"""The answer of a run. It depends on the problem and the finished trials, and on nothing else.

An optimizer follows it in a `Standings` as results come in. Whoever has the trials calls
`answer_of`, which fills the same class.
"""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.operators.selection import LOG_ROWS
from skde.problem.definition import Problem
from skde.problem.noisy_answer import NoisyResults
from skde.results.history import History
from skde.results.trials import FINISHED, Trials


class Answer(NamedTuple):
    """The best point, or the front from the best in the first objective on: a row for each.

    Attributes
    ----------
    x : ndarray of shape (n, D)
    values, errors : ndarray of shape (n, n_objectives)
        Signed so that less is better, and their standard errors: 0 without noise, NaN if unknown.
    violations : ndarray of shape (n,)
    ids : list of int, optional
        A trial that was run at each point.
    """

    x: FloatArray
    values: FloatArray
    errors: FloatArray
    violations: FloatArray
    ids: list[int] | None = None


class Standings:
    """Follows the best results, and with noise the repeats that say what to believe.

    Attributes
    ----------
    history : History
        Is given each result that can be the answer, by whoever compares it.
    """

    def __init__(self, problem: Problem) -> None:
        self.history = History(np.array(problem.signs))
        self._problem = problem
        self._noisy = NoisyResults(problem) if problem.noisy else None

    def note(self, trials: Trials) -> None:
        """See finished trials that can be the answer, beside `history`."""
        if self._noisy is not None:
            self._noisy.add(trials)

    def answer(self) -> Answer:
        """Return the point believed best, or the front. It has no rows while there is none."""
        error = 0.0
        if self._noisy is not None:
            if (believed := self._noisy.believed()) is not None:
                return _sorted(Answer(*believed))
            error = 0.0 if self._noisy.is_clean else math.nan
        history, k = self.history, len(self._problem.signs)
        if (front := history.front) is None:
            n, best = int(history.best_x is not None), history.best
            x = np.empty((0, 0)) if history.best_x is None else history.best_x[None]
            values, errors = best[None, :1][:n], np.array([[error]])[:n]
            return Answer(x, values, errors, best[1:][:n], [history.best_id] * n)
        if front.thinned:
            warnings.warn(
                f"The Pareto front has outgrown {front.limit:,} results, and only a part of it, "
                "spread over a grid, is kept. A journal keeps every result.",
                stacklevel=5,
            )
        values = front.objectives.reshape(-1, k)
        errors, violations = np.full_like(values, error), np.zeros(len(values))
        return _sorted(Answer(front.x, values, errors, violations, front.ids.tolist()))


def _sorted(answer: Answer) -> Answer:
    order = np.lexsort(answer.values.T[::-1])
    x, values, errors, violations, ids = (np.asarray(field)[order] for field in answer)
    return Answer(x, values, errors, violations, ids.tolist())


def can_be_answer(problem: Problem, trials: Trials) -> BoolArray:
    """Mark the trials that have finished, count, and were run at the highest fidelity."""
    states = trials.states(np.array(problem.signs))
    able = np.logical_or.reduce([states == state for state in FINISHED])
    if trials.counts is not None:
        able &= trials.counts
    return able if trials.fidelity is None else able & (trials.fidelity == problem.top)


def answer_of(problem: Problem, trials: Trials) -> Answer:
    """Return the answer that these trials give. Only under noise are their coordinates used."""
    standings = Standings(problem)
    able = can_be_answer(problem, trials) & (trials.noted("status") != "raced_out")
    for group in trials.groups(np.flatnonzero(able)):
        log = np.zeros((LOG_ROWS, len(group)))
        standings.history.record(int(group.ids[0]), group.x, group.results, log, 0, _nothing)
        standings.note(group)
    return standings.answer()


def _nothing() -> Mapping[str, float]:
    return {}
