"""Room in the table that the fast path of `fit` fills in place, a generation at a time."""

from typing import Any

import numpy as np

from skde._typing import IntArray
from skde.results.batch import Results
from skde.results.trials import Trials


class OpenBlock:
    """Rows for whole generations of plain numbers.

    Attributes
    ----------
    times : list of float
        For each generation, the clock before and after its one call, or around each of its calls.
    closed : bool
        Whether the table has taken the first `n_rows`. No more may be written then.
    """

    def __init__(
        self, first_id: int, size: int, n_generations: int, n_dims: int, vectorized: bool
    ) -> None:
        self._width = 2 if vectorized else size + 1
        self.first_id, self.size = first_id, size
        self.x = np.empty((size * n_generations, n_dims))
        self.values = np.empty(size * n_generations)
        self.times: list[float] = []
        self.n_rows, self.closed = 0, False

    def last_times(self) -> tuple[Any, Any]:
        """Return when the newest generation's evaluations started and finished."""
        if self._width == 2:
            return self.times[-2], self.times[-1]
        ends = self.times[-self.size - 1 :]
        return ends[:-1], ends[1:]

    def __len__(self) -> int:
        return self.n_rows

    @property
    def ids(self) -> IntArray:
        """The ids of the filled rows."""
        return np.arange(self.first_id, self.first_id + self.n_rows)

    def close(self) -> None:
        """Give up the rows that are still empty."""
        self.closed, n = True, self.n_rows
        if 2 * n < len(self.x):
            self.x, self.values = self.x[:n].copy(), self.values[:n].copy()

    def __getitem__(self, rows: Any) -> Trials:
        """Return some of the filled rows. Their times are only worked out now."""
        n, width = self.n_rows, self._width
        ends = np.array(self.times[: width * (n // self.size)]).reshape(-1, width)
        sharing = self.size // (width - 1)
        started, finished = np.repeat(ends[:, :-1], sharing), np.repeat(ends[:, 1:], sharing)
        results = Results(self.values[:n], started, finished, cost=(finished - started) / sharing)
        return Trials(self.ids, self.x[:n], results)[rows]
