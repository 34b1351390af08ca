"""Reads a journal, an optimizer or a search as a `RunView`."""

import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from skde._checks import refusal
from skde.journal.contents import read_events, tabulate
from skde.journal.events import Event
from skde.journal.file import check_path
from skde.journal.reader import Reader
from skde.reporting.from_search import from_search
from skde.reporting.parameters import point
from skde.reporting.view import Best, Call, RunView
from skde.results.table import Columns
from skde.space import Space
from skde.space.described import dimensions


def read_run(run: Any) -> RunView:
    """Return the run of a journal's path, a fitted optimizer or a fitted search."""
    if isinstance(run, str | os.PathLike):
        return _from_journal(run)
    from sklearn.exceptions import NotFittedError

    from skde.core import Optimizer

    name = type(run).__name__
    if isinstance(run, Optimizer):
        found = _from_optimizer(run)
        if not len(found.order):
            raise NotFittedError(f"This {name} has no results: call fit, or ask and tell.")
        return found
    from skde.model_selection import DESearchCV

    if not isinstance(run, DESearchCV):
        allowed = "a fitted skde optimizer, a fitted DESearchCV or the path of a journal"
        raise TypeError(refusal("run", run, allowed))
    if not hasattr(run, "cv_results_"):
        raise NotFittedError(f"This {name} has no results: call fit.")
    journalled = run.journal is not None and os.path.exists(run.journal)
    return from_search(run, _from_journal(run.journal) if journalled else None)


def _value_names(k: int) -> list[str]:
    return ["value"] if k == 1 else [f"value_{j}" for j in range(k)]


def _from_journal(path: Any) -> RunView:
    reader = Reader(check_path(path, "run"))
    told: list[int] = []
    folds: list[Call] = []

    def noting(events: Iterable[Event]) -> Iterator[Event]:
        for kind, trial in events:
            if kind in ("tell", "add"):
                told.append(trial.id)
            elif kind == "result" and trial.parts:
                folds.extend(_fold_calls(trial))
            yield Event(kind, trial)

    table = tabulate(reader, noting(read_events(reader)))
    header, events = reader.header, reader.events
    if header is None or events is None:
        raise ValueError(f"The journal {path} is empty.")
    for trial in events.pending.values():
        told += [trial.id] * (trial.results is not None)
        folds += _fold_calls(trial) if trial.results is None else []
    ids, signs = np.array(told, np.int64), events.fields.signs
    quantities = _value_names(len(signs))
    goals = _inside(events.notes, "command", "goals")
    if isinstance(goals, list) and len(goals) == len(signs):
        quantities = list(map(str, goals))
    elif "scoring" in header["fingerprint"] and len(signs) == 1:
        quantities = ["mean test score"]
    run = RunView(Path(path).stem, table, header["space"], signs, quantities, folds=folds)
    run.told = np.where(ids < 0, events.n_asked - 1 - ids, ids)  # added rows follow the trials
    run.high, run.noisy = events.high, "seed" in table
    tolerance = _inside(header, "algorithm", "arguments", "equality_tol")
    run.equality_tol = tolerance if isinstance(tolerance, int | float) else run.equality_tol
    if run.noisy:
        run.believed = _believed(run, tolerance)
    return run


def _inside(data: Any, *keys: str) -> Any:
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _fold_calls(trial: Any) -> Iterator[Call]:
    raced_out = trial.details.get("status") == "raced_out"
    for part in trial.parts.values():
        if part.keys() >= set(Call._fields):
            call = Call(*(part[key] for key in Call._fields))
            yield call._replace(status="raced_out") if raced_out else call


def _believed(run: RunView, equality_tol: Any) -> list[Best] | None:
    """Return the answer of a noisy run, or None while it has measured no point again."""
    from skde.core.noise.answers import answer_from_table

    tolerance = equality_tol if isinstance(equality_tol, int | float) else 1e-4
    if (answer := answer_from_table(run.table, run.signs.tolist(), tolerance)) is None:
        return None
    rows, values = answer.x[:, 0].astype(int).tolist(), (answer.values * run.signs).tolist()
    each = zip(rows, values, answer.errors.tolist(), answer.violations.tolist(), strict=True)
    return [Best(point(run.parameters, row), v, row, missed, e) for row, v, e, missed in each]


def _from_optimizer(optimizer: Any) -> RunView:
    config = optimizer.__skde_session__().config
    space, signs = config.space, np.array(config.signs)
    if optimizer.journal is not None and os.path.exists(optimizer.journal):
        run = _from_journal(optimizer.journal)  # it has all the rows, however many
    else:
        table = _with_labels(optimizer.results_, space)
        run = RunView("", table, space.describe(), signs, _value_names(len(signs)))
        run.high, run.noisy = config.fidelity and config.fidelity[1], config.noisy
        run.believed = _believed(run, config.equality_tol) if run.noisy else None
    run.name, run.budget = type(optimizer).__name__, optimizer.max_evals
    run.equality_tol = config.equality_tol
    return run


def _with_labels(table: Columns, space: Space) -> Columns:
    """Put each choice into its JSON form, as a journal has it."""
    for name in dimensions(space.describe()):
        column = table.get(f"param_{name}")
        if column is not None and column.dtype == object:
            distinct = {id(cell): cell for cell in column}
            labels = {
                key: cell if _is_inactive(cell) else space.to_json({name: cell})[name]
                for key, cell in distinct.items()
            }
            cells = (labels[id(cell)] for cell in column)
            table[f"param_{name}"] = np.fromiter(cells, object, len(column))
    return table


def _is_inactive(cell: Any) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
