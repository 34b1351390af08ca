"""Reads the cells of a table's parameters as points."""

import dataclasses
import math
from typing import Any

import numpy as np

from skde._typing import BoolArray, IntArray
from skde.importing.cells import read_arrays, read_choices, read_numbers
from skde.importing.layout import Layout
from skde.problem.definition import KnownPoint, Problem
from skde.space.axes import ABSENT
from skde.space.described import Description, dimensions, element_name, elements, first_value
from skde.space.dicts import DictSpace
from skde.space.labels import Labels
from skde.space.union import UnionSpace
from skde.tables import Column, TableError
from skde.tables.numbers import GAPS


class ParameterColumns:
    """The parameters of each row. With `partial`, the table may lack some and have others.

    Attributes
    ----------
    unknown : list of str
        The parameters that the table lacks, and that were put in the middle of their range.
    foreign : list of Column
        Those of parameters that the space lacks.
    """

    def __init__(self, layout: Layout, problem: Problem, partial: bool) -> None:
        self._layout, self._problem, self._partial = layout, problem, partial
        self._place = dataclasses.replace(problem, constraints=None).place
        self.unknown: list[str] = []
        self._used: dict[Any, list[Column | None]] = {}
        self._cells: dict[Any, list[Any]] = {}
        self._described = dimensions(problem.space.describe())
        extra: list[Any] = []
        if isinstance(space := problem.space, DictSpace):
            for name, own in self._described.items():
                self._cells[name] = self._named(name, own, space.labels[name])
        else:
            columns = layout.coordinates()
            extra = columns[space.n_dims :]
            for j, own in self._described.items():
                self._used[j] = [column := columns[j]]
                self._cells[j] = (
                    read_numbers(column, own) if column else self._without_column(j, own)
                )
        used = [column for own in self._used.values() for column in own]
        self.foreign: list[Column] = [] if partial else layout.foreign_parameters(used) or extra
        if partial and not any(used):
            raise self._no_column(next(iter(self._described)))

    def _named(self, name: str, described: list[Description], labels: Labels) -> list[Any]:
        """Return a parameter's value in each row, or ABSENT."""
        indices = dict.fromkeys(index for own in described for index in elements(own))
        columns = {index: self._layout.parameter(element_name(name, index)) for index in indices}
        self._used[name] = list(columns.values())
        whole = columns.get(())
        if not any(columns.values()):
            self._used[name] = [whole := self._layout.parameter(name)]
            if whole is None:
                return self._without_column(name, described)
            return read_arrays(whole, described)
        if whole and any("choices" in own for own in described):
            cells = read_choices(whole, described, labels)
        else:
            cells = read_numbers(whole, described) if whole else [ABSENT] * len(self._layout.table)
        arrays = [own for own in described if own.get("shape")]
        for own in sorted(arrays, key=lambda own: math.prod(own["shape"])):
            parts = [columns[i] or self._layout.table[element_name(name, i)] for i in elements(own)]
            for row, items in enumerate(zip(*(read_numbers(c, [own]) for c in parts), strict=True)):
                if ABSENT not in items:
                    cells[row] = np.reshape(items, own["shape"])
        return cells

    def _without_column(self, name: Any, described: list[Description]) -> list[Any]:
        """Return what a parameter is taken to be, in a table that has no column for it."""
        problem, own, value = self._problem, described[0], ABSENT
        is_fixed = len(own.get("choices", ())) == 1 or own.get("low", 0) == own.get("high", 1)
        if str(name) in problem.previous_values:
            value = problem.previous_values[str(name)]
        elif (
            is_fixed and own.get("low", 0) is not None and "spaces" not in problem.space.describe()
        ):
            value = first_value(own)
        elif self._partial:
            self.unknown.append(str(name))
            space = problem.space
            middle = space.to_json(space.decode_one(space.low / 2 + space.high / 2))
            value = middle[name] if not space.named or name in middle else first_value(own)
        if isinstance(problem.space, DictSpace) and value is not ABSENT:
            is_array = bool(own.get("shape"))
            value = np.array(value) if is_array else problem.space.labels[name].from_json(value)
        return [value] * len(self._layout.table)

    def has_foreign(self) -> BoolArray:
        """Return which rows have a value for a parameter that the space lacks."""
        filled = [np.array(column.texts, object) != "" for column in self.foreign]
        return np.any([np.zeros(len(self._layout.table), bool), *filled], axis=0)

    def points(self, rows: IntArray, may_lack: BoolArray) -> list[KnownPoint | None]:
        """Return the points of some rows. One that `may_lack` a parameter, and does, gives None."""
        problem, names, found = self._problem, list(self._cells), list[KnownPoint | None]()
        every = list(zip(*self._cells.values(), strict=True)) or [()] * len(self._layout.table)
        for row in rows.tolist():
            given = {n: v for n, v in zip(names, every[row], strict=True) if v is not ABSENT}
            try:
                point = self._point(given)
            except _Lacks as error:
                if not may_lack[row]:
                    raise self._no_cell(error.args[0], row) from None
                point = None
            except (TypeError, ValueError) as error:
                raise TableError(f"In {self._layout.table.place(row)}, {error}") from None
            if point is not None and point.counts and problem.constraints is not None:
                point = point._replace(missed=problem.missed(point.params))
            found.append(point)
        return found

    def _point(self, given: dict[Any, Any]) -> KnownPoint:
        space, lacked = self._problem.space, [name for name in self._cells if name not in given]
        if not space.named and lacked:
            raise _Lacks(lacked[0])
        try:
            point = self._place(given if space.named else list(given.values()))
        except ValueError as error:
            for name in lacked:
                if f"lacks {name!r}" in str(error):
                    raise _Lacks(name) from None
            raise
        return point if point.counts or not isinstance(space, UnionSpace) else self._in_any(point)

    def _in_any(self, point: KnownPoint) -> KnownPoint:
        """In a list of dicts, an empty cell may be the choice None, another dict's, or a fault."""
        given = point.params
        stated = {n: v for n, v in given.items() if v is not None and n not in self.unknown}
        if len(stated) < len(given) and (other := self._place(stated)).counts:
            return other
        for branch in self._problem.space.branches:  # type: ignore[attr-defined]
            axes = branch.axes
            fits = all(n in axes and axes[n].locate(v) is not None for n, v in given.items())
            for name in [name for name in axes if name not in given] if fits else ():
                raise _Lacks(name)
        return point

    def _no_cell(self, name: Any, row: int) -> TableError:
        if not any(self._used[name]):
            return self._no_column(name)
        column = next(c for c in self._used[name] if c and c.texts[row].casefold() in GAPS)
        return TableError(
            f"In {column.place(row)}, the parameter has no value. Fill it in, or remove the row."
        )

    def _no_column(self, name: Any) -> TableError:
        is_named = self._problem.space.named
        title = element_name(name, next(iter(elements(self._described[name][0]))))
        try:
            self._layout.table[title if is_named else f"param_{name}"]
        except TableError as error:
            cause = str(error)
        else:
            cause = f"There is no column param_{title} in {self._layout.table.name}."
        return TableError(
            f"{cause} If that parameter was the same in all rows, add the column, or say so with "
            f"previous_values={{{name!r}: value}}, or in a study with was = value."
        )


class _Lacks(Exception):
    """Raised with the name of a parameter that a row needs and has not."""
