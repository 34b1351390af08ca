"""Room in the table that the fast path of `fit` fills in place, a generation at a time."""

from typing import Any

import numpy as np

from skde.results.batch import Results


class OpenBlock:
    """Rows for whole generations of plain numbers.

    Attributes
    ----------
    times : list of float
        For each generation, the clock before and after its one call, or around each of its calls.
    closed : bool
        Whether the table has taken the first `n_rows`. No more may be written then.
    """

    __slots__ = ("_width", "closed", "first_id", "n_rows", "size", "times", "values", "x")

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

    def close(self) -> tuple[Any, Results]:
        """Return the filled rows' coordinates and results."""
        self.closed, n = True, self.n_rows
        x, results = self.x[:n], Results(self.values[:n])
        if 2 * n < len(self.x):  # a view would keep the empty rows in memory
            x, results.values = x.copy(), results.values.copy()
        if n:
            n_generations, width = n // self.size, self._width
            ends = np.array(self.times[: width * n_generations]).reshape(-1, width)
            sharing = self.size // (width - 1)
            results.started = np.repeat(ends[:, :-1], sharing)
            results.finished = np.repeat(ends[:, 1:], sharing)
            results.cost = np.repeat(np.diff(ends) / sharing, sharing)
        return x, results
