"""Reads a file, a table in memory, an optimizer or a search as one kind of table."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray
from skde.journal.contents import read_events, tabulate
from skde.journal.format import FORMAT
from skde.journal.judging import Comparison
from skde.problem.definition import Problem
from skde.problem.measurements import Measurements
from skde.results import ResultFields
from skde.results.columns import Columns, table_order
from skde.results.loss import Loss
from skde.results.residuals import Shapes
from skde.results.trials import Trials
from skde.tables import TableError, UserTable, read_table

_SOURCES = "a DataFrame, columns, the path of a CSV file or of a journal, or a fitted optimizer"
_HEAD = 1 << 20  # bytes by which a journal is recognized


class Residuals(NamedTuple):
    """What a run has kept of each result's residuals, and the loss that made its values."""

    kept: FloatArray
    shapes: Shapes
    loss: Loss


class Source(NamedTuple):
    """A table, and what its origin says beyond its cells.

    Attributes
    ----------
    signs : tuple of float, or None
        The directions of the run that it comes from.
    told : ndarray or None
        The violations as they were told, without what follows from the constraints.
    goals : tuple of str
        The columns that a search follows, if it has several to choose from.
    series : tuple of Measurements
        What its run was fitted to, if that is known.
    """

    table: UserTable
    signs: tuple[float, ...] | None = None
    told: FloatArray | None = None
    goals: tuple[str, ...] = ()
    residuals: Residuals | None = None
    series: tuple[Measurements, ...] = ()


class Followed(NamedTuple):
    """A source, with the columns to take as its objectives if it has them, and their directions."""

    source: Any
    goals: tuple[str, ...]
    signs: tuple[float, ...]


def read_source(source: Any, expected: Collection[str], argument: str) -> Source:
    """Return the table of any source. `expected` and `argument` are as for `read_table`."""
    if isinstance(source, Followed):
        read = read_source(source.source, expected, argument)
        has_all = all(read.table.find(goal) for goal in source.goals)
        return read._replace(goals=source.goals, signs=source.signs) if has_all else read
    if isinstance(source, str | os.PathLike) and _is_journal(path := Path(source).expanduser()):
        if (events := read_events(path)) is None:
            raise TableError(f"{source} is empty.")
        fields = events.revision.problem.new_fields()
        trials, columns = tabulate(events, Comparison.latest(events), fields)
        return _of_run(events.revision.problem, fields, trials, columns, os.fspath(source))
    if hasattr(type(source), "__skde_session__"):
        session = source.__skde_session__()
        trials, run = session.all_trials()[0], session.run
        return _of_run(
            run.problem, run.fields, trials, run.record.columns(trials), _name_of(source)
        )
    if hasattr(type(source), "get_params") and hasattr(type(source), "fit"):
        if not hasattr(source, "cv_results_"):
            raise ValueError(f"{argument} is a {type(source).__name__} with no results: fit it.")
        table = _named(source.cv_results_, _name_of(source))
        followed = f"mean_test_{getattr(source, 'refit', None)}"
        return Source(table, goals=(followed,) if followed in source.cv_results_ else ())
    try:
        return Source(read_table(source, expected, argument))
    except TypeError as error:
        if not str(error).startswith(argument):
            raise
        raise TypeError(refusal(argument, source, _SOURCES)) from None


def _is_journal(path: Path) -> bool:
    with open(path, "rb") as file:
        # These words are ASCII, which is the same in UTF-16 but for the zeros.
        text = file.read(_HEAD).replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    return text.startswith("{") and (path.suffix == ".jsonl" or FORMAT in text.partition("\n")[0])


def _of_run(
    problem: Problem, fields: ResultFields, trials: Trials, columns: Columns, name: str
) -> Source:
    results = trials.results[table_order(trials.ids)]
    told = np.zeros(len(trials)) if results.told_violations is None else results.told_violations
    kept = (results.vectors or {}).get("residuals")
    residuals = None if kept is None else Residuals(kept, fields.shapes or (), fields.loss)
    series = problem.goals.series if problem.goals else ()
    return Source(_named(columns, name), problem.signs, told, residuals=residuals, series=series)


def _named(columns: Any, name: str) -> UserTable:
    table = read_table(columns)
    table.name = name
    return table


def _name_of(fitted: Any) -> str:
    return f"the {type(fitted).__name__}"
