"""Axes: each maps one coordinate, from 0 to 1, to the values of one dimension."""

import bisect
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, IntArray
from skde.space.labels import Key, Labels, composed, plain_key

MAX_CHOICES = 10**6
# Past these, floats could no longer tell one cell from the next.
MAX_LEVELS = 10**15
MAX_LOG_LEVELS = 10**12

ABSENT: Any = object()  # stands for no value, since None can be a choice


def is_number(value: Any) -> bool:
    """Whether `value` has a place on the number line. Booleans and NaN have none."""
    if type(value) is float or type(value) is int:
        return value == value
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


class Axis(ABC):
    """One dimension, checked and ready to use. Callers keep coordinates within [0, 1]."""

    levels = 0
    categorical = False
    discrete = False
    description: dict[str, Any]

    @abstractmethod
    def value(self, u: float) -> Any:
        """Return the value at one coordinate."""

    def values(self, u: FloatArray) -> list[Any]:
        """Return the values at many coordinates, exactly as `value` does."""
        return list(map(self.value, u.tolist()))

    @abstractmethod
    def locate(self, value: Any) -> float | None:
        """Return a coordinate of `value`, or None if it is not on the axis."""

    def snap(self, u: FloatArray) -> FloatArray:
        """Return one coordinate for all that stand for the same value."""
        return u

    def from_json(self, data: Any) -> Any:
        """Return the value that JSON `data` stands for, or ABSENT if it is not on the axis."""
        if self.locate(data) is None:
            return ABSENT
        return int(data) if self.discrete and data % 1 == 0 else float(data)

    @property
    def allowed(self) -> str:
        """The values in words, for errors."""
        low, high, step = (self.description.get(key) for key in ("low", "high", "step"))
        kind = "an integer" if self.description["kind"] == "integer" else "a number"
        span = f"from {-math.inf if low is None else low} to {math.inf if high is None else high}"
        return f"{kind} {span}" + (f" in steps of {step}" if step else "")


class Continuum(Axis):
    """Floats from `low` to `high`. A `margin` keeps coordinates that far from both ends."""

    def __init__(self, low: float, high: float, log: bool, margin: float = 0.0) -> None:
        self._low, self._high, self._log, self._margin = low, high, log, margin
        self._start, self._stop = (math.log(low), math.log(high)) if log else (low, high)
        self.description = {"kind": "real", "low": low, "high": high, "log": log, "step": None}

    def value(self, u: float) -> float:
        if not self._margin < u < 1 - self._margin:
            if not self._margin:
                return self._low if u <= 0 else self._high
            u = self._margin if u < 0.5 else 1 - self._margin
        value = self._start * (1 - u) + self._stop * u
        if self._log:
            value = math.exp(value)
        return self._low if value < self._low else self._high if value > self._high else value

    def values(self, u: FloatArray) -> list[Any]:
        if self._log:  # np.exp and math.exp can differ in the last digit
            return super().values(u)
        u = self.snap(u)
        return list((self._low * (1 - u) + self._high * u).clip(self._low, self._high).tolist())

    def locate(self, value: Any) -> float | None:
        if not (is_number(value) and self._low <= value <= self._high):
            return None
        position = math.log(value) if self._log else float(value)
        half_width = self._stop / 2 - self._start / 2  # the whole width can overflow
        return (position / 2 - self._start / 2) / half_width if half_width else 0.5

    def snap(self, u: FloatArray) -> FloatArray:
        return u.clip(self._margin, 1 - self._margin) if self._margin else u


class Cells(Axis):
    """A finite axis: its `levels` values each own one cell, by default of equal width."""

    discrete = True

    @abstractmethod
    def at(self, k: int) -> Any:
        """Return the value of cell `k`."""

    @abstractmethod
    def find(self, value: Any) -> int | None:
        """Return the cell of `value`, or None."""

    def cell(self, u: float) -> int:
        return int(u * self.levels) if u < 1 else self.levels - 1

    def cells(self, u: FloatArray) -> IntArray:
        return np.minimum((u * self.levels).astype(np.int64), self.levels - 1)

    def middle(self, k: Any) -> Any:
        """Return the coordinate that stands for cell `k`, or for each in an array."""
        return (k + 0.5) / self.levels

    def value(self, u: float) -> Any:
        return self.at(self.cell(u))

    def values(self, u: FloatArray) -> list[Any]:
        return list(map(self.at, self.cells(u).tolist()))

    def locate(self, value: Any) -> float | None:
        k = self.find(value)
        return None if k is None else float(self.middle(k))

    def snap(self, u: FloatArray) -> FloatArray:
        return self.middle(self.cells(u))


class Grid(Cells):
    """Ints or floats from `low` in equal steps, as far as `high`."""

    def __init__(self, low: float, high: float, step: float | None) -> None:
        self._whole = isinstance(low, int)
        # Decimal fractions make three steps of 0.1 come to 0.3, not 0.30000000000000004.
        first, last, stride = (Fraction(repr(number)) for number in (low, high, step or 1))
        steps = (last - first) / stride
        if not self._whole and round(steps) and abs(steps - round(steps)) < 1e-9:
            stride = (last - first) / round(steps)
        self.levels = (last - first) // stride + 1
        if self.levels > MAX_LEVELS:
            raise ValueError(f"it has more than {MAX_LEVELS:.0e} values, which is the limit.")
        self._scale = math.lcm(first.denominator, stride.denominator)
        self._first, self._stride = int(first * self._scale), int(stride * self._scale)
        kind = "integer" if self._whole else "real"
        self.description = {"kind": kind, "low": low, "high": high, "log": False, "step": step}

    def at(self, k: int) -> Any:
        scaled = self._first + k * self._stride
        return scaled if self._whole else scaled / self._scale

    def from_json(self, data: Any) -> Any:
        if self.find(data) is None:
            return ABSENT
        return int(data) if self._whole else float(data)

    def find(self, value: Any) -> int | None:
        if self._whole and type(value) is int:
            k, rest = divmod(value - self._first, self._stride)
            return k if not rest and 0 <= k < self.levels else None
        if not is_number(value) or abs(value) == math.inf:
            return None
        exact = Fraction(int(value) if isinstance(value, Integral) else float(value))
        steps = (exact * self._scale - self._first) / self._stride
        k = min(max(round(steps), 0), self.levels - 1)
        close = not self._whole and self.levels > 1 and abs(steps - k) < 1e-6
        return k if close or self.at(k) == value else None


class LogGrid(Grid):
    """A grid whose cells have their widths on a logarithmic scale."""

    def __init__(self, low: float, high: float, step: float) -> None:
        super().__init__(low, high, step)
        if high / step > MAX_LOG_LEVELS:
            raise ValueError(f"with log=True, high must be at most {MAX_LOG_LEVELS:.0e} steps.")
        self._low, self._step = float(low), float(step)
        self._start = math.log(max(low - step / 2, low / 2))
        self._width = math.log(self.at(self.levels - 1) + step / 2) - self._start
        self.description["log"] = True

    def cell(self, u: float) -> int:
        k = round((float(np.exp(self._start + u * self._width)) - self._low) / self._step)
        return min(max(k, 0), self.levels - 1)

    def cells(self, u: FloatArray) -> IntArray:
        k = np.rint((np.exp(self._start + u * self._width) - self._low) / self._step)
        return k.clip(0, self.levels - 1).astype(np.int64)

    def middle(self, k: Any) -> Any:
        return (np.log(self._low + k * self._step) - self._start) / self._width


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
        return next((self._cells[key] for key in keys if key in self._cells), None)

    def from_json(self, data: Any) -> Any:
        key = plain_key(data)
        cell = self._cells.get(key) if key else None
        if cell is None and isinstance(data, str):
            cell = self._by_composed_text.get(composed(data))
        elif cell is None and key and is_number(data):
            cell = self.find(data)
        return ABSENT if cell is None else self._values[cell]

    @functools.cached_property
    def _by_composed_text(self) -> dict[str, int]:
        return {composed(data): k for (kind, data), k in self._cells.items() if kind is str}

    @property
    def allowed(self) -> str:
        choices = [repr(data) for _, data in list(self._cells)[:11]]
        return "one of " + ", ".join(choices[:10]) + (", ..." if len(choices) > 10 else "")


class WeightedTable(Table):
    """Distinct numbers in order, each with a cell as wide as its probability."""

    def __init__(self, values: Sequence[Any], weights: FloatArray, labels: Labels) -> None:
        super().__init__(values, labels, ordered=True)
        edges = np.concatenate([[0.0], np.cumsum(weights)]) / weights.sum()
        self._inner_edges = edges[1:-1]
        self._middles = (edges[:-1] + edges[1:]) / 2

    def cell(self, u: float) -> int:
        return bisect.bisect_right(self._inner_edges, u)

    def cells(self, u: FloatArray) -> IntArray:
        return np.searchsorted(self._inner_edges, u, side="right")

    def middle(self, k: Any) -> Any:
        return self._middles[k]
