"""The non-dominated feasible results of a whole run."""

import bisect

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.numerics.pareto import ParetoFilter, tiled_order

_MAX_VALUES, _MAX_COORDINATES, _LEAST_LIMIT = 100_000, 5_000_000, 1000
_FINEST, _HALVINGS = 2.0**20, 40  # cells across the middle half of the front, and coarser grids


class ParetoFront:
    """Keeps each result that no other is at least as good as in every objective.

    Past `limit` results it keeps one for each non-dominated cell of a grid, which it makes coarser
    as needed (Laumanns et al., 2002). No result of the whole run dominates one that it keeps.

    Attributes
    ----------
    limit : int or None
        By default 100,000 values or 5,000,000 coordinates, but at least 1,000 results.
    """

    def __init__(self, limit: int | None = None) -> None:
        self.limit = limit
        self._rows = ParetoFilter(0, 0, 0)
        self._grid: tuple[FloatArray, FloatArray] | None = None  # its origin and its unit
        self._level = 0  # each level halves the cells along one objective

    @property
    def ids(self) -> IntArray:
        """The trials."""
        return self._rows.ids[self._rows.alive()]

    @property
    def x(self) -> FloatArray:
        """Their coordinates."""
        return self._rows.x[self._rows.alive()]

    @property
    def objectives(self) -> FloatArray:
        """Their values, signed so that less is better."""
        return self._rows.values[self._rows.alive()]

    @property
    def thinned(self) -> bool:
        """Whether the front has outgrown `limit`, so that some of it is dropped."""
        return self._grid is not None

    def add(self, first_id: int, x: FloatArray, objectives: FloatArray, feasible: BoolArray) -> int:
        """Take in results one by one. Returns the index of the last that joined, or -1."""
        if not len(self._rows.ids):
            k, n_dims = objectives.shape[1], x.shape[1]
            most = min(_MAX_VALUES // k, _MAX_COORDINATES // max(n_dims, 1))
            self._rows = ParetoFilter(0, k, n_dims)
            self.limit = self.limit or max(most, _LEAST_LIMIT)
        start, last, ids = 0, -1, np.arange(first_id, first_id + len(x))
        while start < len(x):
            cells = self._cells(objectives, self._level)
            start, joined = self._rows.add(ids, x, objectives, cells, feasible, start)
            last = max(last, joined)
            if self._rows.n == len(self._rows.ids):
                self._make_room()
        return last

    def _cells(self, objectives: FloatArray, level: int) -> FloatArray:
        """Return what is compared: the values, or the cells of the grid that hold them."""
        if self._grid is None:
            return objectives
        (origin, unit), k = self._grid, objectives.shape[1]
        counts = np.ldexp(_FINEST, -((level + np.arange(k)) // k))
        return np.floor((objectives.clip(-1e150, 1e150) - origin) / unit * counts)

    def _make_room(self) -> None:
        """Drop the dominated rows, put near ones in the same block, and thin them if need be."""
        order = tiled_order(self.objectives)
        ids, x, values = self.ids[order], self.x[order], self.objectives[order]
        assert self.limit is not None
        if len(ids) <= self.limit:
            self._rows = ParetoFilter(len(ids), values.shape[1], x.shape[1])
            self._rows.fill(ids, x, values, self._cells(values, self._level))
            return
        if self._grid is None:
            origin, low, high = np.quantile(values.clip(-1e150, 1e150), [0, 0.25, 0.75], axis=0)
            self._grid = origin, np.where(high - low > 1e-150, high - low, 1.0)

        def on_grid(level: int) -> ParetoFilter:
            rows = ParetoFilter(len(ids), values.shape[1], x.shape[1])
            rows.add(ids, x, values, self._cells(values, level), np.ones(len(ids), bool), 0)
            return rows

        most, levels = 0.8 * self.limit, range(self._level + _HALVINGS * values.shape[1])
        self._level = bisect.bisect(
            levels, False, self._level, key=lambda level: len(on_grid(level).alive()) <= most
        )
        self._rows = on_grid(self._level)
