"""The non-dominated feasible results of a whole run."""

import bisect
import math

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.operators.dominance import no_worse
from skde.operators.jit import lean_kernel

_BLOCK = 16  # rows that share a bounding box, which lets a comparison skip them all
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
        self._rows = _Rows(0, 0, 0)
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
            self._rows, self.limit = _Rows(0, k, n_dims), self.limit or max(most, _LEAST_LIMIT)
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
        order = _tiled(self.objectives)
        ids, x, values = self.ids[order], self.x[order], self.objectives[order]
        assert self.limit is not None
        if len(ids) <= self.limit:
            self._rows = _Rows(len(ids), values.shape[1], x.shape[1])
            self._rows.fill(ids, x, values, self._cells(values, self._level))
            return
        if self._grid is None:
            origin, low, high = np.quantile(values.clip(-1e150, 1e150), [0, 0.25, 0.75], axis=0)
            self._grid = origin, np.where(high - low > 1e-150, high - low, 1.0)

        def on_grid(level: int) -> _Rows:
            rows = _Rows(len(ids), values.shape[1], x.shape[1])
            rows.add(ids, x, values, self._cells(values, level), np.ones(len(ids), bool), 0)
            return rows

        most, levels = 0.8 * self.limit, range(self._level + _HALVINGS * values.shape[1])
        self._level = bisect.bisect(
            levels, False, self._level, key=lambda level: len(on_grid(level).alive()) <= most
        )
        self._rows = on_grid(self._level)


class _Rows:
    """Room for `n` results and some more. A dominated row stays, with NaN for its cell."""

    def __init__(self, n: int, k: int, n_dims: int) -> None:
        n_blocks = (n + n // 8) // _BLOCK + 16 if k else 0
        self.n = 0
        self.ids = np.zeros(n_blocks * _BLOCK, np.int64)
        self.x, self.values = np.zeros((len(self.ids), n_dims)), np.zeros((len(self.ids), k))
        self._cells = np.full((len(self.ids), max(k, 1)), np.nan)
        self._low, self._high = np.full((n_blocks, k), np.inf), np.full((n_blocks, k), -np.inf)

    def alive(self) -> IntArray:
        return np.flatnonzero(~np.isnan(self._cells[: self.n, 0]))

    def fill(self, ids: IntArray, x: FloatArray, values: FloatArray, cells: FloatArray) -> None:
        """Start with results of which none dominates another."""
        n = self.n = len(ids)
        self.ids[:n], self.x[:n], self.values[:n], self._cells[:n] = ids, x, values, cells
        starts = np.arange(0, n, _BLOCK)
        self._low[: len(starts)] = np.minimum.reduceat(cells, starts)
        self._high[: len(starts)] = np.maximum.reduceat(cells, starts)

    def add(
        self,
        ids: IntArray,
        x: FloatArray,
        values: FloatArray,
        cells: FloatArray,
        feasible: BoolArray,
        start: int,
    ) -> tuple[int, int]:
        """Add results from `start` on until full. Returns the next one, and the last to join."""
        self.n, start, last = _add(
            self.ids, self.x, self.values, self._cells, self._low, self._high, self.n,
            ids, x, values, cells, feasible, start,
        )  # fmt: skip
        return start, last


def _tiled(values: FloatArray) -> IntArray:
    """Order rows into slabs by one objective, each slab into strips by the next, and so on."""
    n, depth = len(values), min(values.shape[1] - 1, 4)
    order, n_blocks = np.arange(n), max(n / _BLOCK, 1)
    for j in range(depth):
        width = _BLOCK * math.ceil(n_blocks ** (1 - j / depth))
        order = order[np.lexsort((values[order, j], np.arange(n) // width))]
    return order


@lean_kernel
def _add(
    ids: IntArray,
    x: FloatArray,
    values: FloatArray,
    cells: FloatArray,
    low: FloatArray,
    high: FloatArray,
    n: int,
    new_ids: IntArray,
    new_x: FloatArray,
    new_values: FloatArray,
    new_cells: FloatArray,
    feasible: BoolArray,
    start: int,
) -> tuple[int, int, int]:
    last = -1
    for i in range(start, len(new_ids)):
        joins, block = feasible[i], (n - 1) // _BLOCK
        while joins and block >= 0:  # the newest rows are the likeliest to dominate
            if no_worse(low, block, new_cells, i) or no_worse(new_cells, i, high, block):
                for p in range(block * _BLOCK, min((block + 1) * _BLOCK, n)):
                    beats = no_worse(new_cells, i, cells, p)
                    if no_worse(cells, p, new_cells, i):
                        beats = beats and no_worse(new_values, i, values, p)
                        beats = joins = beats and not no_worse(values, p, new_values, i)
                    if beats:
                        cells[p, 0] = math.nan
            block -= 1
        if not joins:
            continue
        ids[n], block, last = new_ids[i], n // _BLOCK, i
        for j in range(x.shape[1]):
            x[n, j] = new_x[i, j]
        for j in range(values.shape[1]):
            values[n, j], cells[n, j] = new_values[i, j], new_cells[i, j]
            low[block, j] = min(low[block, j], cells[n, j])
            high[block, j] = max(high[block, j], cells[n, j])
        n += 1
        if n == len(ids):
            return n, i + 1, last
    return n, len(new_ids), last
