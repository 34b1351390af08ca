"""A choice between named spaces: scikit-learn's list of dicts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.space.axes import Axis, Cells, Table
from skde.space.labels import Labels
from skde.space.named import DictSpace, NamedSpace, in_cube

# Up to these sizes, overlaps are worked out ahead of the search.
_MAX_COUNTED_POINTS = 2000
_MAX_COUNTED_BRANCHES = 100
_MAX_COMPARED_LEVELS = 100


class UnionSpace(DictSpace):
    """The first coordinate picks a branch, and the others hold the branches' dimensions.

    Branches share a coordinate where they define a name alike, so that what is learned about `C`
    with one kernel is a start for the next.
    """

    def __init__(self, branches: Sequence[NamedSpace], labels: Mapping[str, Labels]) -> None:
        self._branches = branches
        self._selector = Table(range(len(branches)), Labels(), ordered=False)
        axes: list[Axis] = [self._selector]
        shared: dict[tuple[str, str], int] = {}
        self._columns = []
        for branch in branches:
            columns = []
            for name, axis in branch.axes.items():
                definition = "fixed" if axis.levels == 1 else repr(axis.description)
                columns.append(shared.setdefault((name, definition), len(axes)))
                if columns[-1] == len(axes):
                    axes.append(axis)
            self._columns.append(np.array(columns, dtype=np.int64))
        super().__init__(axes, labels)
        self._overlaps: dict[int, list[int]] = {}
        self.size = self._count()

    def _count(self) -> int | None:
        if any(branch.size is None for branch in self._branches):
            return None
        bound = sum(branch.size or 0 for branch in self._branches)
        n = len(self._branches)
        cheap = bound <= _MAX_COUNTED_POINTS and n <= _MAX_COUNTED_BRANCHES
        if cheap and any(map(self._earlier_overlaps, range(n))):
            return sum(1 for _ in self.points())
        return bound

    def _groups(self, x: FloatArray) -> Iterator[tuple[int, Any, FloatArray]]:
        """Yield each branch that rows of `x` pick, with those rows and their own coordinates."""
        picks = self._selector.cells(in_cube(x[:, 0]))
        for b in np.unique(picks).tolist():
            rows = np.flatnonzero(picks == b)
            yield b, rows, x[rows[:, None], self._columns[b]]

    def _lift(self, b: int, u: FloatArray, idle: float = 0.5) -> FloatArray:
        """Turn a branch's coordinates, of one point or of several, into the whole space's."""
        x = np.full((*u.shape[:-1], self.n_dims), idle)
        x[..., 0] = self._selector.middle(b)
        x[..., self._columns[b]] = u[..., : len(self._columns[b])]
        return x

    def decode(self, x: FloatArray) -> list[dict[str, Any]]:
        decoded: dict[int, dict[str, Any]] = {}
        for b, rows, u in self._groups(x):
            decoded.update(zip(rows.tolist(), self._branches[b].decode(u), strict=True))
        return [decoded[i] for i in range(len(x))]

    def decode_one(self, x: FloatArray) -> dict[str, Any]:
        b = self._selector.cell(max(0.0, float(x[0])))
        return self._branches[b].decode_one(x[self._columns[b]])

    def encode(self, params: Params, *, bounded: bool = True) -> FloatArray:
        self._check_names(params)
        fits, faults = [], []
        for b, branch in enumerate(self._branches):
            try:
                u = branch.encode(params)
                used = branch.decode_one(u)
                self._check_unused(params, used, branch)
            except ValueError as error:
                faults.append(f"\n  dict {b}: {error}")
            else:
                n_exact = sum(self._same(name, params[name], used[name]) for name in used)
                fits.append((-len(used), -n_exact, b, u))
        if not fits:
            raise ValueError("params fit none of the space's dicts:" + "".join(faults[:10]))
        *_, b, u = min(fits)
        return self._lift(b, u)

    def from_json(self, data: Any) -> Params:
        data = self._with_own_names(data)
        fits, faults = [], []
        for b, branch in enumerate(self._branches):
            try:
                fits.append(branch.from_json(data))
            except ValueError as error:
                faults.append(f"\n  dict {b}: {error}")
                continue
            stored = self.to_json(fits[-1])
            if all(type(stored[name]) is type(data[name]) for name in data) and stored == data:
                return fits[-1]
        if not fits:
            raise ValueError("params fit none of the space's dicts:" + "".join(faults[:10]))
        return fits[0]

    def _check_unused(self, params: Params, used: Params, branch: NamedSpace) -> None:
        """Refuse to pass over a name that another branch takes together with the `used` values."""
        foreign = params.keys() - branch.axes.keys()
        for other in self._branches if foreign else ():
            axes = other.axes
            if (taken := foreign & axes.keys()) and all(
                name in axes and axes[name].locate(params[name]) is not None for name in used
            ):
                raise ValueError(f"it has no {min(taken)!r}.")

    def _same(self, name: str, a: Any, b: Any) -> bool:
        return a is b or self.labels[name].keys(a)[0] == self.labels[name].keys(b)[0]

    def snap(self, x: FloatArray) -> FloatArray:
        snapped = np.empty(x.shape)
        for b, rows, u in self._groups(x):
            snapped[rows] = self._lift(b, self._branches[b].snap(u), np.nan)
            for i, own in zip(rows, u, strict=True) if self._earlier_overlaps(b) else ():
                if (twin := self._earlier_twin(b, own)) is not None:
                    snapped[i] = twin
        return snapped

    def _earlier_twin(self, b: int, u: FloatArray) -> FloatArray | None:
        """Return the snapped point of the first branch that gives the same parameters as `u`."""
        params = self._branches[b].decode_one(u)
        for a in self._earlier_overlaps(b):
            branch = self._branches[a]
            try:
                v = branch.encode(params)
            except ValueError:
                continue
            twin = branch.decode_one(v)
            if twin.keys() == params.keys() and all(
                self._same(name, twin[name], params[name]) for name in twin
            ):
                return self._lift(a, branch.snap(v[None])[0], np.nan)
        return None

    def _earlier_overlaps(self, b: int) -> list[int]:
        if b not in self._overlaps:
            branches = self._branches
            self._overlaps[b] = [a for a in range(b) if _may_overlap(branches[a], branches[b])]
        return self._overlaps[b]

    def points(self) -> Iterator[FloatArray]:
        for b, branch in enumerate(self._branches):
            for u in branch.points():
                if not self._earlier_overlaps(b) or self._earlier_twin(b, u) is None:
                    yield self._lift(b, u)

    def probes(self) -> Iterator[dict[str, Any]]:
        for branch in self._branches:
            yield from branch.probes()

    def describe(self) -> Any:
        return {"kind": "union", "spaces": [branch.describe() for branch in self._branches]}


def _may_overlap(first: NamedSpace, second: NamedSpace) -> bool:
    """False if a name that one branch always has shows that the two share no point."""
    for one, other in (first, second), (second, first):
        for (name, axis), clauses in zip(one.axes.items(), one.conditions.clauses, strict=True):
            if clauses:
                continue
            if name not in other.axes:
                return False
            if isinstance(axis, Cells) and axis.levels <= _MAX_COMPARED_LEVELS:
                values = map(axis.at, range(axis.levels))
                if all(other.axes[name].locate(value) is None for value in values):
                    return False
    return True
