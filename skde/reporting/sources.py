"""Reads a journal, an optimizer or a search as a `RunView`."""

import math
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import IntArray
from skde.fitting.uncertainty import Uncertainty
from skde.journal import whole_residuals
from skde.journal.comparing import compare
from skde.journal.contents import read_events, tabulate
from skde.journal.events import Events
from skde.journal.file import check_path
from skde.journal.judging import Comparison, judge_trials
from skde.problem.answer import Answer, answer_of
from skde.problem.definition import Problem
from skde.reporting.bounds import HOW_TO_WIDEN
from skde.reporting.fit import FitView
from skde.reporting.from_search import from_search, read_as_search
from skde.reporting.view import Call, RunView
from skde.results.columns import Columns, table_order, value_names
from skde.results.trials import PENDING, RETRY, Trials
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
    found = from_search(run, _from_journal(run.journal) if journalled else None)
    found.how_to_widen = HOW_TO_WIDEN["search" if journalled else "search without journal"]
    return found


def _from_journal(path: Any) -> RunView:
    return view_journal(Path(path), read_journal_events(path))


def read_journal_events(path: Any) -> Events:
    """Return all that a journal holds, or refuse an empty one."""
    if (events := read_events(check_path(path, "run"))) is None:
        raise ValueError(f"The journal {path} is empty.")
    return events


def view_journal(path: Path, events: Events, compared: Comparison | None = None) -> RunView:
    """Return a journal's run under its latest problem, or under the one that was `compared`."""
    compared = compared or Comparison.latest(events)
    problem, fields = compared.problem, compared.problem.new_fields()
    trials, table = tabulate(events, compared, fields)
    run = _view(path.stem, problem, trials, table, answer := answer_of(problem, trials))

    def uncertainty() -> Uncertainty | None:
        located = judge_trials(events, events.now(), compared, fields)[0]
        return Uncertainty.of(problem, fields, located, answer, partial(whole_residuals.load, path))

    run.fit = FitView(problem, fields.shapes, uncertainty) if fields.shapes else None
    assert events.trials is not None
    run.folds = [call for trial in events.trials if trial.parts for call in _fold_calls(trial)]
    run.changes = [(each.n_told, each.changes) for each in events.revisions[1:]]
    if not compared.changes:
        run.stop_reason, run.n_to_retry = events.stop_reason, len(events.to_retry)
    run.how_to_widen = HOW_TO_WIDEN["search" if "scoring" in problem.context else "journal"]
    if "scoring" in problem.context:
        read_as_search(run, events)
    return run


def _view(name: str, problem: Problem, trials: Trials, table: Columns, answer: Answer) -> RunView:
    quantities = problem.goals.objectives if problem.goals else value_names(len(problem.signs))
    signs, rows = np.array(problem.signs), _rows(trials.ids, answer.ids or [])
    run = RunView(name, table, problem.space.describe(), signs, quantities, best_rows=rows)
    run.high, run.noisy, run.equality_tol = problem.top, problem.noisy, problem.equality_tol
    told = np.argsort(trials.told[table_order(trials.ids)], kind="stable")
    run.told = told[~run.having(PENDING, RETRY)[told]]
    if problem.noisy:
        run.estimates = answer.values * signs, answer.errors, answer.violations
    return run


def _rows(ids: IntArray, wanted: list[int]) -> IntArray:
    """Return the rows of the table that hold some of the sorted `ids`."""
    return np.argsort(table_order(ids))[np.searchsorted(ids, np.array(wanted, np.int64))]


def _fold_calls(trial: Any) -> Iterator[Call]:
    raced_out = trial.details.get("status") == "raced_out"
    for part in trial.parts.values():
        if part.keys() >= set(Call._fields):
            call = Call(*(part[key] for key in Call._fields))
            yield call._replace(status="raced_out") if raced_out else call


def _from_optimizer(optimizer: Any) -> RunView:
    session = optimizer.__skde_session__()
    own, journal = session.run, session.journal
    if (
        journal is not None and (events := journal.contents(own_space=False)) is not None
    ):  # it has every row
        changed = journal.revision_waits
        compared = compare(journal.path, events, own.problem, True) if changed else None
        run = view_journal(journal.path, events, compared)
    else:
        table, answer = _with_labels(optimizer.results_, own.space), own.record.standings.answer()
        run = _view("", own.problem, own.trials(), table, answer)
        run.how_to_widen = HOW_TO_WIDEN["optimizer"]
    if own.fields.shapes:  # a journal lacks the cheap constraints, and a loss that is a function
        run.fit = FitView(own.problem, own.fields.shapes, session.uncertainty)
    run.name, run.budget = type(optimizer).__name__, optimizer.max_evals
    run.stop_reason = optimizer.stop_reason_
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
