"""Finding the few dicts in a long list that may hold a point, without trying each.

A set of dicts is an int with one bit for each. An answer may hold dicts that do not fit.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from skde.space.axes import Cells
from skde.space.labels import Labels, composed
from skde.space.named import NamedSpace

_MAX_INDEXED_LEVELS = 100


class BranchIndex:
    """Which branches of a union have each name, and which list each value."""

    def __init__(self, branches: Sequence[NamedSpace], labels: Mapping[str, Labels]) -> None:
        self._branches, self._labels = branches, labels
        self.everything = (1 << len(branches)) - 1
        self._having: dict[str, int] = defaultdict(int)
        self._needing: dict[str, int] = defaultdict(int)  # with no condition
        self._unlisted: dict[str, int] = defaultdict(int)  # with too many values to index
        self._listing: dict[tuple[str, Any], int] = defaultdict(int)
        for b, branch in enumerate(branches):
            for (name, axis), clauses in _dimensions(branch):
                self._having[name] |= 1 << b
                self._needing[name] |= (not clauses) << b
                values = _few_values(axis)
                self._unlisted[name] |= (values is None) << b
                for value in values or ():
                    self._listing[name, _spelling(labels[name].to_json(value))] |= 1 << b

    def having(self, names: Any) -> int:
        """Return the branches that have any of `names`."""
        found = 0
        for name in names:
            found |= self._having[name]
        return found

    def holding(self, name: str, value: Any, *, stored: bool = False) -> int:
        """Return the branches in which `name` can have `value`, which is JSON if `stored`."""
        found = self._unlisted[name]
        for _, data in [(None, value)] if stored else self._labels[name].keys(value):
            if not isinstance(data, list | dict):
                found |= self._listing.get((name, _spelling(data)), 0)
        return found

    def fitting(self, params: Mapping[str, Any], *, stored: bool = False) -> int:
        """Return the branches whose unconditional names all have one of their values."""
        found = self.everything
        for name, needing in self._needing.items():
            holding = self.holding(name, params[name], stored=stored) if name in params else 0
            found &= holding | ~needing
        return found

    def has_earlier_overlap(self, b: int) -> bool:
        """Whether some branch before `b` may share a point with it."""
        branch, found = self._branches[b], (1 << b) - 1
        for (name, axis), clauses in _dimensions(branch):
            values = _few_values(axis)
            holding = self._having[name] if values is None else 0
            for value in values or ():
                holding |= self.holding(name, value)
            found &= self.everything if clauses else holding
        return any(_may_overlap(self._branches[a], branch) for a in members(found))


def members(branches: int) -> Iterator[int]:
    """Yield the positions in a set of branches, in order."""
    while branches:
        lowest = branches & -branches
        yield lowest.bit_length() - 1
        branches ^= lowest


def _dimensions(branch: NamedSpace) -> Iterator[tuple[tuple[str, Any], list[Any]]]:
    return zip(branch.axes.items(), branch.conditions.clauses, strict=True)


def _few_values(axis: Any) -> list[Any] | None:
    if isinstance(axis, Cells) and axis.levels <= _MAX_INDEXED_LEVELS:
        return list(map(axis.at, range(axis.levels)))
    return None


def _spelling(data: Any) -> Any:
    return composed(data) if isinstance(data, str) else data


def _may_overlap(first: NamedSpace, second: NamedSpace) -> bool:
    """False if a name that one branch always has shows that the two share no point."""
    for one, other in (first, second), (second, first):
        for (name, axis), clauses in _dimensions(one):
            if clauses:
                continue
            if name not in other.axes:
                return False
            values = _few_values(axis)
            if values and all(other.axes[name].locate(value) is None for value in values):
                return False
    return True
