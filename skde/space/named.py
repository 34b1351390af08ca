"""A space of named dimensions, searched in the unit cube."""

import copy
import difflib
import functools
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.space.axes import ABSENT, Axis, Cells
from skde.space.base import Space
from skde.space.conditions import Conditions
from skde.space.labels import Labels, composed

_MAX_PROBES = 50  # for one dimension


class DictSpace(Space):
    """What spaces share whose parameters are dicts.

    Attributes
    ----------
    labels : dict of str to Labels
        Every name in the space, with the JSON form of its values.
    """

    named = True

    def __init__(self, axes: Sequence[Axis], labels: Mapping[str, Labels]) -> None:
        self.labels = labels
        # An empty dict is one point, and gets one idle coordinate for optimizers to hold.
        self.levels = np.array([axis.levels for axis in axes] or [1], dtype=np.int64)
        self.categorical = np.array([axis.categorical for axis in axes] or [False])
        self.low, self.high = np.zeros(len(self.levels)), np.ones(len(self.levels))
        self.discrete = not axes or any(axis.discrete for axis in axes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.labels)})"

    @abstractmethod
    def probes(self) -> Iterator[dict[str, Any]]:
        """Yield a few points that between them hold every name and every unordered choice."""

    def to_json(self, params: Params) -> Any:
        return {name: self.labels[name].to_json(value) for name, value in params.items()}

    def _with_own_names(self, data: Any) -> dict[str, Any]:
        """Return stored parameters under the names as the space spells them."""
        if not isinstance(data, dict):
            raise ValueError(refusal("params", data, "an object of names and their values"))
        if data.keys() <= self.labels.keys():
            return data
        renamed = {}
        for name, value in data.items():
            if name not in self.labels and isinstance(name, str):
                name = self._composed_names.get(composed(name), name)
            if name in renamed:
                raise ValueError(f"params holds {name!r} twice.")
            renamed[name] = value
        self._check_names(renamed)
        return renamed

    @functools.cached_property
    def _composed_names(self) -> dict[str, str]:
        return {composed(name): name for name in self.labels}

    def _check_names(self, params: Params) -> None:
        if not isinstance(params, Mapping):
            raise TypeError(refusal("params", params, "a dict of names and their values"))
        for name in params:
            if name not in self.labels:
                close = difflib.get_close_matches(str(name), self.labels, n=1)
                hint = f"Did you mean {close[0]!r}?" if close else f"It has {list(self.labels)}."
                raise ValueError(f"params holds {name!r}, which is not in the space. {hint}")


def in_cube(x: FloatArray) -> FloatArray:
    """Return a copy of `x` within [0, 1]. NaN, which marks inactive coordinates, becomes 0."""
    return np.fmin(np.fmax(x, 0.0), 1.0) + 0.0


class NamedSpace(DictSpace):
    """One dict of dimensions, with one coordinate each."""

    def __init__(
        self, axes: Mapping[str, Axis], conditions: Conditions, labels: Mapping[str, Labels]
    ) -> None:
        super().__init__(list(axes.values()), labels)
        self.axes, self.conditions = axes, conditions
        levels = self.levels.tolist()
        self.size = None
        if all(levels):
            self.size = conditions.count(levels) if conditions else math.prod(levels)

    def decode(self, x: FloatArray) -> list[dict[str, Any]]:
        if len(x) == 1 or not self.axes:
            return [self.decode_one(row) for row in x]
        u = in_cube(x)
        columns = [axis.values(u[:, j]) for j, axis in enumerate(self.axes.values())]
        rows = [dict(zip(self.axes, row, strict=True)) for row in zip(*columns, strict=True)]
        if self.conditions:
            names = list(self.axes)
            for i, j in np.argwhere(~self.conditions.active(u)).tolist():
                del rows[i][names[j]]
        return rows

    def decode_one(self, x: FloatArray) -> dict[str, Any]:
        u = [1.0 if c > 1 else c if c > 0 else 0.0 for c in x.tolist()]
        dimensions = zip(self.axes.items(), u, self.conditions.active_one(u), strict=False)
        return {name: axis.value(c) for (name, axis), c, active in dimensions if active}

    def encode(self, params: Params, *, bounded: bool = True) -> FloatArray:
        self._check_names(params)
        dimensions = list(self.axes.items())
        u, active = [0.5] * self.n_dims, [False] * self.n_dims
        for j in self.conditions.order:
            active[j] = self.conditions.holds(j, u, active)
            if not active[j]:
                continue
            name, axis = dimensions[j]
            if name not in params:
                raise ValueError(f"params lacks {name!r}, which must be {axis.allowed}.")
            if (position := axis.locate(params[name])) is None:
                raise ValueError(refusal(f"params[{name!r}]", params[name], axis.allowed))
            u[j] = position
        return np.array(u)

    def from_json(self, data: Any) -> dict[str, Any]:
        data = self._with_own_names(data)
        params = {}
        for name, axis in self.axes.items():
            if name in data:
                params[name] = axis.from_json(data[name])
                if params[name] is ABSENT:
                    raise ValueError(refusal(f"params[{name!r}]", data[name], axis.allowed))
        for (name, axis), active in zip(self.axes.items(), self._active(params), strict=True):
            if active and name not in params:
                raise ValueError(f"params lacks {name!r}, which must be {axis.allowed}.")
            if not active and name in params:
                raise ValueError(f"params holds {name!r}, whose condition is not met.")
        if len(params) < len(data):
            raise ValueError(f"it has no {min(data.keys() - params.keys())!r}.")
        return params

    def _active(self, params: Params) -> list[bool]:
        """Return which dimensions are active, given valid values for some of them."""
        active = [True] * len(self.axes)
        if self.conditions:
            names = list(self.axes)
            for j in self.conditions.order:
                active[j] = all(
                    active[parent]
                    and names[parent] in params
                    and axis.find(params[names[parent]]) in cells
                    for parent, axis, cells in self.conditions.clauses[j]
                )
        return active

    def snap(self, x: FloatArray) -> FloatArray:
        if not self.axes:
            return np.full(x.shape, 0.5)
        u = in_cube(x)
        for j, axis in enumerate(self.axes.values()):
            u[:, j] = axis.snap(u[:, j])
        if self.conditions:
            u[~self.conditions.active(u)] = np.nan
        return u

    def points(self) -> Iterator[FloatArray]:
        axes = [axis for axis in self.axes.values() if isinstance(axis, Cells)]
        if len(axes) < len(self.axes):
            raise ValueError("A space with a continuous dimension has no end of points.")
        cells = [0] * len(axes)
        while True:
            u = [float(axis.middle(k)) for axis, k in zip(axes, cells, strict=True)]
            yield np.array(u or [0.5])
            # An odometer whose inactive wheels stay at zero.
            active = self.conditions.active_one(u)
            for j in reversed(self.conditions.order):
                if active[j] and cells[j] + 1 < axes[j].levels:
                    cells[j] += 1
                    break
                cells[j] = 0
            else:
                return

    def probes(self) -> Iterator[dict[str, Any]]:
        for j, axis in enumerate(self.axes.values()):
            u = np.full(self.n_dims, 0.5)
            needed = {j}
            for child in reversed(self.conditions.order):
                for clause in self.conditions.clauses[child] if child in needed else ():
                    u[clause.parent] = clause.axis.middle(min(clause.cells))
                    needed.add(clause.parent)
            n = min(axis.levels, _MAX_PROBES) if axis.categorical else 1
            for k in range(n):
                u[j] = (k + 0.5) / n
                yield self.decode_one(u)

    def describe(self) -> Any:
        names = list(self.axes)
        dimensions = {name: copy.deepcopy(axis.description) for name, axis in self.axes.items()}
        for name, clauses in zip(names, self.conditions.clauses, strict=True):
            for parent, axis, cells in clauses:
                values = [self.labels[names[parent]].to_json(axis.at(k)) for k in sorted(cells)]
                dimensions[name].setdefault("when", {})[names[parent]] = values
        return {"kind": "named", "dimensions": dimensions}
