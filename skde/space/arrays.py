"""A parameter that is an array, with one axis and one coordinate for each element."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from skde._checks import check_int, refusal
from skde._typing import FloatArray
from skde.space.axes import ABSENT, Axis

MAX_ELEMENTS = 10**5
_MAX_RANK = 32


class AxisArray:
    """The axes of an array's elements, in C order.

    It has the methods of `Axis`, with a row of coordinates wherever an axis has a single one.

    Parameters
    ----------
    low, high : number or array-like
        The bounds, which are broadcast to `shape`.
    shape : int, sequence of int or None
        With None, the shape of the bounds.
    axis_between : callable
        Checks the bounds of one element, and returns its axis.
    """

    def __init__(
        self, low: Any, high: Any, shape: Any, axis_between: Callable[[Any, Any], Axis]
    ) -> None:
        low, high = np.asarray(low, dtype=object), np.asarray(high, dtype=object)
        self.shape = _check_shape(shape, low, high)
        lows, highs = (np.broadcast_to(ends, self.shape).ravel().tolist() for ends in (low, high))
        # Elements with the same bounds share an axis, so that they are decoded together.
        groups: dict[str, tuple[Axis, list[int]]] = {}
        self.elements: list[Axis] = []
        for j, ends in enumerate(zip(lows, highs, strict=True)):
            key = repr(ends)
            if key not in groups:
                try:
                    groups[key] = axis_between(*ends), []
                except (TypeError, ValueError) as error:
                    where = f"at {self.index(j)}, " if low.ndim or high.ndim else ""
                    raise type(error)(f"{where}{error}") from None
            self.elements.append(groups[key][0])
            groups[key][1].append(j)
        self._groups = list(groups.values())
        self.levels = math.prod(axis.levels ** len(places) for axis, places in self._groups)
        self.description = self._describe()
        self._dtype = np.int64 if self.description["kind"] == "integer" else np.float64

    def _describe(self) -> dict[str, Any]:
        # A fixed element describes itself as not logarithmic.
        description = dict(max(self.elements, key=lambda a: a.description["log"]).description)
        for key in "low", "high":
            ends = [axis.description[key] for axis in self.elements]
            if description["kind"] == "integer" and not -(2**63) <= min(ends) <= max(ends) < 2**63:
                raise ValueError(f"{key} must fit into 64 bits, as the array's elements do.")
            if len(set(ends)) > 1:
                description[key] = np.reshape(ends, self.shape).tolist()
        return description | {"shape": list(self.shape)}

    def index(self, j: int) -> str:
        """Return the subscript of element `j`, such as ``[1,2]``."""
        return subscript(np.unravel_index(j, self.shape))

    def value(self, u: Sequence[float]) -> np.ndarray:
        values = [axis.value(c) for axis, c in zip(self.elements, u, strict=True)]
        return np.array(values, self._dtype).reshape(self.shape)

    def stacked(self, u: FloatArray) -> np.ndarray:
        """Return the values at the rows of `u` in one array, whose first index is the row."""
        values = np.empty(u.shape, self._dtype)
        for axis, places in self._groups:
            own = np.array(axis.values(u[:, places].ravel()), self._dtype)
            values[:, places] = own.reshape(len(u), len(places))
        return values.reshape(len(u), *self.shape)

    def values(self, u: FloatArray) -> list[np.ndarray]:
        return [array.copy() for array in self.stacked(u)]

    def snap(self, u: FloatArray) -> FloatArray:
        snapped = np.empty(u.shape)
        for axis, places in self._groups:
            snapped[:, places] = axis.snap(u[:, places])
        return snapped

    def locate(self, value: Any) -> list[Any] | None:
        u = self._each(value, "locate")
        return None if u is None or None in u else u

    def exact(self, value: Any) -> Any:
        values = self._each(value, "exact")
        if values is None or ABSENT in values:
            return ABSENT
        return np.array(values, self._dtype).reshape(self.shape)

    from_json = exact

    def _each(self, value: Any, method: str) -> list[Any] | None:
        """Call a method of each axis on its element. None if `value` has another shape."""
        items = self.items(value)
        if items is None:
            return None
        return [getattr(axis, method)(v) for axis, v in zip(self.elements, items, strict=True)]

    def items(self, value: Any) -> list[Any] | None:
        try:
            array = value if isinstance(value, np.ndarray) else np.asarray(value, dtype=object)
        except ValueError:  # ragged
            return None
        return array.reshape(1, -1).tolist()[0] if array.shape == self.shape else None

    @property
    def allowed(self) -> str:
        return f"an array of shape {self.shape}"

    def fault(self, name: str, value: Any) -> str:
        for j, item in enumerate(self.items(value) or ()):
            if self.elements[j].locate(item) is None:
                return self.elements[j].fault(name + self.index(j), item)
        return refusal(name, value, self.allowed)


def subscript(index: Sequence[Any]) -> str:
    """Write an index as the name of a column has it."""
    return f"[{','.join(map(str, index))}]"


def _check_shape(shape: Any, low: np.ndarray, high: np.ndarray) -> tuple[int, ...]:
    if shape is not None:
        lengths = list(shape) if isinstance(shape, tuple | list | np.ndarray) else [shape]
        if not 1 <= len(lengths) <= _MAX_RANK:
            raise ValueError(refusal("shape", shape, f"from 1 to {_MAX_RANK} lengths, or None"))
        shape = tuple(check_int("each length in shape", n, 1, MAX_ELEMENTS) for n in lengths)
    try:
        common = np.broadcast_shapes(low.shape, high.shape, shape or ())
    except ValueError:
        common = None
    if common is None or shape not in (None, common):
        target = "each other" if shape is None else f"shape={shape}"
        raise ValueError(
            f"low and high have the shapes {low.shape} and {high.shape}, which do not broadcast "
            f"to {target}."
        )
    if not 1 <= math.prod(common) <= MAX_ELEMENTS:
        raise ValueError(refusal("shape", common, f"of 1 to {MAX_ELEMENTS:,} elements"))
    return common
