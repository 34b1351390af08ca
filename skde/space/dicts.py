"""What spaces share whose parameters are dicts."""

import difflib
import functools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.space.axes import Axis
from skde.space.base import Space
from skde.space.columns import NamedValues, assemble, json_parts
from skde.space.labels import Labels, composed


class DictSpace(Space):
    """A space of named parameters, searched in the unit cube.

    Attributes
    ----------
    labels : dict of str to Labels
        Every name in the space, with the JSON form of its values.
    coordinates : list of Axis
        The axis of each coordinate.
    """

    named = True

    def __init__(self, coordinates: Sequence[Axis], labels: Mapping[str, Labels]) -> None:
        self.labels, self.coordinates = labels, coordinates
        # An empty dict is one point, and gets one idle coordinate for optimizers to hold.
        self.levels = np.array([axis.levels for axis in coordinates] or [1], dtype=np.int64)
        self.categorical = np.array([axis.categorical for axis in coordinates] or [False])
        self.low, self.high = np.zeros(len(self.levels)), np.ones(len(self.levels))
        self.discrete = not coordinates or any(axis.discrete for axis in coordinates)
        self.coarse_axes = [(j, a) for j, a in enumerate(coordinates) if a.is_coarse]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.labels)})"

    @abstractmethod
    def probes(self) -> Iterator[dict[str, Any]]:
        """Yield a few points that between them hold every name and every unordered choice."""

    @abstractmethod
    def parts(self, x: FloatArray) -> Iterator[NamedValues]:
        """Yield the values of each name in the rows of `x` where it is active."""

    def encode(self, params: Params, *, bounded: bool = True) -> FloatArray:
        return self.locate(params)[0]

    def copy_params(self, params: Params) -> dict[str, Any]:
        copied = dict(params)
        for name in self._array_names:
            if name in copied and self.labels[name].is_array(copied[name]):
                copied[name] = copied[name].copy()
        return copied

    def same_params(self, first: Params, second: Params) -> bool:
        return first.keys() == second.keys() and all(
            self.labels[name].same(first[name], second[name]) for name in first
        )

    def to_json(self, params: Params) -> Any:
        return {name: self.labels[name].to_json(value) for name, value in params.items()}

    def columns(self, x: FloatArray) -> dict[str, np.ndarray]:
        return assemble(self.parts(x), self.labels, len(x))

    def json_columns(self, points: Sequence[Any]) -> dict[str, np.ndarray]:
        return assemble(json_parts(points, self.labels), self.labels, len(points))

    @functools.cached_property
    def _array_names(self) -> list[str]:
        return [name for name, labels in self.labels.items() if any(labels.shapes)]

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
        self.check_names(renamed)
        return renamed

    @functools.cached_property
    def _composed_names(self) -> dict[str, str]:
        return {composed(name): name for name in self.labels}

    def check_names(self, params: Params) -> None:
        """Refuse anything but a dict of the space's own names."""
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
