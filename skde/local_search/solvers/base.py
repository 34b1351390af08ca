"""What every local solver shares: it works in rounds of points that can be evaluated together."""

import math
from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.numerics.frame import Frame


class Solver:
    """Evaluate its `points` and pass their outputs to `advance`, until it is `done`.

    A point's outputs are a row: its value, then constraints that are <= 0 where they are met. The
    row of a failure is NaN. A subclass begins each round with `_try`, and keeps only what pickles.

    Attributes
    ----------
    x : ndarray of shape (D,)
        Where the solver stands.
    path : list of float
        The value after each step, or infinity where that is far from feasible.
    closing : bool
        Whether the budget is too nearly spent for anything but reaching a feasible point.
    """

    n_judged = 3  # the last entries of `path`, by which progress is judged

    def __init__(self, frame: Frame, x: FloatArray) -> None:
        self.frame, self.x = frame, x.copy()
        self.path: list[float] = []
        self.done = self.closing = False

    def _try(self, to: FloatArray, then: Callable, columns: IntArray | None = None) -> None:
        """Begin a round of the points `to`, whose outputs are passed to `then`.

        With `columns`, point i is `x` with the coordinate ``columns[i]`` set to ``to[i]``. Such
        points are made on demand, since in many dimensions they would not all fit in memory.
        """
        self._to, self._then, self._columns, self.n_points = to, then, columns, len(to)

    def points(self, part: slice = slice(None)) -> FloatArray:
        """Return the points of this round, or a part of them."""
        if self._columns is None:
            return self._to[part]
        columns = self._columns[part]
        points = self.x[None].repeat(len(columns), axis=0)
        points[np.arange(len(columns)), columns] = self._to[part]
        return points

    def advance(self, outputs: FloatArray) -> None:
        """Take in a row for each point, and go on to the next round or end."""
        with np.errstate(all="ignore"):
            self._then(outputs)

    def is_hopeless(self, best: float) -> bool:
        """Whether the last steps gained under 5% of the gap to the `best` feasible value."""
        recent = self.path[-self.n_judged :]
        if len(recent) < self.n_judged or max(recent) == math.inf:
            return False
        return max(recent) - min(recent) < 0.05 * (recent[-1] - best)


class ValueSolver(Solver):
    """Moves only to a lower `value`. It sees a failed or infeasible point as an infinite one."""

    def __init__(self, frame: Frame, x: FloatArray, value: float) -> None:
        super().__init__(frame, x)
        self.value = float(value)

    def advance(self, outputs: FloatArray) -> None:
        values = np.fmin(outputs[:, 0], math.inf)
        if outputs.shape[1] > 1:
            values[(outputs[:, 1:] > 0).any(axis=1)] = math.inf
        super().advance(values)
