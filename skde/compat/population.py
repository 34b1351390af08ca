"""SciPy's population, and its selection under constraints."""

import math

import numpy as np

from skde._typing import FloatArray
from skde.compat.strategies import CallableStrategy, NamedStrategy
from skde.operators.jit import lean_kernel
from skde.operators.selection import better


@lean_kernel
def select_trials(
    x: FloatArray,
    scores: FloatArray,
    first: int,
    trials: FloatArray,
    values: FloatArray,
    violations: FloatArray,
) -> int:
    """Compare each trial with its target, from row `first` on, and replace the target if it wins.

    A row of `scores` is a value, infinite if infeasible, and then the violations. So the rule of
    Lampinen (2002) comes down to this: a trial wins if it is worse in no column. The best member
    is then swapped into row 0, and the row that it came from is returned.
    """
    best, least = 0, 0.0
    for m in range(violations.shape[1]):
        least += scores[0, 1 + m]
    for k in range(len(trials)):
        i, value = first + k, values[k] if values[k] < math.inf else math.inf
        wins = value <= scores[i, 0]
        for m in range(violations.shape[1]):
            wins &= violations[k, m] <= scores[i, 1 + m]
        if not wins:
            continue
        scores[i, 0], total = value, 0.0
        for m in range(violations.shape[1]):
            scores[i, 1 + m] = violations[k, m]
            total += violations[k, m]
        for j in range(x.shape[1]):
            x[i, j] = trials[k, j]
        if i == best or better(value, total, scores[best, 0], least):
            best, least = i, total
    for table in (x, scores):
        for j in range(table.shape[1]):
            table[0, j], table[best, j] = table[best, j], table[0, j]
    return best


class ScipyPopulation:
    """A `Breeder` whose members take turns as targets. The best is kept in row 0."""

    stop_reason = None

    def __init__(
        self,
        strategy: NamedStrategy | CallableStrategy,
        start: FloatArray,
        n_components: int,
        immediate: bool,
    ) -> None:
        self.strategy = strategy
        self.x = start
        self.scores = np.full((len(start), 1 + n_components), np.inf)
        self.targets = np.arange(len(start))
        self._step = 1 if immediate else len(start)
        self._first, self._trials = 0, start.copy()

    def propose(self, n_tried: int) -> FloatArray:
        if n_tried:
            self._first = first = n_tried % len(self.x)
            self._trials = self.strategy.breed(self.x, self.targets[first : first + self._step])
        return self._trials

    def learn(self, values: FloatArray, violations: FloatArray) -> None:
        select_trials(self.x, self.scores, self._first, self._trials, values, violations)

    def members(self) -> tuple[FloatArray, FloatArray]:
        return self.x, self.scores[:, 0].copy()
