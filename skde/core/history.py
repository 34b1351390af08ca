"""The best result so far, and how it came about."""

from collections.abc import Callable, Mapping

import numpy as np

from skde._typing import FloatArray
from skde.operators.jit import kernel
from skde.operators.selection import better

# A row for each of the first DENSE results, then one whenever their count has grown by 1/SPARSE.
# That makes under 3,000 rows for ten million evaluations.
DENSE, SPARSE = 1000, 200

Learned = Mapping[str, float]


@kernel
def _record(
    fitness: FloatArray, best: FloatArray, rows: FloatArray, n_rows: int, n_evals: int
) -> tuple[int, int]:
    """Update `best` and append to `rows`. Returns the last new best's index or -1, and n_rows."""
    found = -1
    last = int(rows[n_rows - 1, 0]) if n_rows else 0
    due = last + (1 if last < DENSE else last // SPARSE)
    for i in range(fitness.shape[1]):
        if better(fitness[0, i], fitness[1, i], best[0], best[1]):
            best[0], best[1], found = fitness[0, i], fitness[1, i], i
        if n_evals + i + 1 >= due:
            rows[n_rows, 0], rows[n_rows, 1] = n_evals + i + 1, best[0]
            n_rows += 1
            due += 1 if due < DENSE else due // SPARSE
    return found, n_rows


class History:
    """Counts results and follows the best, in memory that grows with the count's logarithm."""

    def __init__(self) -> None:
        self.n_evals = 0
        self.best = np.full(2, np.inf)  # value and violation
        self.best_x: FloatArray | None = None
        self.best_id = -1
        self.best_at = 0  # n_evals when the best was found
        self._rows = np.zeros((0, 2))
        self._n_rows = 0
        self._learned: list[tuple[int, Learned]] = []  # what held up to which row

    def record(
        self, fitness: FloatArray, x: FloatArray, row: int, trial_id: int, learned: Callable
    ) -> None:
        """Count results, the first of which is trial `trial_id` at ``x[row]``."""
        n, n_rows = fitness.shape[1], self._n_rows
        if n_rows + n > len(self._rows):
            self._rows = np.vstack([self._rows, np.zeros((n + 256, 2))])
        found, self._n_rows = _record(fitness, self.best, self._rows, n_rows, self.n_evals)
        if found >= 0:
            self.best_x, self.best_id = x[row + found], trial_id + found
            self.best_at = self.n_evals + found + 1
        self.n_evals += n
        if self._n_rows > n_rows and (now := learned()):
            self._learned.append((self._n_rows, now))

    def consider(self, fitness: FloatArray, x: FloatArray, trial_id: int) -> bool:
        """Let a result from elsewhere become the best, without counting it. True if it did."""
        if not better(fitness[0, 0], fitness[1, 0], self.best[0], self.best[1]):
            return False
        self.best[:] = fitness[:, 0]
        self.best_x, self.best_id, self.best_at = x, trial_id, self.n_evals
        return True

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
