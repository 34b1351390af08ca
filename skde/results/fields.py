"""Reads what objectives return and users tell, and holds a run's results to one form."""

import dataclasses
import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skde._checks import as_value, as_values, refusal
from skde._typing import FloatArray
from skde.results import residuals
from skde.results.batch import Results, failed
from skde.results.info import plain_info
from skde.results.loss import Loss
from skde.results.result import Result, ResultError
from skde.results.vectors import VECTORS, Names, excess, numbered, read_row, read_rows, same_names

_FLOAT = np.dtype(np.float64)


class ResultFields:
    """The form of one run's results. The first that succeeds sets the constraints' names.

    Attributes
    ----------
    signs : ndarray of shape (n_objectives,)
        1 for an objective that is minimized, and -1 for one that is maximized.
    names : dict of str to tuple, or None
        The names in each of `VECTORS`, once they are known.
    shapes : Shapes or None
        Those of the residuals, once a result has had any.
    plain : bool
        Whether bare numbers are known to be whole results.
    may_rename : bool
        Whether `names` are only those of stored results, and give way to the next new result's.
    renamed : bool
        Whether they have given way. The session then judges the stored results again.
    """

    def __init__(
        self, signs: Sequence[float] = (1.0,), equality_tol: float = 1e-4, loss: Loss | None = None
    ) -> None:
        self.signs = np.array(signs, np.float64)
        self.equality_tol = equality_tol
        self.names: dict[str, Names] | None = None
        self.loss = loss or Loss()
        self.shapes: residuals.Shapes | None = None
        self.plain = self.may_rename = self.renamed = False

    @property
    def _unconstrained(self) -> bool:
        return self.names is not None and not any(self.names.values())

    def expect(self, names: Mapping[str, Names]) -> None:
        """Take the names that results from elsewhere have, if they have any."""
        if any(names.values()):
            self.names, self.plain = dict(names), False

    def one(self, result: Any, violation: Any = 0.0, *, earlier: bool = False) -> Results:
        """Read one trial's result. An `earlier` one may lack the constraints that others have."""
        told = None
        if not (type(violation) is float and violation == 0.0):
            told = np.array([as_value(violation, "violation")])
        if self.plain and isinstance(result, float):
            return Results(np.array([result]), None, None, told, told)
        given = result if isinstance(result, Result) else Result(result)
        results = Results(
            np.array([self._value(given.value, "The objective's value")]), None, None, told, told
        )
        if given.residuals is not None:
            self._take_residuals(results, given, None)
        if given.cost is not None:
            results.cost = _checked_cost(np.array([as_value(given.cost, "Result.cost")]))
        vectors = {name: read_row(name, getattr(given, name)) for name in VECTORS}
        self.attach(results, vectors, earlier, result)
        if given.info is not None:
            results.notes = _notes([given.info], given)
        return results

    def many(self, values: Any, n: int, violations: Any = None, name: str = "values") -> Results:
        """Read `n` results: numbers, a `Result` for each, or one `Result` with a row for each."""
        told = None if violations is None else as_values(violations, n, "violations")
        bare = type(values) is np.ndarray and values.dtype == _FLOAT and values.shape == (n,)
        if bare and self.plain:
            return Results(values.copy(), None, None, told, told)
        if self._unconstrained and type(values) is np.ndarray and values.dtype == _FLOAT:
            return Results(self._values(values, n, name), None, None, told, told)
        if np.iterable(values) and not hasattr(values, "__len__"):
            values = list(values)
        if not bare and _holds_results(values) and len(values) == n:
            each = zip(values, [0.0] * n if told is None else told.tolist(), strict=True)
            return Results.join([self.one(*pair) for pair in each])
        given = values if isinstance(values, Result) else Result(values)
        fitted = given.residuals is not None
        results = Results(np.empty(n) if fitted else self._values(given.value, n, name))
        results.violations = results.told_violations = told
        if fitted:
            self._take_residuals(results, given, n)
        if given.cost is not None:
            results.cost = _checked_cost(as_values(given.cost, n, "Result.cost"))
        vectors = {field: read_rows(field, getattr(given, field), n) for field in VECTORS}
        self.attach(results, vectors, False, values)
        if given.info is not None:
            results.notes = _notes(_info_rows(given, n), given)
        return results

    def _take_residuals(self, results: Results, given: Result, n: int | None) -> None:
        """Give `results` the residuals of `n` trials or of one, and the values that follow."""
        if given.value is not None:
            raise ResultError("A Result takes a value or residuals, and this one has both.")
        if self.signs.tolist() != [1.0]:
            raise ResultError(
                "Residuals are minimized as one objective: leave out maximize and n_objectives."
            )
        shapes, rows = residuals.read_residuals(given.residuals, n, self.shapes)
        results.values = self.loss.values(rows)
        if self.shapes is None and not np.isfinite(results.values).any():
            return  # a failure, which may have any shape, does not set the form
        self.shapes, results.vectors = shapes, {"residuals": residuals.condensed(rows, self.loss)}
        if rows.shape[1] > residuals.MOST_KEPT:
            results.whole_residuals = list(rows)

    def softened(self, kept: FloatArray) -> FloatArray:
        """Return what is kept of residuals as a model is to see it: with the loss applied."""
        sketched = residuals.size_of(self.shapes or ()) > residuals.MOST_KEPT
        return kept if sketched else self.loss.softened(kept)

    def all_residuals(self, own: Results, whole: FloatArray | None) -> FloatArray | None:
        """Return one result's residuals in a row. `whole` is what was kept beside its sketch."""
        # The result may have been corrected since, or the file may be that of an earlier study.
        if whole is not None and np.allclose(self.loss.values(whole[None]), own.values, 1e-12, 0):
            return whole
        return next(iter(self.residual_rows(own)), None)

    def residual_rows(self, results: Results) -> list[Any]:
        """Return each result's residuals in one row, or None where they are not at hand."""
        kept = (results.vectors or {}).get("residuals")
        if kept is None or residuals.size_of(self.shapes or ()) > residuals.MOST_KEPT:
            return results.whole_residuals or [None] * len(results)
        return [None if np.isnan(row).all() else row for row in kept]

    def nothing(self, n: int, status: str) -> Results:
        """Return the rows of `n` trials that have no result, and say why by their status."""
        shape = (n,) if len(self.signs) == 1 else (n, len(self.signs))
        return Results(np.full(shape, math.nan), notes=[{"status": status}] * n)

    def failure(self, reason: str) -> Results:
        """Return a failed result, with the reason if there is one."""
        results = self.one(math.nan)
        results.notes = [{"error": reason}] if reason else None
        return results

    def gather(self, results: Results) -> Any:
        """Undo `many`: return the values if that is all, or else what `tell_batch` can take."""
        if _is_bare(results) or "residuals" in (results.vectors or ()):
            return results.values if _is_bare(results) else self.split(results)
        given, names = Result(results.values, cost=results.cost), self.names or {}
        for kind, matrix in (results.vectors or {}).items():
            setattr(given, kind, dict(zip(names[kind], matrix.T, strict=True)))
        if results.notes and any("info" in note for note in results.notes):
            given.info = [note.get("info") for note in results.notes]
        return given

    def split(self, results: Results) -> list[Any]:
        """Undo `one` for each result: return its value if that is all, or else a `Result`."""
        if _is_bare(results):
            return results.values.tolist()
        each, names = [Result(value) for value in results.values.tolist()], self.names or {}
        for i, (result, row) in enumerate(zip(each, self.residual_rows(results), strict=True)):
            for kind in VECTORS.keys() & (results.vectors or {}).keys():
                numbers = results.vectors[kind][i].tolist()  # type: ignore[index]
                setattr(result, kind, dict(zip(names[kind], numbers, strict=True)))
            if row is not None and self.shapes is not None:
                result.value, result.residuals = None, residuals.as_given(self.shapes, row)
            result.info = results.notes[i].get("info") if results.notes else None
            if results.cost is not None and not math.isnan(results.cost[i]):
                result.cost = float(results.cost[i])
        return each

    def as_told(self, results: Results) -> tuple[Any, float]:
        """Undo `one`: return the value or the `Result`, and the violation that was told with it."""
        told = 0.0 if results.told_violations is None else float(results.told_violations[0])
        return self.split(results)[0], told

    def _value(self, value: Any, name: str) -> Any:
        k = len(self.signs)
        if k == 1:
            return as_value(value, name)
        if (
            value is None
            or value is np.ma.masked
            or (isinstance(value, float) and math.isnan(value))
        ):
            return [math.nan] * k
        if not _has_rows(value, k):
            raise ValueError(refusal(name, value, f"{k} numbers, as n_objectives is {k}"))
        return [as_value(item, f"{name}[{i}]") for i, item in enumerate(value)]

    def _values(self, values: Any, n: int, name: str) -> FloatArray:
        k = len(self.signs)
        if k == 1:
            return as_values(values, n, name)
        if type(values) is np.ndarray and values.dtype.kind in "fiu" and values.shape == (n, k):
            return values.astype(np.float64, order="C")
        if not _has_rows(values, n):
            raise ValueError(refusal(name, values, f"{n} rows of {k} numbers, a row per trial"))
        return np.array([self._value(row, f"{name}[{i}]") for i, row in enumerate(values)])

    def attach(
        self, results: Results, vectors: dict[str, tuple[Names, Any]], earlier: bool, given: Any
    ) -> None:
        """Give `results` their `vectors`, and the violations that follow. Errors show `given`."""
        names = {field: names for field, (names, _) in vectors.items()}
        lacking = not any(names.values())
        if lacking and (self.plain or earlier or failed(results.values, None, self.signs).all()):
            return
        if self.may_rename and not (earlier or failed(results.values, None, self.signs).all()):
            self.may_rename = False
            if self.names is not None and not same_names(names, self.names):
                self.names, self.renamed = names, True
        self.names = self.names or names
        self.plain = len(self.signs) == 1 and self._unconstrained and not self.renamed
        for field, (now, matrix) in vectors.items():
            before = self.names[field]
            if now != before and sorted(now) != sorted(before):
                raise ResultError(
                    f"Result.{field} must keep its length and names throughout a run. Earlier "
                    f"results had {_listed(before)}, and this one has {_listed(now)}: "
                    f"{given!r:.400}. "
                    "For an evaluation that failed, give None as the value. If the objective has "
                    "changed since a journal's results, pass allow_changes=True."
                )
            if now:
                matrix = matrix if now == before else matrix[:, list(map(now.index, before))]
                results.vectors = (results.vectors or {}) | {field: matrix}
                missed = excess(field, matrix, self.equality_tol).sum(axis=1)
                if (unknown := np.isnan(missed)).any():  # a failure need not report them
                    missed[unknown & failed(results.values, None, self.signs)] = 0.0
                results.add_violations(missed)


def _is_bare(results: Results) -> bool:
    has_info = results.notes and any("info" in note for note in results.notes)
    return results.cost is None and not (results.vectors or has_info)


def _has_rows(data: Any, n: int) -> bool:
    listed = hasattr(data, "__len__") and getattr(data, "ndim", 1) > 0
    return listed and not isinstance(data, str | Mapping) and len(data) == n


def _holds_results(values: Any) -> bool:
    listed = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)
    return listed and np.iterable(values) and Result in set(map(type, values))


def _listed(names: Names) -> str:
    if names and names != numbered(len(names)):
        return f"the names {reprlib.repr(list(names))}"
    return f"{len(names) or 'no'} value{'s' * (len(names) != 1)}"


def _checked_cost(cost: FloatArray) -> FloatArray:
    if (wrong := (cost < 0) | (cost == math.inf)).any():
        raise ResultError(refusal("Result.cost", float(cost[wrong][0]), "a finite number >= 0"))
    return cost


def _info_rows(given: Result, n: int) -> list[Any]:
    info = given.info
    columns = dict(info.items()) if hasattr(info, "columns") or isinstance(info, Mapping) else None
    for column in [info] if columns is None else columns.values():
        if not _has_rows(column, n):
            cause = f"info must have {n} rows, one per trial, got {reprlib.repr(column)}"
            raise _info_error(cause, given)
    if columns is None:
        return list(info)
    rows = zip(*columns.values(), strict=True) if columns else [()] * n
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _notes(infos: list[Any], given: Result) -> list[Mapping[str, Any]]:
    try:
        return [{} if info is None else {"info": plain_info(info)} for info in infos]
    except ValueError as error:
        raise _info_error(str(error), given) from None


def _info_error(cause: str, given: Result) -> ResultError:
    error = ResultError(f"Result.{cause}.")
    error.usable = dataclasses.replace(given, info=None)
    return error
