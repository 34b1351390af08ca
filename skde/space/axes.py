"""Axes: each maps one coordinate, from 0 to 1, to the values of one dimension."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, IntArray

MAX_CHOICES = 10**6
# Past these, floats could no longer tell one cell from the next.
MAX_LEVELS = 10**15
MAX_LOG_LEVELS = 10**12
_ROUNDING = 4 * sys.float_info.epsilon

ABSENT: Any = object()  # stands for no value, since None can be a choice


def is_number(value: Any) -> bool:
    """Whether `value` has a place on the number line. Booleans and NaN have none."""
    if type(value) is float or type(value) is int:
        return value == value
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def is_finite(value: Any) -> bool:
    """Whether `value` is a number that a float can hold."""
    if not is_number(value):
        return False
    return abs(value) <= sys.float_info.max if isinstance(value, int) else math.isfinite(value)


class Axis(ABC):
    """One dimension, checked and ready to use. Callers keep coordinates within [0, 1]."""

    levels = 0
    categorical = False
    discrete = False
    is_coarse = False  # whether it is continuous, but far finer than the floats in its range
    shape: tuple[int, ...] = ()
    description: dict[str, Any]

    @property
    def elements(self) -> Sequence["Axis"]:
        """The axis of each coordinate, of which only an array has several."""
        return (self,)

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

    def exact(self, value: Any) -> Any:
        """Return `value` as a trial would have it, or ABSENT if it is not on the axis.

        The way through a coordinate and back could cost a few digits.
        """
        if self.locate(value) is None:
            return ABSENT
        return int(value) if self.discrete and value % 1 == 0 else float(value)

    def from_json(self, data: Any) -> Any:
        """Return the value that JSON `data` stands for, or ABSENT if it is not on the axis."""
        return self.exact(data)

    def fault(self, name: str, value: Any) -> str:
        """Word the error for a `value` that is not on the axis."""
        return refusal(name, value, self.allowed)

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
        self._half_width = self._stop / 2 - self._start / 2  # the whole width can overflow
        largest = max(abs(self._start), abs(self._stop), log)
        self.is_coarse = 0 < self._half_width < math.ulp(largest) * 2.0**49

    def value(self, u: float) -> float:
        if not self._margin < u < 1 - self._margin:
            if not self._margin:
                return self._low if u <= 0 else self._high
            u = self._margin if u < 0.5 else 1 - self._margin
        if self.is_coarse:  # one rounding, so that `locate` leads back to the value
            value = self._start + 2 * self._half_width * u
        else:
            value = self._start * (1 - u) + self._stop * u
        if self._log:
            value = math.exp(value)
        return self._low if value < self._low else self._high if value > self._high else value

    def values(self, u: FloatArray) -> list[Any]:
        if self._log or self.is_coarse:  # np.exp and math.exp can differ a little
            return super().values(u)
        u = self.snap(u)
        return list((self._low * (1 - u) + self._high * u).clip(self._low, self._high).tolist())

    def exact(self, value: Any) -> Any:
        if type(value) is float and self._low <= value <= self._high:
            return value
        if not is_finite(value):
            return ABSENT
        value = float(value)
        if self._low <= value <= self._high:
            return value
        end = self._low if value < self._low else self._high  # 0.7 + 0.1 falls short of 0.8
        return end if math.isclose(value, end, rel_tol=_ROUNDING) else ABSENT

    def locate(self, value: Any) -> float | None:
        value = self.exact(value)
        if value is ABSENT:
            return None
        position = math.log(value) if self._log else value
        return (position / 2 - self._start / 2) / self._half_width if self._half_width else 0.5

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

    def exact(self, value: Any) -> Any:
        k = self.find(value)
        if k is None:
            return ABSENT
        return self.at(k) if self._whole or k in (0, self.levels - 1) else float(value)

    def find(self, value: Any) -> int | None:
        if self._whole and type(value) is int:
            k, rest = divmod(value - self._first, self._stride)
            return k if not rest and 0 <= k < self.levels else None
        if not is_finite(value):
            return None
        exact = Fraction(int(value) if isinstance(value, Integral) else float(value))
        steps = (exact * self._scale - self._first) / self._stride
        k = min(max(round(steps), 0), self.levels - 1)
        if self.at(k) == value or (not self._whole and self.levels > 1 and abs(steps - k) < 1e-6):
            return k
        fractional = not self._whole or value % 1
        return k if fractional and math.isclose(value, self.at(k), rel_tol=_ROUNDING) else None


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
