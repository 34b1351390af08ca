"""Trials as the columns of `results_` and `read_journal`."""

import math
from typing import Any

import numpy as np

from skde._typing import IntArray
from skde.results.fields import ResultFields
from skde.results.trials import FAILURES, PENDING, RETRY, WITHDRAWN, Trials
from skde.results.vectors import VECTORS

Columns = dict[str, np.ndarray]


def value_names(n_objectives: int) -> list[str]:
    """Return the names of the columns that hold the objectives."""
    return ["value"] if n_objectives == 1 else [f"value_{j}" for j in range(n_objectives)]


def table_order(ids: IntArray) -> IntArray:
    """Return the rows of the trials in the order asked, and then those of the added results."""
    return np.lexsort((ids, ids < 0))


def as_columns(trials: Trials, fields: ResultFields, points: Columns) -> Columns:
    """Return the table in `table_order`. `points` holds the columns of the parameters."""
    results, signs, n = trials.results, fields.signs, len(trials)

    def filled(field: Any, missing: float = math.nan) -> np.ndarray:
        return np.full(n, missing if field is None else field)

    states, violations = trials.states(signs), filled(results.violations, 0.0)
    # A row without a usable result must not pass for a feasible one.
    unusable = np.logical_or.reduce([states == s for s in (*FAILURES, PENDING, RETRY, WITHDRAWN)])
    violations[unusable & (violations <= 0)] = math.nan
    states[(trials.ids < 0) & (states != WITHDRAWN)] = "added"
    values = results.values.reshape(n, len(signs)).T
    table = {"id": np.maximum(trials.ids, -1)}
    table |= dict(zip(value_names(len(signs)), values, strict=True))
    table |= {"violation": violations, "status": states, "worker": trials.noted("worker")}
    table |= {"started": filled(results.started), "finished": filled(results.finished)}
    table |= {"error": trials.noted("error"), "cost": results.costs()}
    revised = trials.revision is not None
    if revised:
        table["revision"] = trials.revision
    if revised or (trials.counts is not None and not trials.counts.all()):
        table["counts"] = filled(trials.counts, True)
    if trials.fidelity is not None:
        table["fidelity"] = trials.fidelity.astype(np.float64)
    table |= points
    for kind, prefix in VECTORS.items():
        if fields.names and kind in (results.vectors or ()):
            columns = zip(fields.names[kind], results.vectors[kind].T, strict=True)  # type: ignore[index]
            table |= {f"{prefix}_{name}": column for name, column in columns}
    order = table_order(trials.ids)
    table = {name: column[order] for name, column in table.items()}
    return table | _info_columns(trials.noted("info")[order].tolist())


def _info_columns(infos: list[Any]) -> Columns:
    """Give each key of a dict a column. Any other info goes to the column ``info``."""
    cells: dict[str, list[Any]] = {}
    for i, info in enumerate(infos):
        if info is not None:
            is_dict = isinstance(info, dict)
            for key, item in info.items() if is_dict else [("", info)]:
                name = f"info_{key}" if is_dict else "info"
                if name not in cells:
                    cells[name] = [None] * len(infos)
                cells[name][i] = item
    return {name: _column(items) for name, items in cells.items()}


def _column(items: list[Any]) -> np.ndarray:
    kinds = set(map(type, items))
    exact = all(abs(item) < 2**53 for item in items if type(item) is int)
    if exact and kinds in ({int}, {bool}):
        return np.array(items)
    if exact and kinds <= {int, float, type(None)}:
        return np.array(items, np.float64)
    return np.fromiter(items, object, len(items))
