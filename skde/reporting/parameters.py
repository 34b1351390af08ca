"""The parameters' columns of a table, each with what the space says of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.results.columns import Columns
from skde.space.described import Description, dimensions, element_name, elements


@dataclass
class Parameter:
    """One parameter, or one element of an array.

    Attributes
    ----------
    base : str or int
        The name in the space; in a box, the index.
    index : tuple of int
        The element's place in its array.
    descriptions : list of dict
        One for each dict of the space that has the name.
    """

    base: Any
    index: tuple[int, ...]
    descriptions: list[Description]
    column: np.ndarray

    @property
    def name(self) -> Any:
        """What the user calls it, and the table after ``param_``."""
        return element_name(self.base, self.index)

    @property
    def label(self) -> str:
        """What it is called in a picture."""
        return f"x[{self.base}]" if isinstance(self.base, int) else self.name

    @cached_property
    def active(self) -> BoolArray:
        """The trials that have it."""
        return np.asarray(self.column == self.column, bool)  # only NaN differs from itself

    @cached_property
    def choices(self) -> list[Any]:
        """What the space lists."""
        return [choice for own in self.descriptions for choice in own.get("choices", ())]

    @property
    def is_searched(self) -> bool:
        """Whether the space lets it vary. A booster's rounds differ between trials even if not."""
        return any(not _is_fixed(own) or own != self.descriptions[0] for own in self.descriptions)

    @property
    def is_range(self) -> bool:
        """Whether it is a number from a range, and never one of listed choices."""
        return not self.choices and self.column.dtype != object

    @property
    def log(self) -> bool:
        """Whether it is searched by its logarithm."""
        return all(own.get("log") for own in self.descriptions)

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of a range, infinite where it has none."""
        lows = [-math.inf if d["low"] is None else d["low"] for d in self.descriptions]
        highs = [math.inf if d["high"] is None else d["high"] for d in self.descriptions]
        return min(lows), max(highs)

    def values(self, rows: Any) -> list[Any]:
        """Return its values in some active rows. A column of floats gives back its integers."""
        cells = self.column[rows].tolist()
        if self.column.dtype.kind != "f":
            return cells
        listed = {choice: choice for choice in reversed(self.choices)}
        whole = {own["kind"] for own in self.descriptions if "choices" not in own} == {"integer"}
        return [listed.get(cell, int(cell) if whole and not cell % 1 else cell) for cell in cells]

    @cached_property
    def codes(self) -> tuple[FloatArray, list[Any]]:
        """Each trial's place in a list of the distinct values, NaN if inactive; and that list."""
        places = {(type(c), c): None for c in self.choices}  # 1, 1.0 and True are three choices
        keys = [(type(value), value) for value in self.values(self.active)]
        numbers = {key for key in keys if key not in places and key[0] in (int, float)}
        ordered = dict.fromkeys([*sorted(numbers, key=lambda key: key[1]), *places, *keys])
        numbered = {key: i for i, key in enumerate(ordered)}
        codes = np.full(len(self.column), math.nan)
        codes[self.active] = [numbered[key] for key in keys]
        return codes, [value for _, value in ordered]

    def coordinates(self) -> FloatArray:
        """Return a number for each trial, on the scale that is searched. NaN means inactive."""
        if not self.is_range:
            return self.codes[0]
        numbers = self.column.astype(np.float64)
        if not self.log:
            return numbers
        # A search may try a value outside its space, such as a penalty of 0.
        return np.log(np.where(numbers <= 0, (self.bounds[0] or math.nan) / 3, numbers))


def parameters_of(space: Description, table: Columns) -> list[Parameter]:
    """Return the parameters of a table whose choices are in their JSON form."""
    found: dict[Any, Parameter] = {}
    for base, descriptions in _without_starting_points(space).items():
        for description in descriptions:
            for index, own in elements(description).items():
                name = element_name(base, index)
                column = table[f"param_{name}"]
                found.setdefault(name, Parameter(base, index, [], column)).descriptions.append(own)
    return list(found.values())


def _is_fixed(description: Description) -> bool:
    if "choices" in description:
        return len(description["choices"]) == 1
    return description["low"] is not None and description["low"] == description["high"]


def _without_starting_points(space: Description) -> dict[Any, list[Description]]:
    """Return each name's descriptions, less the lone numbers that a search adds to its space.

    A starting point that lies outside the space is a further dict, with one value for each name.
    """
    found, (first, *others) = dimensions(space), space.get("spaces", [space])
    if others and all(_is_fixed(d) for part in others for d in part["dimensions"].values()):
        for name, own in first["dimensions"].items():
            is_number = "choices" not in own or type(own["choices"][0]) in (int, float)
            if is_number and not all(map(_is_fixed, first["dimensions"].values())):
                found[name] = [own]
    return found


def point(parameters: Sequence[Parameter], row: int) -> Any:
    """Return one trial's parameters as JSON data: a dict, or in a box a list."""
    cells: dict[Any, dict[tuple[int, ...], Any]] = {}
    for parameter in parameters:
        if parameter.active[row]:
            cells.setdefault(parameter.base, {})[parameter.index] = parameter.values([row])[0]
    params = {}
    for name, own in cells.items():
        params[name] = own.get(())
        if () not in own:
            params[name] = np.reshape([own[i] for i in sorted(own)], np.add(max(own), 1)).tolist()
    return list(params.values()) if parameters and isinstance(parameters[0].base, int) else params
