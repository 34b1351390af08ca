"""Axes whose values are listed one by one."""

import bisect
import functools
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, IntArray
from skde.space.axes import ABSENT, Cells, is_finite, is_number
from skde.space.labels import Key, Labels, composed, plain_key

_SINGLE_PRECISION = 2.0**-23


class Table(Cells):
    """Listed values. One that is listed twice counts once."""

    def __init__(self, values: Sequence[Any], labels: Labels, *, ordered: bool) -> None:
        if not values:
            raise ValueError(refusal("its choices", values, "a non-empty sequence"))
        self._labels = labels
        self._values: list[Any] = []
        self._cells: dict[Key, int] = {}
        for value in values:
            if self._cells.setdefault(labels.add(value), len(self._values)) == len(self._values):
                self._values.append(value)
        self.levels = len(self._values)
        self.categorical = not ordered
        kind = "ordinal" if ordered else "categorical"
        self.description = {"kind": kind, "choices": [data for _, data in self._cells]}

    def at(self, k: int) -> Any:
        return self._values[k]

    def find(self, value: Any) -> int | None:
        keys = self._labels.keys(value)
        if is_number(value):
            keys += [(int, value), (float, value)]  # 1 finds 1.0, unless both are listed
        cell = next((self._cells[key] for key in keys if key in self._cells), None)
        if cell is None and is_finite(value):
            return self._within_rounding(value)
        if cell is None and type(value) in (list, tuple) and all(map(is_number, value)):
            # A row of an array is usually typed as a list.
            rows = (key for key, k in self._cells.items() if isinstance(self.at(k), np.ndarray))
            cells = map(self._cells.__getitem__, rows)
            return next((k for k in cells if self.at(k).tolist() == list(value)), None)
        return cell

    def _within_rounding(self, value: Any) -> int | None:
        """Return the cell of the number that only rounding errors tell from `value`."""
        numbers = self._numbers
        place = bisect.bisect_left(numbers, float(value))
        around = numbers[max(place - 2, 0) : place + 2]
        if not around:
            return None
        nearest, *others = sorted(around, key=lambda number: abs(number - float(value)))
        error = abs(nearest - float(value))
        if nearest % 1 == 0 and value % 1 == 0 and abs(value) < 2**53:
            return None
        # Errors add up along a grid, so that np.arange(-1, 1, 0.1) holds -2e-16 in place of 0.
        drift = 4 * sys.float_info.epsilon * len(numbers) * max(-numbers[0], numbers[-1])
        tolerance = max(4 * _SINGLE_PRECISION * abs(nearest), drift if abs(value) < drift else 0)
        gap = min((abs(other - nearest) for other in others), default=np.inf)
        if error > min(tolerance, gap / 1000):
            return None
        return self._cells.get((float, nearest), self._cells.get((int, nearest)))

    @functools.cached_property
    def _numbers(self) -> list[float]:
        return sorted({float(data) for _, data in self._cells if is_finite(data)})

    def exact(self, value: Any) -> Any:
        cell = self.find(value)
        return ABSENT if cell is None else self.at(cell)

    def from_json(self, data: Any) -> Any:
        key = plain_key(data)
        cell = self._cells.get(key) if key else None
        if cell is None and isinstance(data, str):
            cell = self._by_composed_text.get(composed(data))
        elif cell is None and is_finite(data):
            cell = self.find(data)
        return ABSENT if cell is None else self.at(cell)

    @functools.cached_property
    def _by_composed_text(self) -> dict[str, int]:
        return {composed(data): k for (kind, data), k in self._cells.items() if kind is str}

    @property
    def allowed(self) -> str:
        choices = [repr(data) for _, data in list(self._cells)[:11]]
        return "one of " + ", ".join(choices[:10]) + (", ..." if len(choices) > 10 else "")


class WeightedTable(Table):
    """Distinct numbers in order, each with a cell as wide as its probability.

    Values in the outermost `tail` of probability on each side are not searched, but a user or a
    journal may still name them. Their cells are numbered below 0 and from `levels` on, and each
    is a single coordinate within the nearest searched cell.
    """

    def __init__(
        self, values: Sequence[Any], weights: FloatArray, labels: Labels, tail: float = 0.0
    ) -> None:
        super().__init__(values, labels, ordered=True)
        edges = np.concatenate([[0.0], np.cumsum(weights)]) / weights.sum()
        first = int(np.searchsorted(edges[1:-1], tail, side="right"))
        last = int(np.searchsorted(edges[1:-1], 1 - tail, side="left"))
        self._first, self.levels = first, last - first + 1
        self._cells = {key: k - first for key, k in self._cells.items()}
        self._inner_edges = edges[first + 1 : last + 1]
        self._middles = (edges[:-1] + edges[1:]) / 2
        # Irregular coordinates, so that mutation and repair lead from none of them to another.
        far = np.r_[:first, last + 1 : len(weights)]
        shares = np.random.default_rng(0).uniform(0.1, 0.9, len(far))
        self._middles[far] = edges[far] + shares * np.diff(edges)[far]
        self._tail_cells = dict(
            zip(self._middles[far].tolist(), (far - first).tolist(), strict=True)
        )

    def at(self, k: int) -> Any:
        return self._values[k + self._first]

    def cell(self, u: float) -> int:
        return self._tail_cells.get(u, bisect.bisect_right(self._inner_edges, u))

    def cells(self, u: FloatArray) -> IntArray:
        cells = np.searchsorted(self._inner_edges, u, side="right")
        if self._tail_cells:
            for i in np.flatnonzero((cells == 0) | (cells == self.levels - 1)).tolist():
                cells[i] = self._tail_cells.get(float(u[i]), cells[i])
        return cells

    def middle(self, k: Any) -> Any:
        return self._middles[k + self._first]
