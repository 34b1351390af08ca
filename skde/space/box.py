"""A box of real numbers, searched in its own coordinates."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.space.axes import is_finite
from skde.space.base import Space

MAX_BOUND = 1e300  # mutation adds several differences of coordinates, which must not overflow
_OVERFLOWED = ("inf", "-inf", "nan")


class Box(Space):
    """Points between `low` and `high`, handed out as float arrays."""

    named = False
    discrete = False
    size = None

    def __init__(self, low: FloatArray, high: FloatArray) -> None:
        valid = (low >= -MAX_BOUND) & (low <= high) & (high <= MAX_BOUND)
        if not valid.all():
            j = int(np.argmin(valid))
            allowed = f"finite (within ±{MAX_BOUND:g}) with low <= high"
            bounds = (float(low[j]), float(high[j]))
            raise ValueError(refusal(f"The bounds of dimension {j}", bounds, allowed))
        self.low, self.high = np.array(low), np.array(high)
        self.levels = np.zeros(len(low), dtype=np.int64)
        self.categorical = np.zeros(len(low), dtype=bool)

    def __repr__(self) -> str:
        return f"Box(low={self.low}, high={self.high})"

    def decode(self, x: FloatArray) -> FloatArray:
        return x.copy()

    def decode_one(self, x: FloatArray) -> FloatArray:
        return x.copy()

    def encode(self, params: Params, *, bounded: bool = True) -> FloatArray:
        allowed = f"a sequence of {self.n_dims} numbers"
        try:
            x = np.array(params, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            raise TypeError(refusal("params", params, allowed)) from None
        if np.ma.is_masked(params) or x.shape != self.low.shape:
            raise ValueError(refusal("params", params, allowed))
        valid = (self.low <= x) & (x <= self.high) if bounded else np.isfinite(x)
        if not valid.all():
            j = int(np.argmin(valid))
            allowed = f"from {self.low[j]} to {self.high[j]}" if bounded else "finite"
            raise ValueError(refusal(f"params[{j}]", float(x[j]), allowed))
        return x

    def snap(self, x: FloatArray) -> FloatArray:
        return x + 0.0  # turns -0.0 into 0.0

    def points(self) -> Iterator[FloatArray]:
        raise ValueError("A box has no end of points.")

    def describe(self) -> Any:
        return {"kind": "box", "low": self.low.tolist(), "high": self.high.tolist()}

    def to_json(self, params: Params) -> Any:
        values = np.asarray(params, dtype=np.float64).tolist()
        if math.isfinite(sum(values)):
            return values
        # A search with no boundary can overflow.
        return [value if math.isfinite(value) else repr(value) for value in values]

    def check_json(self, data: Any) -> Any:
        floats = type(data) is list and set(map(type, data)) == {float}
        valid = floats and len(data) == len(self.low) and math.isfinite(sum(data))
        return data if valid else super().check_json(data)

    def from_json(self, data: Any) -> FloatArray:
        if not isinstance(data, list) or len(data) != self.n_dims:
            raise ValueError(refusal("params", data, f"a list of {self.n_dims} numbers"))
        if set(map(type, data)) != {float} or not math.isfinite(sum(data)):
            for j, value in enumerate(data):
                if not (is_finite(value) or (isinstance(value, str) and value in _OVERFLOWED)):
                    raise ValueError(refusal(f"params[{j}]", value, "a finite number"))
        return np.array(data, dtype=np.float64)
