"""The part of a space in which some parameters have given values."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from skde._checks import check_int, refusal
from skde._typing import BoolArray, FloatArray, IntArray, Params
from skde.space.axes import ABSENT, is_finite
from skde.space.base import Space
from skde.space.dicts import DictSpace, in_cube
from skde.space.named import NamedSpace
from skde.space.union import UnionSpace

_SAME = 2.0**-40  # of named coordinates, which lose their last bits on the way through a journal


class Slice(Space):
    """Has the coordinates of the `whole` space. Where they are fixed, `low` equals `high`.

    A fixed parameter is active at every point: those that it depends on are set to allow that.

    Attributes
    ----------
    fixed : dict
        The values as a trial has them. In a box, their names are the indices.
    """

    def __init__(self, whole: Space, fixed: Any) -> None:
        if not isinstance(fixed, Mapping):
            names = "names" if whole.named else "indices"
            raise TypeError(refusal("fixed", fixed, f"a dict of {names} and their values"))
        self.whole, self.named, self.discrete = whole, whole.named, whole.discrete
        self.levels, self.categorical = whole.levels, whole.categorical
        self.coarse_axes, self.low, self.high = (
            whole.coarse_axes,
            whole.low.copy(),
            whole.high.copy(),
        )
        self._parts = _parts(whole, fixed)
        first, *others = self._parts.values()
        self.fixed = first.values
        held = {j: u for j, u in first.held.items() if all(o.held.get(j) == u for o in others)}
        if isinstance(whole, UnionSpace) and not others:
            held[0] = whole.selector.middle(next(iter(self._parts)))
        self.low[list(held)] = self.high[list(held)] = list(held.values())
        self.size = math.prod(self.levels[self.low < self.high].tolist()) or whole.size

    def stored(self) -> dict[str, Any]:
        """Return the fixed values as JSON data."""
        return (
            self.to_json(self.fixed) if self.named else {str(j): v for j, v in self.fixed.items()}
        )

    @classmethod
    def from_stored(cls, whole: Space, data: Mapping[str, Any]) -> "Slice":
        """Undo `stored`."""
        if not isinstance(whole, DictSpace):
            return cls(whole, {int(j): value for j, value in data.items()})
        whole.check_names(data)
        pairs = data.items()
        return cls(
            whole, {k: v if type(v) is list else whole.labels[k].from_json(v) for k, v in pairs}
        )

    def has_same_values(self, other: "Slice") -> bool:
        """Whether another slice of the same space is this one."""
        return repr(self.stored()) == repr(other.stored())

    def moved_in(self, x: FloatArray) -> FloatArray:
        """Return a copy of the rows with the fixed values, and as little else changed as can be."""
        x, whole, picks = x.copy(), self.whole, np.zeros(len(x), np.int64)
        if isinstance(whole, UnionSpace):
            picks = _into(x, 0, whole.selector, np.array(list(self._parts)))
        for b, part in self._parts.items():
            own = x[picks == b]
            for j, (axis, cells) in part.parents.items():
                _into(own, j, axis, cells)
            own[:, list(part.held)] = list(part.held.values())
            x[picks == b] = own
        return x

    def contains(self, x: FloatArray) -> BoolArray:
        """Mark the rows that have the fixed values."""
        before, after = (
            np.nan_to_num(self.whole.snap(own), nan=-1) for own in (x, self.moved_in(x))
        )
        return np.array((np.abs(before - after) <= _SAME * self.named).all(axis=1))

    def exact(self, params: Params) -> Params:
        """Return a copy of a point of the slice, with the fixed values to their last digit."""
        return self.whole.copy_params(params | self.fixed if self.named else params)

    def decode(self, x: FloatArray) -> Any:
        points = self.whole.decode(self.moved_in(x))
        return list(map(self.exact, points)) if self.named else points

    def decode_one(self, x: FloatArray) -> Params:
        return self.decode(x[None])[0]

    def points(self) -> Iterator[FloatArray]:
        if not self.levels[free := np.flatnonzero(self.low < self.high)].all():
            every = self.whole.points()
            yield from (x for x in every if self.contains(x[None])[0])
            return
        axes: Any = [self.whole.coordinates[j] for j in free]  # type: ignore[attr-defined]
        for u in itertools.product(*(axis.middle(np.arange(axis.levels)) for axis in axes)):
            x = self.low.copy()
            x[free] = u
            yield self.moved_in(x[None])[0]

    def snap(self, x: FloatArray) -> FloatArray:
        return self.whole.snap(x)

    def encode(self, params: Params, *, bounded: bool = True) -> FloatArray:
        return self.whole.encode(params, bounded=bounded)

    def describe(self) -> Any:
        return self.whole.describe()

    def to_json(self, params: Params) -> Any:
        return self.whole.to_json(params)

    def from_json(self, data: Any) -> Params:
        return self.whole.from_json(data)


class _Part:
    """What the fixed values mean in a box, or in one dict of dimensions.

    Attributes
    ----------
    held : dict of int to float
        The coordinates that are fixed.
    parents : dict of int to (Cells, ndarray)
        Those that are confined to some cells, so that the fixed parameters are active.
    """

    def __init__(self) -> None:
        self.values: dict[Any, Any] = {}
        self.held: dict[int, float] = {}
        self.parents: dict[int, tuple[Any, IntArray]] = {}


def _into(x: FloatArray, j: int, axis: Any, allowed: IntArray) -> IntArray:
    """Move one coordinate of the rows into the `allowed` cells, and return each one's cell."""
    cells = axis.cells(u := in_cube(x[:, j]))
    rows = np.flatnonzero(np.isin(cells, allowed, invert=True))
    cells[rows] = allowed[(u[rows] * 1e6).astype(np.int64) % len(allowed)]  # as good as random
    x[rows, j] = axis.middle(cells[rows])
    return cells


def _parts(space: Space, fixed: Mapping[Any, Any]) -> dict[int, _Part]:
    """Return a part for each dict that can have the values, by its place in the list."""
    if not isinstance(space, DictSpace):
        return {0: _in_box(space, fixed)}
    try:
        space.check_names(fixed)
    except ValueError as error:
        raise ValueError(str(error).replace("params", "fixed", 1)) from None
    if isinstance(space, NamedSpace):
        return {0: _in_dict(space, fixed, np.arange(space.n_dims))}
    assert isinstance(space, UnionSpace)
    parts, faults = {}, []
    for b, branch in enumerate(space.branches):
        try:
            parts[b] = _in_dict(branch, fixed, space.columns_of_branch(b))
        except ValueError as error:
            faults.append(f"\n  dict {b}: {error}")
    if not parts:
        raise ValueError("fixed fits none of the space's dicts:" + "".join(faults[:10]))
    return parts


def _in_box(space: Space, fixed: Mapping[Any, Any]) -> _Part:
    part = _Part()
    for key, value in fixed.items():
        j = check_int("Each key of fixed", key, 0, space.n_dims - 1)
        if not (is_finite(value) and space.low[j] <= value <= space.high[j]):
            allowed = f"a number from {space.low[j]} to {space.high[j]}"
            raise ValueError(refusal(f"fixed[{j}]", value, allowed))
        part.values[j] = part.held[j] = float(value)
    return part


def _in_dict(space: NamedSpace, fixed: Mapping[str, Any], columns: IntArray) -> _Part:
    part, names = _Part(), list(space.axes)
    for name, value in fixed.items():
        if name not in space.axes:
            raise ValueError(f"it has no {name!r}.")
        _, axis, place = space.dimensions[names.index(name)]
        part.values[name] = exact = axis.exact(value)
        if exact is ABSENT:
            raise ValueError(axis.fault(f"fixed[{name!r}]", value))
        u = np.atleast_1d(axis.locate(exact)).tolist()
        part.held |= zip(np.atleast_1d(columns[place]).tolist(), u, strict=True)
    wanted = {names.index(name): name for name in fixed}  # each with the fixed one that needs it
    for child in reversed(space.conditions.order):
        for parent, axis, cells in space.conditions.clauses[child] if child in wanted else ():
            wanted.setdefault(parent, wanted[child])
            j = int(columns[space.dimensions[parent][2]])
            cells &= set(part.parents[j][1].tolist()) if j in part.parents else cells
            cells &= {axis.cell(part.held[j])} if j in part.held else cells
            if not cells:
                raise ValueError(
                    f"fixed holds {wanted[child]!r}, which is not active with the "
                    f"{names[parent]!r} that the other fixed values call for."
                )
            part.parents[j] = axis, np.array(sorted(cells))
    return part
