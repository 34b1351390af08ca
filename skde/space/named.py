"""One dict of dimensions."""

import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray, Params
from skde.space.arrays import AxisArray
from skde.space.axes import ABSENT, Axis, Cells
from skde.space.columns import NamedValues
from skde.space.conditions import Conditions
from skde.space.dicts import DictSpace, in_cube
from skde.space.labels import Labels

_MAX_PROBES = 50  # for one dimension


class NamedSpace(DictSpace):
    """Named dimensions, with one coordinate each, or one for each element of an array."""

    def __init__(
        self,
        axes: Mapping[str, Axis | AxisArray],
        conditions: Conditions,
        labels: Mapping[str, Labels],
    ) -> None:
        self.axes, self.conditions = axes, conditions
        coordinates: list[Axis] = []
        self._starts: list[int] = []  # the first coordinate of each dimension
        self._places: list[Any] = []  # its index among the coordinates, or an array's slice
        self._owners: list[int] = []  # the dimension of each coordinate
        for j, axis in enumerate(axes.values()):
            start = len(coordinates)
            coordinates += axis.elements
            self._starts.append(start)
            self._places.append(slice(start, len(coordinates)) if axis.shape else start)
            self._owners += [j] * len(axis.elements)
        super().__init__(coordinates, labels)
        self.dimensions: list[tuple[str, Any, Any]] = list(
            zip(axes, axes.values(), self._places, strict=True)
        )
        levels = [axis.levels for axis in axes.values()]
        self.size = None
        if all(levels):
            self.size = conditions.count(levels) if conditions else math.prod(levels)

    def _active(self, u: FloatArray) -> BoolArray:
        """Return which dimensions are active in each row."""
        return self.conditions.active(u[:, self._starts])

    def _active_one(self, u: list[float]) -> list[bool]:
        return self.conditions.active_one([u[start] for start in self._starts])

    def decode(self, x: FloatArray) -> list[dict[str, Any]]:
        if len(x) == 1 or not self.axes:
            return [self.decode_one(row) for row in x]
        u = in_cube(x)
        columns = [axis.values(u[:, place]) for _, axis, place in self.dimensions]
        rows = [dict(zip(self.axes, row, strict=True)) for row in zip(*columns, strict=True)]
        if self.conditions:
            names = list(self.axes)
            for i, j in np.argwhere(~self._active(u)).tolist():
                del rows[i][names[j]]
        return rows

    def decode_one(self, x: FloatArray) -> dict[str, Any]:
        u = [1.0 if c > 1 else c if c > 0 else 0.0 for c in x.tolist()]
        if not self.conditions:
            return {name: axis.value(u[place]) for name, axis, place in self.dimensions}
        dimensions = zip(self.dimensions, self._active_one(u), strict=True)
        return {name: axis.value(u[place]) for (name, axis, place), active in dimensions if active}

    def parts(self, x: FloatArray) -> Iterator[NamedValues]:
        u = in_cube(x)
        active = self._active(u)
        for j, (name, axis, place) in enumerate(self.dimensions):
            rows = np.flatnonzero(active[:, j])
            yield NamedValues(
                name, rows, (axis.stacked if axis.shape else axis.values)(u[rows, place])
            )

    def locate(self, params: Params, *, bounded: bool = True) -> tuple[FloatArray, dict[str, Any]]:
        self.check_names(params)
        exact = self._read(params, "exact")
        u = np.full(self.n_dims, 0.5)
        for name, axis, place in self.dimensions:
            if name in exact:
                u[place] = axis.locate(exact[name])
        return u, exact

    def from_json(self, data: Any) -> dict[str, Any]:
        data = self._with_own_names(data)
        params = self._read(data, "from_json")
        if len(params) < len(data):
            name = min(data.keys() - params.keys())
            reason = "whose condition is not met" if name in self.axes else "which this dict lacks"
            raise ValueError(f"params holds {name!r}, {reason}.")
        return params

    def _read(self, given: Params, method: str) -> dict[str, Any]:
        """Return the value of each active name, as that method of its axis reads it."""
        if not self.conditions and given.keys() >= self.axes.keys():
            found = {name: getattr(axis, method)(given[name]) for name, axis in self.axes.items()}
            if id(ABSENT) not in map(id, found.values()):
                return found
        values: dict[int, Any] = {}
        for j in self.conditions.order:
            if self.conditions.clauses[j] and not self.conditions.holds_for(j, values):
                continue
            name, axis, _ = self.dimensions[j]
            if name not in given:
                raise ValueError(f"params lacks {name!r}, which must be {axis.allowed}.")
            values[j] = getattr(axis, method)(given[name])
            if values[j] is ABSENT:
                raise ValueError(axis.fault(f"params[{name!r}]", given[name]))
        return {name: values[j] for j, name in enumerate(self.axes) if j in values}

    def snap(self, x: FloatArray) -> FloatArray:
        if not self.axes:
            return np.full(x.shape, 0.5)
        u = in_cube(x)
        for _, axis, place in self.dimensions:
            u[:, place] = axis.snap(u[:, place])
        if self.conditions:
            u[~self._active(u)[:, self._owners]] = np.nan
        return u

    def points(self) -> Iterator[FloatArray]:
        axes = [axis for axis in self.coordinates if isinstance(axis, Cells)]
        if len(axes) < len(self.coordinates):
            raise ValueError("A space with a continuous dimension has no end of points.")
        rank = {j: position for position, j in enumerate(self.conditions.order)}
        wheels = sorted(range(len(axes)), key=lambda c: rank[self._owners[c]])
        cells = [0] * len(axes)
        while True:
            u = [float(axis.middle(k)) for axis, k in zip(axes, cells, strict=True)]
            yield np.array(u or [0.5])
            # An odometer whose inactive wheels stay at zero.
            active = self._active_one(u)
            for c in reversed(wheels):
                if active[self._owners[c]] and cells[c] + 1 < axes[c].levels:
                    cells[c] += 1
                    break
                cells[c] = 0
            else:
                return

    def probes(self) -> Iterator[dict[str, Any]]:
        plain_done = False
        for j, start in enumerate(self._starts):
            axis = self.coordinates[start]
            n = min(axis.levels, _MAX_PROBES) if axis.categorical else 1
            if n == 1 and not self.conditions.clauses[j]:
                if plain_done:  # the middle of the cube has been yielded
                    continue
                plain_done = True
            u = np.full(self.n_dims, 0.5)
            needed = {j}
            for child in reversed(self.conditions.order):
                for clause in self.conditions.clauses[child] if child in needed else ():
                    u[self._starts[clause.parent]] = clause.axis.middle(min(clause.cells))
                    needed.add(clause.parent)
            for k in range(n):
                u[start] = (k + 0.5) / n
                yield self.decode_one(u)

    def describe(self) -> Any:
        names = list(self.axes)
        dimensions = {name: copy.deepcopy(axis.description) for name, axis in self.axes.items()}
        for name, clauses in zip(names, self.conditions.clauses, strict=True):
            for parent, axis, cells in clauses:
                values = [self.labels[names[parent]].to_json(axis.at(k)) for k in sorted(cells)]
                dimensions[name].setdefault("when", {})[names[parent]] = values
        return {"kind": "named", "dimensions": dimensions}
