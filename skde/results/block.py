"""Rows of the table that the fast path of `fit` fills, a generation at a time."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.results.batch import Results
from skde.results.trials import Trials


class OpenBlock:
    """Whole generations of plain numbers. They only become `Trials` when they are read.

    Attributes
    ----------
    values : ndarray
        Room for the results, of which the first `n_rows` are filled.
    x : list of ndarray
        Each generation's coordinates, unless `breed_again` can make them from the values.
    sizes : list of int
    times : list of float
        For each generation, the clock before and after its one call, or around each of its calls.
    best : (row, x) or None
        The last row that was the best of the run.
    closed : bool
        Whether the table has taken the rows. No more may be written then.
    """

    def __init__(self, first_id: int, n_rows: int, vectorized: bool) -> None:
        self.first_id, self._vectorized = first_id, vectorized
        self.values, self.n_rows, self.closed = np.empty(n_rows), 0, False
        self.x: list[FloatArray] = []
        self.breed_again: Callable[[FloatArray], Iterable[FloatArray]] | None = None
        self.sizes: list[int] = []
        self.times: list[float] = []
        self.best: tuple[int, FloatArray] | None = None

    def __len__(self) -> int:
        return self.n_rows

    @property
    def ids(self) -> IntArray:
        """The ids of the filled rows."""
        return np.arange(self.first_id, self.first_id + self.n_rows)

    def last_times(self) -> tuple[Any, Any]:
        """Return when the newest generation's evaluations started and finished."""
        if self._vectorized:
            return self.times[-2], self.times[-1]
        ends = self.times[-self.sizes[-1] - 1 :]
        return ends[:-1], ends[1:]

    def close(self) -> None:
        """Give up the rows that are still empty."""
        self.closed, self.values = True, self.values[: self.n_rows].copy()

    def __getitem__(self, rows: Any) -> Trials:
        """Return some of the rows of a closed block."""
        picked = np.arange(self.n_rows)[rows]
        sizes = np.array(self.sizes)
        generation = np.repeat(np.arange(len(sizes)), sizes)[picked]
        before = 2 * generation if self._vectorized else picked + generation
        started, finished = np.array(self.times)[[before, before + 1]]
        cost = (finished - started) / (sizes[generation] if self._vectorized else 1)
        results = Results(self.values[picked], started, finished, cost=cost)
        return Trials(self.first_id + picked, self._coordinates(picked), results)

    def _coordinates(self, picked: IntArray) -> FloatArray:
        if self.best is not None and picked.tolist() == [self.best[0]]:
            return self.best[1][None]
        parts, start = [], 0
        for x in self.x if self.breed_again is None else self.breed_again(self.values):
            first, last = np.searchsorted(picked, [start, start + len(x)])
            parts.append(x[picked[first:last] - start])
            start += len(x)
        return np.concatenate(parts)
