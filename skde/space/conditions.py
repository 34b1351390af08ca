"""Which dimensions are active, given the values of those that they depend on."""

import graphlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skde._checks import refusal
from skde._typing import BoolArray, FloatArray
from skde.space.arrays import AxisArray
from skde.space.axes import Axis, Cells
from skde.space.dimensions import is_listing, listed

_MAX_COUNTING_STATES = 4096


class Clause(NamedTuple):
    """Holds where the dimension at position `parent` is active and in one of `cells`."""

    parent: int
    axis: Cells
    cells: frozenset[int]


def read_clauses(when: Any, axes: Mapping[str, Axis | AxisArray]) -> list[Clause]:
    """Check one dimension's `when` against the other dimensions."""
    if not isinstance(when, Mapping):
        raise TypeError(refusal("when", when, "a dict such as {'kernel': ['poly']}"))
    clauses = []
    for parent, values in when.items():
        axis = axes.get(parent)
        if axis is None:
            raise ValueError(refusal("a name in when", parent, f"one of {list(axes)}"))
        if axis.shape:
            raise ValueError(f"when depends on {parent!r}, which is an array, not one value.")
        if not isinstance(axis, Cells):
            raise ValueError(f"when depends on {parent!r}, which has no finite set of values.")
        may_be_choice = type(values) in (tuple, np.ndarray)
        is_one = not is_listing(values) or (may_be_choice and axis.find(values) is not None)
        cells = set()
        for value in [values] if is_one else listed(values):
            if (cell := axis.find(value)) is None:
                raise ValueError(refusal(f"each value in when[{parent!r}]", value, axis.allowed))
            cells.add(cell)
        if not cells:
            raise ValueError(refusal(f"when[{parent!r}]", values, "a non-empty list"))
        clauses.append(Clause(list(axes).index(parent), axis, frozenset(cells)))
    return clauses


class Conditions:
    """The clauses of each dimension, all of which must hold for it to be active.

    Attributes
    ----------
    order : list of int
        The positions of all dimensions, parents before their children.
    """

    def __init__(self, names: Sequence[str], clauses: Sequence[list[Clause]]) -> None:
        self.clauses = clauses
        self.order = _parents_first(names, clauses) if any(clauses) else list(range(len(names)))
        self._conditional = [j for j in self.order if clauses[j]]

    def __bool__(self) -> bool:
        return bool(self._conditional)

    def holds_for(self, j: int, values: Mapping[int, Any]) -> bool:
        """Whether dimension `j` is active, given the values of its active parents by position."""
        return all(
            parent in values and axis.find(values[parent]) in cells
            for parent, axis, cells in self.clauses[j]
        )

    def active_one(self, u: Sequence[float]) -> list[bool]:
        """Return which dimensions are active, given the first coordinate of each."""
        active = [True] * len(self.clauses)
        for j in self._conditional:
            active[j] = all(
                active[parent] and axis.cell(u[parent]) in cells
                for parent, axis, cells in self.clauses[j]
            )
        return active

    def active(self, u: FloatArray) -> BoolArray:
        """Return which dimensions are active in each row."""
        active = np.ones(u.shape, dtype=bool)
        for j in self._conditional:
            for parent, axis, cells in self.clauses[j]:
                met = map(cells.__contains__, axis.cells(u[:, parent]).tolist())
                active[:, j] &= active[:, parent] & np.fromiter(met, bool, len(u))
        return active

    def count(self, levels: Sequence[int]) -> int:
        """Return the number of points, or a bound on it if the conditions are too entangled."""
        children: dict[int, dict[int, frozenset[int]]] = {j: {} for j in self.order}
        for j in self._conditional:
            for clause in self.clauses[j]:
                children[clause.parent][j] = clause.cells
        # Partial points, counted by which of the later dimensions they have switched off.
        counts: Counter[frozenset[int]] = Counter({frozenset(): 1})
        for j in self.order:
            own = children[j]
            named = {cell for cells in own.values() for cell in cells if 0 <= cell < levels[j]}
            effects = Counter(frozenset(c for c in own if cell not in own[c]) for cell in named)
            effects[frozenset(own)] += levels[j] - len(named)
            before, counts = counts, Counter()
            for off, count in before.items():
                for effect, ways in ({frozenset(own): 1} if j in off else effects).items():
                    counts[(off - {j}) | effect] += count * ways
            if len(counts) > _MAX_COUNTING_STATES:
                return math.prod(levels)
        return counts.total()


def _parents_first(names: Sequence[str], clauses: Sequence[list[Clause]]) -> list[int]:
    graph = {j: [clause.parent for clause in own] for j, own in enumerate(clauses)}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(repr(names[j]) for j in error.args[1])
        raise ValueError(f"The conditions in when= form a cycle: {cycle}.") from None
