"""A run as every view of it takes it: the table of trials, and what follows from that."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skde._checks import check_int
from skde._typing import BoolArray, FloatArray, IntArray
from skde.reporting.parameters import Parameter, parameters_of, point
from skde.results.table import Columns

FAILURES = ("failed", "timeout")


class Call(NamedTuple):
    """One call in a worker: a trial, a fold, or a chunk of a vectorized batch."""

    worker: str
    started: float
    finished: float
    status: str


class Best(NamedTuple):
    """The best point, or one of the front. The values of a noisy run are means, with `errors`."""

    params: Any
    values: list[float]
    row: int
    violation: float
    errors: list[float] | None = None


@dataclass
class RunView:
    """An optimizer, a search or a journal, in one form.

    Attributes
    ----------
    table : dict of ndarray
        The columns of `read_journal`.
    space : dict
        Its description.
    signs : ndarray of shape (n_objectives,)
        1 for an objective that is minimized, and -1 for one that is maximized.
    quantities : list of str
        What each objective is called.
    told : ndarray, optional
        The rows that have a result, in the order in which the optimizer learned them.
    folds : list of Call, optional
        A search's calls, which the table does not show.
    high : float, optional
        The fidelity at which a result can be the best.
    believed : list of Best, optional
        What a noisy run recommends, in place of the best results.
    chosen : ndarray, optional
        The rows that a search itself has picked, such as by its `refit`.
    """

    name: str
    table: Columns
    space: dict[str, Any]
    signs: FloatArray
    quantities: list[str]
    told: IntArray | None = None
    folds: list[Call] = field(default_factory=list)
    high: float | None = None
    noisy: bool = False
    believed: list[Best] | None = None
    chosen: IntArray | None = None
    budget: int | None = None
    equality_tol: float = 1e-4

    def __len__(self) -> int:
        return len(self.table["id"])

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Each parameter, with its column."""
        return parameters_of(self.space, self.table)

    @cached_property
    def values(self) -> FloatArray:
        """A row for each trial, and a column for each objective."""
        k = len(self.signs)
        names = ["value"] if k == 1 else [f"value_{j}" for j in range(k)]
        return np.column_stack([self.table[name] for name in names])

    def objective(self, objective: Any) -> int:
        """Return the index of an objective that the user gave by its index or name."""
        if objective in self.quantities:
            return self.quantities.index(objective)
        return check_int("objective", objective, 0, len(self.signs) - 1)

    @cached_property
    def states(self) -> np.ndarray:
        """Each trial's status, where an added or complete one may also be one of two more.

        Those are "infeasible", and "low_fidelity".
        """
        states, violation = self.table["status"].astype(object), self.table["violation"]
        scored = (states == "complete") | (states == "added")
        sound = (self.values * self.signs < math.inf).all(axis=1) & (violation < math.inf)
        states[scored] = "complete"
        states[scored & (violation > 0)] = "infeasible"
        if self.high is not None:
            states[scored & (self.table["fidelity"] < self.high)] = "low_fidelity"
        states[scored & ~sound] = "failed"
        return states

    def having(self, *states: str) -> BoolArray:
        """Return which trials are in one of these states."""
        return np.logical_or.reduce([self.states == state for state in states])

    @cached_property
    def order(self) -> IntArray:
        """The rows that have a result: as told if that is known, or else as asked, added first."""
        if self.told is not None:
            return self.told
        rows = np.flatnonzero(self.states != "pending")
        return rows[np.argsort(self.table["id"][rows], kind="stable")]

    @cached_property
    def counts(self) -> IntArray:
        """The number of evaluations after each row of `order`. An added result is none."""
        return np.cumsum(self.table["id"][self.order] >= 0)

    def leaders(self, objective: int = 0) -> IntArray:
        """Return the best row after each row of `order`, or -1. The least violation comes first."""
        rows = self.order
        signed = self.values[rows, objective] * self.signs[objective]
        ranks = np.empty(len(rows), np.int64)
        by_rank = np.lexsort((signed, np.maximum(self.table["violation"][rows], 0)))
        ranks[by_rank] = np.arange(len(rows))
        ranks[~self.having("complete", "infeasible")[rows]] = len(rows)
        return np.append(rows[by_rank], -1)[np.minimum.accumulate(ranks)]

    def best_so_far(self, objective: int = 0) -> tuple[IntArray, FloatArray]:
        """Return counts of evaluations and the best value after each, NaN while there is none."""
        best = np.append(self.values[:, objective], math.nan)[self.leaders(objective)]
        counted = self.table["id"][self.order] >= 0
        return self.counts[counted], best[counted]

    @cached_property
    def best_rows(self) -> IntArray:
        """The best result, or the front from the best in the first objective to the worst."""
        if self.chosen is not None:
            return self.chosen
        if self.believed is not None:
            return np.array([best.row for best in self.believed], np.int64)
        if len(self.signs) == 1:
            leader = self.leaders()[-1:]
            return leader[leader >= 0]
        rows = self.order[self.having("complete")[self.order]]
        return rows[_non_dominated(self.values[rows] * self.signs)]

    @cached_property
    def best(self) -> list[Best]:
        """The answer of the run."""
        if self.believed is not None:
            return self.believed
        violation = self.table["violation"]
        return [
            Best(point(self.parameters, row), self.values[row].tolist(), row, float(violation[row]))
            for row in self.best_rows.tolist()
        ]

    @cached_property
    def calls(self) -> list[Call]:
        """The calls in the order of their start."""
        calls: dict[tuple[Any, ...], Call] = {}
        timed = np.isfinite(self.table["started"])
        columns = (self.table[name][timed].tolist() for name in Call._fields)
        for call in self.folds or map(Call, *columns):
            if call[:3] not in calls or call.status == "complete":
                calls[call[:3]] = call._replace(worker=call.worker or "this process")
        return sorted(calls.values(), key=lambda call: call.started)


def _non_dominated(objectives: FloatArray) -> IntArray:
    """Return the rows that no other beats, sorted. Of equal rows the first stays."""
    left = np.lexsort(objectives.T[::-1])
    if objectives.shape[1] == 2:
        second = objectives[left, 1]
        return left[second < np.minimum.accumulate(np.append(math.inf, second))[:-1]]
    front = np.empty(0, np.int64)
    for block in np.array_split(left, 1 + len(left) // 256):  # none beats one that is before it
        rivals = objectives[np.append(front, block)]
        beaten = np.tri(len(block), len(rivals), len(front) - 1, bool)
        for own, others in zip(objectives[block].T, rivals.T, strict=True):
            beaten &= others <= own[:, None]
        front = np.append(front, block[~beaten.any(axis=1)])
    return front
