"""From any source to a problem's points and results."""

import copy
import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.importing import details
from skde.importing.imported import Imported
from skde.importing.layout import Layout, NamedOutputs, expected_titles
from skde.importing.outcomes import ImportedOutcomes
from skde.importing.parameters import ParameterColumns
from skde.importing.sources import read_source
from skde.problem.definition import Problem
from skde.results import ResultFields
from skde.tables import TableError


def read_results(
    source: Any,
    problem: Problem,
    fields: ResultFields | None = None,
    *,
    outputs: NamedOutputs | None = None,
    related: bool = False,
    argument: str = "source",
) -> Imported:
    """Return the finished evaluations of a source, as a problem sees them. Nothing is changed.

    Parameters
    ----------
    source
        A table for `read_table`, the path of a journal, or a fitted optimizer or search.
    problem : Problem
    fields : ResultFields, optional
        The form that the results must have, if a run has set it.
    outputs : NamedOutputs, optional
        A study's. By default, those that the problem names.
    related : bool
        Whether the source may be of another problem. Parameters that the space lacks are then
        passed over. One that the source lacks has its previous value, or else lies in the middle
        of its range and is listed as `unknown`. The directions may differ.
    argument : str
        What the user knows `source` as, for errors.

    Examples
    --------
    >>> from skde.space import Real, as_space
    >>> table = {"T": [80, 95, 120], "value": [0.4, None, 0.7]}
    >>> found = read_results(table, Problem(as_space({"T": Real(50, 100)})))
    >>> [point.counts for point in found.points], found.results.values
    ([True, True, False], array([0.4, nan, 0.7]))
    """
    judge, series = problem, problem.goals.series if problem.goals else ()
    if series:  # a row cannot hold those, so it has their loss
        problem, outputs = dataclasses.replace(problem, goals=None), None
    outputs = outputs or NamedOutputs.of(problem)
    read = read_source(source, expected_titles(problem, outputs), argument)
    layout = Layout(table := read.table, problem, outputs)
    if not related and series and read.series not in ((), series):
        raise ValueError(f"{table.name} was fitted to other measurements. Use warm_start_from.")
    signs = read.signs or ((-1.0,) if layout.scores and not layout.reserved("value") else None)
    parameters, outcomes = (
        ParameterColumns(layout, problem, related),
        ImportedOutcomes(read, layout, problem, outputs),
    )
    if not related and problem.goals is None and signs not in (None, problem.signs):
        raise ValueError(_other_direction(table.name, signs))
    reasons = outcomes.no_result.copy()
    _set_foreign_aside(layout, parameters, reasons)
    fidelity = _fidelity(layout, problem, reasons)
    rows = np.flatnonzero(reasons == "")
    # An Optuna trial may fail before it has drawn all of its parameters.
    found = parameters.points(rows, outcomes.has_failed & layout.is_optunas)
    reasons[rows[[point is None for point in found]]] = "without parameters"
    rows, points = np.flatnonzero(reasons == ""), list(filter(None, found))
    results, names = outcomes.results(rows, points)
    fidelity = None if fidelity is None else fidelity[rows]
    imported = Imported(problem, points, results, names, fidelity, signs, tuple(parameters.unknown))
    imported.layout, imported.rows, imported.left_out = layout, rows, Counter(filter(None, reasons))
    if read.residuals is not None:
        results.vectors = {**(results.vectors or {}), "residuals": read.residuals.kept[rows]}
        imported.shapes, imported.loss = read.residuals.shapes, read.residuals.loss
    return imported.judged(judge, copy.copy(fields or problem.new_fields()))


def _other_direction(name: str, signs: tuple[float, ...]) -> str:
    maximize = [sign < 0 for sign in signs]
    wanted = maximize if len(maximize) > 1 else maximize[0]
    return (
        f"The values of {name} are meant for maximize={wanted}, and this run's direction differs. "
        "Change that, or give a table whose column 'value' holds what this run's objective returns."
    )


def _set_foreign_aside(layout: Layout, parameters: ParameterColumns, reasons: np.ndarray) -> None:
    """Refuse a parameter that the space lacks, except in rows that count no more in their run."""
    foreign = parameters.has_foreign() & (reasons == "")
    counts = details.words(layout.reserved("counts"), len(reasons)) != "false"
    for row in np.flatnonzero(foreign & counts)[:1].tolist():
        column = next(column for column in parameters.foreign if column.texts[row])
        raise TableError(
            f"In {column.place(row)}, there is a parameter that the space lacks. If it does not "
            "matter, remove that column. If it does, add it to the space, fixed if need be."
        )
    reasons[foreign] = "of another space"


def _fidelity(layout: Layout, problem: Problem, reasons: np.ndarray) -> FloatArray | None:
    """Return each row's. A problem without fidelity can only use the rows of the highest."""
    if (column := layout.reserved("fidelity")) is None:
        return None
    fidelity, used = column.numbers(), (reasons == "")
    if problem.top is None:
        reasons[used & (fidelity < np.fmax.reduce(fidelity, initial=0))] = "at a lower fidelity"
        return None
    for row in np.flatnonzero(used & ~((fidelity > 0) & (fidelity < np.inf)))[:1].tolist():
        cause = f"the fidelity must be a number above 0. The highest is {problem.top}"
        raise TableError(f"In {column.place(row)}, {cause}.")
    return fidelity
