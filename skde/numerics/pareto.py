"""Which results no other dominates. A result is a row of objectives, in which less is better."""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.operators.dominance import no_worse
from skde.operators.jit import lean_kernel

_BLOCK = 16  # rows that share a bounding box, which lets a comparison skip them all


def non_dominated(objectives: FloatArray, keep_equal: bool = False) -> IntArray:
    """Return the rows that no other dominates, sorted by their objectives. None may hold a NaN.

    Of equal rows only the first is returned, unless `keep_equal` is set.
    """
    order = np.lexsort(objectives.T[::-1])
    values, n = np.ascontiguousarray(objectives[order], np.float64), len(order)
    rows = ParetoFilter(n, values.shape[1], 0)
    rows.add(np.arange(n), np.empty((n, 0)), values, values, np.ones(n, bool), 0)
    kept = rows.ids[rows.alive()]
    if not keep_equal:
        return order[kept]
    groups = np.append(0, np.cumsum((values[1:] != values[:-1]).any(axis=1)))[:n]
    return order[np.isin(groups, groups[kept])]


def count_dominating(objectives: FloatArray, violations: FloatArray) -> IntArray:
    """Return by how many feasible rows each row is dominated. It compares all pairs."""
    covers = np.ones((len(objectives), len(objectives)), bool)
    for column in objectives.T:
        covers &= column[:, None] <= column
    return (covers & ~covers.T)[violations == 0].sum(axis=0)


class ParetoFilter:
    """Takes in results one by one, and marks those that are dominated. It has room for over `n`.

    What is compared is each result's *cell*: its values, or their place on a grid. Two results in
    the same cell are compared by their values. A dominated row stays, with NaN for its cell.
    """

    def __init__(self, n: int, k: int, n_dims: int) -> None:
        n_blocks = (n + n // 8) // _BLOCK + 16 if k else 0
        self.n = 0
        self.ids = np.zeros(n_blocks * _BLOCK, np.int64)
        self.x, self.values = np.zeros((len(self.ids), n_dims)), np.zeros((len(self.ids), k))
        self._cells = np.full((len(self.ids), max(k, 1)), np.nan)
        self._low, self._high = np.full((n_blocks, k), np.inf), np.full((n_blocks, k), -np.inf)

    def alive(self) -> IntArray:
        """Return the rows that are not dominated."""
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


def tiled_order(values: FloatArray) -> IntArray:
    """Return an order in which near rows share a block: in slabs by one objective, and so on."""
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
