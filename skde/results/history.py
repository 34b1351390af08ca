"""The best result so far, and how it came about."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.operators.jit import lean_kernel
from skde.operators.selection import AFTER, VIOLATION, better, fitness_of
from skde.results.batch import Results
from skde.results.front import ParetoFront

# A row for each of the first DENSE results, then one whenever their count has grown by 1/SPARSE.
# That makes under 3,000 rows for ten million evaluations.
DENSE, SPARSE = 1000, 200

Learned = Mapping[str, float]


def next_due(due: int) -> int:
    """Return the count of results at which the row after that of `due` is written."""
    return due + (1 if due < DENSE else due // SPARSE)


@lean_kernel
def log_results(
    values: FloatArray,
    violations: Any,
    sign: float,
    log: FloatArray,
    at: int,
    best: FloatArray,
    rows: FloatArray,
    n_rows: int,
    n_evals: int,
    due: int,
) -> tuple[int, int, int]:
    """Write results to `log` from column `at` on, as they are compared. Update `best` and `rows`.

    Returns the index of the last new best or -1, and the new `n_rows` and `due`.
    """
    new_best = -1
    for i in range(len(values)):
        value, violation = fitness_of(
            sign * values[i], 0.0 if violations is None else violations[i]
        )
        log[AFTER, at + i], log[VIOLATION, at + i] = value, violation
        if better(value, violation, best[0], best[1]):
            best[0], best[1], new_best = value, violation, i
        if n_evals + i + 1 == due:
            rows[n_rows, 0], rows[n_rows, 1] = due, best[0]
            n_rows += 1
            due += 1 if due < DENSE else due // SPARSE  # as in `next_due`
    return new_best, n_rows, due


class History:
    """Counts results and follows the best, in memory that grows with the count's logarithm.

    With several objectives, `best` follows their sum, and `front` holds the real answer.
    """

    def __init__(self, signs: FloatArray) -> None:
        self.n_evals = 0
        self.best = np.full(2, np.inf)  # the value, signed so that less is better, and violation
        self.best_x: FloatArray | None = None
        self.best_id = -1  # of equal results, the first that was told
        self.best_at = (
            0  # n_evals when the best or the front last changed, plus those skipped since
        )
        self.front = ParetoFront() if len(signs) > 1 else None
        self._signs = signs
        self._sign = float(signs[0]) if self.front is None else 1.0
        self.due = 1  # the count at which the next row is written
        self.rows = np.zeros((0, 2))
        self.n_rows = 0
        self._learned: list[tuple[int, Learned]] = []  # what held up to which row

    @property
    def n_stalled(self) -> int:
        """How many results that could have been the best have come since the best one."""
        return self.n_evals - self.best_at

    @property
    def best_ids(self) -> list[int]:
        """The trials that make up the answer."""
        return [self.best_id] if self.front is None else self.front.ids.tolist()

    def record(
        self,
        first_id: int,
        x: FloatArray,
        results: Results,
        log: FloatArray,
        at: int,
        learned: Callable[[], Learned],
    ) -> None:
        """Take in results, and write them to `log` from column `at` on.

        One from elsewhere, whose id is negative, can become the best but is not counted.
        """
        values, n_rows, counted = results.values, self.n_rows, first_id >= 0
        if self.front is not None:
            objectives = values * self._signs
            with np.errstate(all="ignore"):
                values = objectives.sum(axis=1)
        n = len(values)
        if n_rows + n > len(self.rows):
            self.reserve(n)
        new_best, self.n_rows, due = log_results(
            values, results.violations, self._sign, log, at,
            self.best, self.rows, n_rows, self.n_evals, self.due if counted else -1,
        )  # fmt: skip
        if new_best >= 0:
            self.best_x, self.best_id = x[new_best].copy(), first_id + new_best
        if self.front is not None:
            feasible = log[VIOLATION, at : at + n] == 0
            new_best = max(new_best, self.front.add(first_id, x, objectives, feasible))
        if new_best >= 0:
            self.best_at = self.n_evals + counted * (new_best + 1)
        if counted:
            self.n_evals, self.due = self.n_evals + n, due
        if self.n_rows > n_rows:
            self.note_learned(self.n_rows, learned())

    def skip(self, n: int, learned: Callable[[], Learned]) -> None:
        """Count `n` trials that cannot be the best, such as those at a lower fidelity."""
        if not n:
            return
        self.reserve(n)
        self.n_evals, self.best_at, n_rows = self.n_evals + n, self.best_at + n, self.n_rows
        while self.due <= self.n_evals:
            self.rows[self.n_rows] = self.due, self.best[0]
            self.n_rows, self.due = self.n_rows + 1, next_due(self.due)
        if self.n_rows > n_rows:
            self.note_learned(self.n_rows, learned())

    def reserve(self, n: int) -> None:
        """Make room in `rows` for what `n` more results can add."""
        most = min(n, DENSE + 2 * SPARSE * (1 + int(math.log1p(n))))
        if self.n_rows + most > len(self.rows):
            self.rows = np.vstack([self.rows, np.zeros((most + DENSE, 2))])

    def note_learned(self, n_rows: int, now: Learned) -> None:
        """Note what the algorithm had learned when the rows up to `n_rows` were written."""
        if now:
            self._learned.append((n_rows, now))

    def columns(self, now: Learned) -> dict[str, np.ndarray]:
        """Return the rows, which always end with the latest result, as named columns."""
        rows = self.rows[: self.n_rows]
        if len(rows) and rows[-1, 0] < self.n_evals:
            rows = np.vstack([rows, [self.n_evals, self.best[0]]])
        columns: dict[str, np.ndarray] = {"n_evals": rows[:, 0].astype(np.int64)}
        if self.front is None:
            columns["best_value"] = np.where(rows[:, 1] == np.inf, np.nan, self._sign * rows[:, 1])
        states = [*self._learned, (len(rows), now)]
        counts = np.diff([0, *(stop for stop, _ in states)])
        for name in now:
            columns[name] = np.repeat([state.get(name, np.nan) for _, state in states], counts)
        return columns
