"""Working out from complete trials when the objective asks for each parameter."""

import sys
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from skde_optuna.distributions import Distribution, n_values

_MAX_PARENT_VALUES = 1000
_MAX_CLAUSES = 3  # with more, nearly anything could be explained by chance

# A trial's parameters in the order asked for, with positions in place of choices.
Row: TypeAlias = dict[str, float]


class ObservedClause(NamedTuple):
    """Holds where `parent` has one of the `allowed` integers or positions."""

    parent: str
    allowed: Collection[int]

    def holds(self, row: Row) -> bool:
        return self.parent in row and int(row[self.parent]) in self.allowed


class ObservedConditions:
    """Explains each parameter's absences by choices and integers that were suggested before it.

    A value of a parent counts as switching the child on until a trial shows otherwise, so a wrong
    guess costs nothing but a proposal that goes unused, and is corrected by that very trial.

    Attributes
    ----------
    clauses : dict
        For each name, the clauses that must all hold. None if its absences have no such cause.
    """

    def __init__(self) -> None:
        self.clauses: dict[str, tuple[ObservedClause, ...] | None] = {}
        self._rows: list[Row] = []

    def see(self, trial: FrozenTrial, distributions: Mapping[str, Distribution]) -> None:
        """Take in a complete trial, and revise the guesses that it contradicts."""
        own = trial.distributions
        row = {name: own[name].to_internal_repr(value) for name, value in trial.params.items()}
        self._rows.append(row)
        for name in {**self.clauses, **row}:
            clauses = self.clauses.get(name, ())
            if clauses is None:
                continue
            if name not in self.clauses or all(c.holds(row) for c in clauses) != (name in row):
                self.clauses[name] = self._explain(name, distributions)

    def _explain(
        self, name: str, distributions: Mapping[str, Distribution]
    ) -> tuple[ObservedClause, ...] | None:
        present = [row for row in self._rows if name in row]
        absent = [row for row in self._rows if name not in row]
        parents = [p for p in _always_before(name, present) if switch_values(distributions[p])]
        found: list[ObservedClause] = []
        while absent:
            if not parents or len(found) == _MAX_CLAUSES:
                return None
            candidates = [_clause(p, distributions[p], present, absent) for p in parents]
            found.append(min(candidates, key=lambda clause: sum(map(clause.holds, absent))))
            parents.remove(found[-1].parent)
            absent = list(filter(found[-1].holds, absent))
        return tuple(found)


def _always_before(name: str, present: list[Row]) -> Iterator[str]:
    """Yield the names that precede `name` wherever it occurs. No cycle can be made of these."""
    orders = {tuple(row) for row in present}
    for parent in present[0]:
        if all(parent in order[: order.index(name)] for order in orders):
            yield parent


def switch_values(distribution: Distribution | None) -> Collection[int]:
    """Return the integers or positions of a possible parent, and none for any other parameter."""
    if distribution is None or not 1 < n_values(distribution) <= _MAX_PARENT_VALUES:
        return range(0)
    if isinstance(distribution, IntDistribution):
        return range(distribution.low, distribution.high + 1, distribution.step)
    # A choice that is listed twice has its first position.
    return sorted(
        {int(distribution.to_internal_repr(c)) for c in getattr(distribution, "choices", ())}
    )


def _clause(
    parent: str, distribution: Distribution, present: list[Row], absent: list[Row]
) -> ObservedClause:
    """Return the widest clause on `parent` that rules out all the absences that it can."""
    on = {int(row[parent]) for row in present}
    off = {int(row[parent]) for row in absent if parent in row} - on
    if isinstance(distribution, CategoricalDistribution):
        return ObservedClause(parent, frozenset(range(len(distribution.choices))) - off)
    # An integer switches at a threshold, as the number of layers does for each layer's width.
    below = max((value for value in off if value < min(on)), default=-sys.maxsize)
    above = min((value for value in off if value > max(on)), default=sys.maxsize)
    return ObservedClause(parent, range(below + 1, above))
