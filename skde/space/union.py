"""A choice between named spaces: scikit-learn's list of dicts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray, Params
from skde.space.axes import Axis
from skde.space.branches import BranchIndex, members
from skde.space.columns import NamedValues
from skde.space.dicts import DictSpace, in_cube
from skde.space.labels import Labels
from skde.space.named import NamedSpace
from skde.space.tables import Table

# Up to these sizes, overlaps are worked out ahead of the search.
_MAX_COUNTED_POINTS = 2000
_MAX_COUNTED_BRANCHES = 100


class UnionSpace(DictSpace):
    """The first coordinate picks a branch, and the others hold the branches' dimensions.

    Branches share a coordinate where they define a name alike, so that what is learned about `C`
    with one kernel is a start for the next.
    """

    def __init__(self, branches: Sequence[NamedSpace], labels: Mapping[str, Labels]) -> None:
        self.branches = branches
        self.selector = Table(range(len(branches)), Labels(), ordered=False)
        axes: list[Axis] = [self.selector]
        shared: dict[tuple[str, str], int] = {}
        self._columns = []
        for branch in branches:
            columns: list[int] = []
            for name, axis in branch.axes.items():
                is_fixed = not axis.shape and axis.levels == 1
                definition = "fixed" if is_fixed else repr(axis.description)
                start = shared.setdefault((name, definition), len(axes))
                if start == len(axes):
                    axes += axis.elements
                columns += range(start, start + len(axis.elements))
            self._columns.append(np.array(columns, dtype=np.int64))
        super().__init__(axes, labels)
        self._index = BranchIndex(branches, labels)
        self._overlaps: dict[int, bool] = {}
        self.size = self._count()

    def _count(self) -> int | None:
        if any(branch.size is None for branch in self.branches):
            return None
        bound = sum(branch.size or 0 for branch in self.branches)
        n = len(self.branches)
        cheap = bound <= _MAX_COUNTED_POINTS and n <= _MAX_COUNTED_BRANCHES
        if cheap and any(map(self._earlier_overlaps, range(n))):
            return sum(1 for _ in self.points())
        return bound

    def _groups(self, x: FloatArray) -> Iterator[tuple[int, Any, FloatArray]]:
        """Yield each branch that rows of `x` pick, with those rows and their own coordinates."""
        picks = self.selector.cells(in_cube(x[:, 0]))
        for b in np.unique(picks).tolist():
            rows = np.flatnonzero(picks == b)
            yield b, rows, x[rows[:, None], self._columns[b]]

    def columns_of_branch(self, b: int) -> IntArray:
        """Return the place of each of a branch's coordinates among the whole space's."""
        return self._columns[b]

    def lift(self, b: int, u: FloatArray, idle: float = 0.5) -> FloatArray:
        """Turn a branch's coordinates, of one point or of several, into the whole space's."""
        x = np.full((*u.shape[:-1], self.n_dims), idle)
        x[..., 0] = self.selector.middle(b)
        x[..., self._columns[b]] = u[..., : len(self._columns[b])]
        return x

    def decode(self, x: FloatArray) -> list[dict[str, Any]]:
        decoded: dict[int, dict[str, Any]] = {}
        for b, rows, u in self._groups(x):
            decoded.update(zip(rows.tolist(), self.branches[b].decode(u), strict=True))
        return [decoded[i] for i in range(len(x))]

    def decode_one(self, x: FloatArray) -> dict[str, Any]:
        b = self.selector.cell(max(0.0, float(x[0])))
        return self.branches[b].decode_one(x[self._columns[b]])

    def parts(self, x: FloatArray) -> Iterator[NamedValues]:
        for b, rows, u in self._groups(x):
            for part in self.branches[b].parts(u):
                yield part._replace(rows=rows[part.rows])

    def locate(self, params: Params, *, bounded: bool = True) -> tuple[FloatArray, Params]:
        self.check_names(params)

        def fit(b: int) -> tuple[Any, ...]:
            u, exact = self.branches[b].locate(params)
            self._check_unused(params, exact, self.branches[b])
            n_same = sum(self.labels[name].same(params[name], exact[name]) for name in exact)
            return -len(exact), -n_same, b, u, exact

        *_, b, u, exact = min(self._fits(fit, self._index.fitting(params)))
        return self.lift(b, u), exact

    def from_json(self, data: Any) -> Params:
        data = self._with_own_names(data)

        def fit(b: int) -> tuple[Any, ...]:
            params = self.branches[b].from_json(data)
            stored = self.to_json(params)
            return sum(repr(stored[name]) != repr(data[name]) for name in data), b, params

        return min(self._fits(fit, self._index.fitting(data, stored=True)))[-1]

    def _fits(self, fit: Callable[[int], Any], likely: int) -> list[Any]:
        """Return what `fit` gives for the branches that it accepts, of which there must be one.

        Only where none of the `likely` ones fits are the others tried, for a match within rounding.
        """
        fits, faults = [], []
        for branches in likely, self._index.everything ^ likely:
            for b in members(branches):
                try:
                    fits.append(fit(b))
                except ValueError as error:
                    faults.append(f"\n  dict {b}: {error}")
            if fits:
                return fits
        raise ValueError("params fit none of the space's dicts:" + "".join(faults[:10]))

    def _check_unused(self, params: Params, used: Params, branch: NamedSpace) -> None:
        """Refuse to pass over a name that another branch takes together with the `used` values."""
        foreign = params.keys() - branch.axes.keys()
        others = self._index.having(foreign)
        for name in used if others else ():
            others &= self._index.holding(name, used[name])
        for other in members(others):
            axes = self.branches[other].axes
            if all(axes[name].locate(used[name]) is not None for name in used):
                raise ValueError(f"it has no {min(foreign & axes.keys())!r}.")

    def snap(self, x: FloatArray) -> FloatArray:
        snapped = np.empty(x.shape)
        for b, rows, u in self._groups(x):
            snapped[rows] = self.lift(b, self.branches[b].snap(u), np.nan)
            for i, own in zip(rows, u, strict=True) if self._earlier_overlaps(b) else ():
                if (twin := self._earlier_twin(b, own)) is not None:
                    snapped[i] = twin
        return snapped

    def _earlier_twin(self, b: int, u: FloatArray) -> FloatArray | None:
        """Return the snapped point of the first branch that gives the same parameters as `u`."""
        params = self.branches[b].decode_one(u)
        for a in members(self._index.fitting(params) & ((1 << b) - 1)):
            branch = self.branches[a]
            try:
                v = branch.encode(params)
            except ValueError:
                continue
            if self.same_params(branch.decode_one(v), params):
                return self.lift(a, branch.snap(v[None])[0], np.nan)
        return None

    def _earlier_overlaps(self, b: int) -> bool:
        if b not in self._overlaps:
            self._overlaps[b] = self._index.has_earlier_overlap(b)
        return self._overlaps[b]

    def points(self) -> Iterator[FloatArray]:
        for b, branch in enumerate(self.branches):
            for u in branch.points():
                if not self._earlier_overlaps(b) or self._earlier_twin(b, u) is None:
                    yield self.lift(b, u)

    def probes(self) -> Iterator[dict[str, Any]]:
        for branch in self.branches:
            yield from branch.probes()

    def describe(self) -> Any:
        return {"kind": "union", "spaces": [branch.describe() for branch in self.branches]}
