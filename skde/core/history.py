"""The best result so far, and how it came about."""

from collections.abc import Callable, Mapping

import numpy as np

from skde._typing import FloatArray
from skde.core.brood import Span
from skde.operators.jit import lean_kernel
from skde.operators.selection import AFTER, VIOLATION, better

# A row for each of the first DENSE results, then one whenever their count has grown by 1/SPARSE.
# That makes under 3,000 rows for ten million evaluations.
DENSE, SPARSE = 1000, 200

Learned = Mapping[str, float]


@lean_kernel
def _record(
    log: FloatArray,
    at: int,
    n: int,
    best: FloatArray,
    rows: FloatArray,
    n_rows: int,
    n_evals: int,
    due: int,
) -> tuple[int, int, int]:
    """Update `best` and `rows`. Returns the last new best's index or -1, `n_rows` and `due`."""
    found = -1
    for i in range(n):
        value, violation = log[AFTER, at + i], log[VIOLATION, at + i]
        if better(value, violation, best[0], best[1]):
            best[0], best[1], found = value, violation, i
        if n_evals + i + 1 == due:
            rows[n_rows, 0], rows[n_rows, 1] = due, best[0]
            n_rows += 1
            due += 1 if due < DENSE else due // SPARSE
    return found, n_rows, due


class History:
    """Counts results and follows the best, in memory that grows with the count's logarithm."""

    def __init__(self) -> None:
        self.n_evals = 0
        self.due = 1  # the count at which the next row is written
        self.best = np.full(2, np.inf)  # value and violation
        self.best_x: FloatArray | None = None
        self.best_id = -1
        self.best_at = 0  # n_evals when the best was found
        self._rows = np.zeros((0, 2))
        self._n_rows = 0
        self._learned: list[tuple[int, Learned]] = []  # what held up to which row

    def record(
        self, span: Span, trial_id: int, log: FloatArray, at: int, learned: Callable
    ) -> None:
        """Count the results of a span from `trial_id` on, which `log` holds from column `at`."""
        brood, start, stop = span
        n, n_rows = stop - start, self._n_rows
        if n_rows + n > len(self._rows):
            self._rows = np.vstack([self._rows, np.zeros((n + DENSE, 2))])
        found, self._n_rows, self.due = _record(
            log, at, n, self.best, self._rows, n_rows, self.n_evals, self.due
        )
        if found >= 0:
            self.best_x, self.best_id = brood.x[start + found].copy(), trial_id + found
            self.best_at = self.n_evals + found + 1
        self.n_evals += n
        if self._n_rows > n_rows and (now := learned()):
            self._learned.append((self._n_rows, now))

    def adopt(self, x: FloatArray, trial_id: int, log: FloatArray) -> None:
        """Make a result from elsewhere the best, without counting it."""
        self.best[:] = log[AFTER, 0], log[VIOLATION, 0]
        self.best_x, self.best_id, self.best_at = x, trial_id, self.n_evals

    def columns(self, sign: float, now: Learned) -> dict[str, np.ndarray]:
        """Return the rows, which always end with the latest result, as named columns."""
        rows = self._rows[: self._n_rows]
        if len(rows) and rows[-1, 0] < self.n_evals:
            rows = np.vstack([rows, [self.n_evals, self.best[0]]])
        best_value = np.where(rows[:, 1] == np.inf, np.nan, sign * rows[:, 1])
        columns = {"n_evals": rows[:, 0].astype(np.int64), "best_value": best_value}
        states = [*self._learned, (len(rows), now)]
        counts = np.diff([0, *(stop for stop, _ in states)])
        for name in now:
            columns[name] = np.repeat([state.get(name, np.nan) for _, state in states], counts)
        return columns
