"""Reads what came of each row of a table: a result, a failure, or nothing yet."""

import math
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.importing import details
from skde.importing.layout import Layout, NamedOutputs
from skde.importing.sources import Source
from skde.problem.definition import KnownPoint, Problem
from skde.results import Results
from skde.results.batch import failed
from skde.results.vectors import VECTORS, Names, excess
from skde.tables import Column, TableError

_FAILED = {"failed", "fail", "failure", "error", "crashed", "crash", "timeout", "timed out"}
_CUT_SHORT = {"pruned": "stopped early", "raced_out": "stopped early", "withdrawn": "withdrawn"}
_WAITING = {"pending", "retry", "running", "waiting", "planned", "queued"}

Vectors = dict[str, tuple[Names, FloatArray]]


class ImportedOutcomes:
    """The values or the outputs of each row.

    Attributes
    ----------
    status : ndarray of str
        In lower case, and empty where the table does not say.
    has_failed : ndarray of bool
        Where the table says so, by its status or in place of a number.
    no_result : ndarray of str
        Why a row has no result, and empty if it has one.
    """

    def __init__(
        self, source: Source, layout: Layout, problem: Problem, outputs: NamedOutputs
    ) -> None:
        self._source, self._layout, self._problem, self._outputs = source, layout, problem, outputs
        n, goals = len(layout.table), problem.goals
        self.status = details.words(layout.reserved("status"), n)
        self._columns, leading, needed = self._find_columns()
        self._numbers = {
            name: column.numbers(words=_FAILED if name in needed else None)
            for name, column in self._columns.items()
        }
        self._empty = {name: details.words(c, n) == "" for name, c in self._columns.items()}
        says_failed, is_waiting = (_among(self.status, each) for each in (_FAILED, _WAITING))
        # A row that was asked for stays pending until all of it is filled in.
        is_waiting |= details.words(layout.reserved("ticket"), n) != ""
        none_filled, all_filled = np.ones(n, bool), np.ones(n, bool)
        for name in needed & self._columns.keys():
            empty, in_memory = self._empty[name], _is_in_memory(self._columns[name])
            says_failed |= np.isnan(self._numbers[name]) & ~empty
            if name in leading:  # as for `tell`, NaN and None are failures
                says_failed |= empty & in_memory & ~is_waiting & (not goals or not layout.is_own)
            none_filled, all_filled = none_filled & empty, all_filled & ~empty
        if layout.is_own:
            has_error = details.words(layout.reserved("error"), n) != ""
            has_ended = _among(self.status, {"complete", "added"})
            says_failed |= ~all_filled & (self.status == "added") & (has_error | (not goals))
            says_failed |= none_filled & (self.status == "added")
            none_filled &= ~has_ended
        elif layout.scores:
            says_failed |= none_filled
        self.has_failed, self.no_result = says_failed, np.full(n, "", object)
        self.no_result[(none_filled | (~all_filled & (not goals))) & ~says_failed] = "empty"
        self.no_result[is_waiting & ~all_filled & ~says_failed] = "still pending"
        for word, reason in _CUT_SHORT.items():
            self.no_result[self.status == word] = reason

    def _find_columns(self) -> tuple[dict[str, Column], set[str], set[str]]:
        """Return the columns by name, those that the goals come from, and all that are needed."""
        layout, goals, made_from = self._layout, self._problem.goals, self._outputs.made_from
        if goals is None:
            columns = {str(j): c for j, c in enumerate(layout.values(self._source.goals))}
            return columns, set(columns), set(columns)
        columns = {name: column for name in made_from if (column := layout.output(name))}

        def sources(name: str) -> set[str]:
            is_computed = columns.keys() >= set(made_from[name]) or name not in columns
            return set(made_from[name]) if is_computed else {name}

        if not any(columns.keys() >= sources(name) for name in goals.objectives):
            columns |= self._values_as_goals(goals.objectives)
        for name in goals.needed:
            for lacked in sorted(sources(name) - columns.keys()):
                if name in goals.objectives or not (layout.is_own or layout.is_optunas):
                    raise self._no_column(lacked, name in goals.objectives)
        leading, needed = (set().union(*map(sources, n)) for n in (goals.objectives, goals.needed))
        return columns, leading, needed

    def _values_as_goals(self, objectives: list[str]) -> dict[str, Column]:
        """Return the table's values, unless they are those of some other named output."""
        try:
            values = self._layout.values(self._source.goals)
        except TableError:
            return {}
        others = [c.numbers(words=None) for c in self._layout.prefixed("info_").values()]
        for own in (column.numbers(words=None) for column in values):
            known = ~np.isnan(own)
            if known.any() and any((other == own)[known].all() for other in others):
                return {}
        return dict(zip(objectives, values, strict=True))

    def _no_column(self, name: str, is_goal: bool) -> TableError:
        try:
            self._layout.table[f"info_{name}" if self._layout.is_own else name]
        except TableError as error:
            cause = str(error)
        else:
            cause = f"There is no column info_{name} in {self._layout.table.name}."
        return TableError(cause + " If it was not measured, add an empty column." * (not is_goal))

    def results(self, rows: IntArray, points: list[KnownPoint]) -> tuple[Results, dict[str, Names]]:
        """Return the results of some rows, not yet judged, and the names in their vectors."""
        layout, problem = self._layout, self._problem
        infos = details.infos(layout, rows, skip=set(self._columns.values()))
        has_failed, lacking = self.has_failed[rows], np.zeros(len(rows), bool)
        if problem.goals is None:
            values = np.column_stack([numbers[rows] for numbers in self._numbers.values()])
            vectors = details.vectors(layout, rows)
            told, lacking = self._told(rows, points, vectors)
        else:
            values, vectors, lacking = self._from_outputs(rows, points, infos, has_failed)
            told = np.zeros(len(rows))
        signs = np.array(problem.signs)
        has_failed |= ~lacking & failed(values, told, signs)
        told[has_failed & ~failed(values, told, signs)] = math.nan
        for _, matrix in vectors.values():  # a failure is not taken for one that lacks an output
            told[has_failed & np.isnan(matrix).any(axis=1) & ~np.isnan(values).any(axis=1)] = (
                math.nan
            )
        results = details.noted(layout, rows, infos, problem.noisy)
        results.values = values if len(signs) > 1 else values[:, 0]
        results.told_violations = told if told.any() else None
        results.vectors = {kind: matrix for kind, (names, matrix) in vectors.items() if names}
        states = np.where(lacking & ~has_failed, "complete", self.status[rows])
        kept = (lacking & ~has_failed) | (states == "timeout")
        if kept.any():
            results.annotate(
                [{"status": s} if k else {} for s, k in zip(states, kept, strict=True)]
            )
        return results, {kind: names for kind, (names, _) in vectors.items()}

    def _told(
        self, rows: IntArray, points: list[KnownPoint], vectors: Vectors
    ) -> tuple[FloatArray, BoolArray]:
        """Return the violations that no constraint explains, and which rows lack a constraint."""
        column, n = self._layout.reserved("violation"), len(rows)
        total = np.zeros(n) if column is None else column.numbers()[rows]
        matrix = np.hstack([np.empty((n, 0)), *(matrix for _, matrix in vectors.values())])
        lacking = np.isnan(matrix).any(axis=1) & ~self.has_failed[rows]
        if self._layout.is_own:  # a result that was added with no constraints at all is whole
            lacking &= np.isnan(total)
        if self._source.told is not None:
            return self._source.told[rows], lacking
        missed, ample = np.array([point.missed for point in points]), np.zeros(n)
        for kind, (_, own) in vectors.items():
            missed += np.nansum(excess(kind, own, self._problem.equality_tol), axis=1)
            # The source may have had a smaller equality_tol.
            ample += np.nansum(
                excess(kind, own, 0) - excess(kind, own, self._problem.equality_tol), 1
            )
        with np.errstate(invalid="ignore"):
            return np.where(total > (1 + 1e-5) * (missed + ample), total - missed, 0.0), lacking

    def _from_outputs(
        self, rows: IntArray, points: list[KnownPoint], infos: list[Any], has_failed: BoolArray
    ) -> tuple[FloatArray, Vectors, BoolArray]:
        """Return the values, the vectors and which rows lack an output. Fills in the rest."""
        goals, (made_from, compute) = self._problem.goals, self._outputs
        assert goals is not None
        measured = {name for name in made_from if list(made_from[name]) == [name]}
        cells = [
            (name, self._numbers[name].tolist(), self._empty[name].tolist(), column)
            for name, column in self._columns.items()
        ]
        needed = {name: np.full(len(rows), math.nan) for name in goals.needed}
        lacking = np.zeros(len(rows), bool)
        for i, row in enumerate(rows.tolist()):
            given = {name: numbers[row] for name, numbers, empty, _ in cells if not empty[row]}
            texts = {
                n: c.texts[row] for n, numbers, _, c in cells if n in given and given[n] != given[n]
            }
            if compute is not None:  # a computed output in the table may be out of date
                fresh = compute({n: given[n] for n in given if n in measured}, points[i].params)
                given = compute(given | fresh, points[i].params) if given.keys() - fresh else fresh
            for name, column in needed.items():
                column[i] = value = given.get(name, math.nan)
                lacking[i] |= name not in given
                has_failed[i] |= name in given and value != value
            remarks = {name: text for name, text in texts.items() if details.is_remark(text)}
            found = {name: value for name, value in given.items() if value == value} | remarks
            infos[i] = found | infos[i] if isinstance(infos[i], dict) else found or infos[i]
        made = goals.result(needed)
        vectors = {kind: getattr(made, kind) or {} for kind in VECTORS}
        matrices = {
            kind: (tuple(own), np.column_stack([np.empty((len(rows), 0)), *own.values()]))
            for kind, own in vectors.items()
        }
        return np.column_stack([needed[name] for name in goals.objectives]), matrices, lacking


def _among(words: np.ndarray, wanted: set[str]) -> BoolArray:
    return np.array([word in wanted for word in words.tolist()], bool)


def _is_in_memory(column: Column) -> BoolArray:
    return np.array([type(cell) is not str for cell in column.cells], bool)
