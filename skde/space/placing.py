"""Where a point lies that need not be one of the space's own: off its grid, or outside it."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray, Params
from skde.space.axes import ABSENT, Axis, is_finite
from skde.space.base import Space
from skde.space.dicts import DictSpace
from skde.space.named import NamedSpace
from skde.space.union import UnionSpace


class NotANumber(ValueError):
    """Raised for None or a word, where the space has a range."""


class Position(IntEnum):
    """From the closest to the furthest."""

    INSIDE = 0
    OFF_GRID = 1  # within the bounds, but between the values that the space hands out
    OUTSIDE = 2


class Placed(NamedTuple):
    """A point's coordinates, which lie outside the box where it does. NaN means no position."""

    x: FloatArray
    params: Params
    position: Position


def place(space: Space, params: Params) -> Placed:
    """Like `Space.locate`, but refuse only wrong or missing names, and values of a wrong kind."""
    if not isinstance(space, DictSpace):
        x = space.encode(params, bounded=False)
        inside = ((space.low <= x) & (x <= space.high)).all()
        return Placed(x, x.copy(), Position.INSIDE if inside else Position.OUTSIDE)
    space.check_names(params)
    with contextlib.suppress(ValueError):
        return Placed(*space.locate(params), Position.INSIDE)
    if isinstance(space, NamedSpace):
        return _in_dict(space, params)
    assert isinstance(space, UnionSpace)
    found = [_nowhere(space, params)]
    for b, branch in enumerate(space.branches):
        with contextlib.suppress(ValueError):
            x, own, position = _in_dict(branch, params)
            if own.keys() == params.keys():
                found.append(Placed(space.lift(b, x), own, position))
    return min(found, key=lambda each: (np.isnan(each.x).any(), each.position))


def _nowhere(space: Space, params: Params) -> Placed:
    return Placed(np.full(space.n_dims, math.nan), dict(params), Position.OUTSIDE)


def _in_dict(space: NamedSpace, params: Params) -> Placed:
    """Locate the nearest point of the space, and then move the coordinates that differ."""
    nearest, moved = dict(params), {}
    for name, axis, where in space.dimensions:
        if name not in params or axis.exact(params[name]) is not ABSENT:
            continue
        items = [params[name]] if not axis.shape else axis.items(params[name])
        listed = "choices" in axis.description
        if items is None or not (listed or all(map(is_finite, items))):
            is_word = params[name] is None or isinstance(params[name], str)
            fault = axis.fault(f"params[{name!r}]", params[name])
            raise NotANumber(fault) if is_word else ValueError(fault)
        found = [_on_axis(*pair) for pair in zip(axis.elements, items, strict=True)]
        u = np.array([each[0] for each in found])
        if np.isnan(u).any():
            return _without_position(space, params, name)
        nearest[name] = axis.value(u.clip(0, 1).tolist() if axis.shape else float(u.clip(0, 1)[0]))
        value = np.reshape(items, axis.shape) if axis.shape else np.array(items[0]).item()
        moved[name] = where, u if axis.shape else u[0], value, max(each[1] for each in found)
    x, own = space.locate(nearest)
    position = Position.INSIDE
    for name in moved.keys() & own.keys():
        where, x[where], own[name], distance = moved[name]
        position = max(position, distance)
    return Placed(x, own, position)


def _without_position(space: NamedSpace, params: Params, name: str) -> Placed:
    """Place a point whose value of `name` is gone from the space. The others keep their places."""
    placed = _nowhere(space, params)
    axis, where = next((axis, where) for own, axis, where in space.dimensions if own == name)
    if not axis.shape:
        with contextlib.suppress(ValueError):
            placed.x[:] = _in_dict(space, {**params, name: axis.value(0.0)}).x
            placed.x[where] = math.nan
    return placed


def _on_axis(axis: Axis, value: Any) -> tuple[float, Position]:
    """Return the coordinate of one value, with the axis continued in a line past its ends."""
    if (u := axis.locate(value)) is not None:
        return u, Position.INSIDE
    known = axis.description.get("choices") or [axis.value(0.0), axis.value(1.0)]
    log = bool(axis.description.get("log"))
    if not all(map(is_finite, [value, *known])) or (log and value <= 0):
        return math.nan, Position.OUTSIDE
    low, high = (axis.description.get(key) for key in ("low", "high"))
    low, high = min(known) if low is None else low, max(known) if high is None else high
    position = Position.OFF_GRID if low <= value <= high else Position.OUTSIDE
    if "choices" in axis.description and position is Position.OFF_GRID:
        return axis.locate(min(known, key=lambda choice: abs(choice - value))) or 0.0, position
    scale, ends = math.log if log else float, (min(known), max(known))
    if axis.categorical or ends[0] == ends[1]:
        return math.nan if position is Position.OUTSIDE else 0.5, position
    share = (scale(value) - scale(ends[0])) / (scale(ends[1]) - scale(ends[0]))
    first, last = (axis.locate(end) or 0.0 for end in ends)
    u = first + share * (last - first)
    return min(max(u, 0.0), 1.0) if position is Position.OFF_GRID else u, position


def columns_of(space: Space, points: Sequence[Any]) -> dict[str, np.ndarray]:
    """Like `Space.json_columns`, for any points. Names that the space has lost get columns too."""
    if not isinstance(space, DictSpace):
        return space.json_columns(points)
    known = space.labels.keys()
    lost = dict.fromkeys(name for p in points if not p.keys() <= known for name in p)
    lost = {name: None for name in lost if name not in known}
    if not lost:
        return space.json_columns(points)
    columns = space.json_columns([{k: p[k] for k in p if k in known} for p in points])
    return columns | {f"param_{name}": _cells(name, points) for name in lost}


def _cells(name: str, points: Sequence[Mapping[str, Any]]) -> np.ndarray:
    cells = [point.get(name, math.nan) for point in points]
    numbers = set(map(type, cells)) <= {int, float}
    return np.array(cells) if numbers else np.fromiter(cells, object, len(cells))
