"""A run as every view of it takes it: the table of trials, and what follows from that."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skde._checks import check_int
from skde._typing import BoolArray, FloatArray, IntArray
from skde.reporting.final_model import Verdict
from skde.reporting.fit import FitView
from skde.reporting.parameters import Parameter, parameters_of, point
from skde.results.columns import Columns, value_names
from skde.results.trials import PENDING, RETRY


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
    best_rows : ndarray
        The answer: one row, or the front from the best in the first objective to the worst.
    estimates : (values, errors, violations), optional
        What a noisy run believes of those rows' points.
    changes : list of (int, list of str)
        For each revision of the problem, the results before it and what changed.
    n_to_retry : int
        How many failed trials the next run will try again.
    how_to_widen : str
        How to go on from a bound, in the words of whatever runs it.
    verdict : Verdict, optional
        What a finished search says of its final model.
    fit : FitView, optional
        If the results have residuals.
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
    best_rows: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    estimates: tuple[FloatArray, FloatArray, FloatArray] | None = None
    changes: list[tuple[int, list[str]]] = field(default_factory=list)
    stop_reason: str | None = None
    n_to_retry: int = 0
    how_to_widen: str = ""
    verdict: Verdict | None = None
    budget: int | None = None
    equality_tol: float = 1e-4
    fit: FitView | None = None

    def __len__(self) -> int:
        return len(self.table["id"])

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Each parameter, with its column."""
        return parameters_of(self.space, self.table)

    @cached_property
    def ids(self) -> IntArray:
        """What `correct` knows each row by. Added results are -1, -2 and so on."""
        is_added = self.table["id"] < 0
        return np.where(is_added, np.cumsum(-1 * is_added), self.table["id"])

    def name_of(self, row: int) -> str:
        """Return what a sentence calls a row."""
        return f"{'trial' if self.ids[row] >= 0 else 'added result'} {self.ids[row]}"

    @cached_property
    def values(self) -> FloatArray:
        """A row for each trial, and a column for each objective."""
        return np.column_stack([self.table[name] for name in value_names(len(self.signs))])

    def objective(self, objective: Any) -> int:
        """Return the index of an objective that the user gave by its index or name."""
        if objective in self.quantities:
            return self.quantities.index(objective)
        return check_int("objective", objective, 0, len(self.signs) - 1)

    @cached_property
    def states(self) -> np.ndarray:
        """Each trial's status, where an added or complete one may also be one of three more.

        Those are "infeasible", "low_fidelity" and "not_counted".
        """
        states, violation = self.table["status"].astype(object), self.table["violation"]
        scored = (states == "complete") | (states == "added")
        sound = (self.values * self.signs < math.inf).all(axis=1) & (violation < math.inf)
        states[scored] = "complete"
        states[scored & (violation > 0)] = "infeasible"
        if self.high is not None:
            states[scored & (self.table["fidelity"] < self.high)] = "low_fidelity"
        states[scored & ~sound] = "failed"
        if "counts" in self.table:
            states[scored & ~self.table["counts"]] = "not_counted"
        return states

    def having(self, *states: str) -> BoolArray:
        """Return which trials are in one of these states."""
        return np.logical_or.reduce([self.states == state for state in states])

    @cached_property
    def order(self) -> IntArray:
        """The rows that have a result: as told if that is known, or else as asked, added first."""
        if self.told is not None:
            return self.told
        rows = np.flatnonzero(~self.having(PENDING, RETRY))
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
    def best(self) -> list[Best]:
        """The answer of the run."""
        rows = self.best_rows
        own = self.values[rows], np.full(len(rows), None), self.table["violation"][rows]
        values, errors, violations = (each.tolist() for each in self.estimates or own)
        points = [point(self.parameters, row) for row in rows.tolist()]
        return list(map(Best, points, values, rows.tolist(), violations, errors))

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
