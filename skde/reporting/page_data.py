"""The data that the page's scripts draw, as JSON. A column is its numbers in base 64."""

import base64
import json
import math
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.problem.measurements import Measurements
from skde.reporting.activity import time_unit
from skde.reporting.importance import Importance
from skde.reporting.parameters import Parameter
from skde.reporting.summary import Summary
from skde.reporting.view import RunView

_MOST_CELLS, _FEWEST_COLUMNS, _MOST_COLUMNS = 2_000_000, 12, 200  # of parameters, and of outputs
_MOST_EXACT = 20_000  # rows; past these, only the objectives keep all their digits
_MOST_TEXT = 10_000_000  # characters in one column
_MOST_SERIES, _MOST_MEASURED = 50, 2000
_MOST_BARS, _MOST_LANES = 3000, 48  # past these, the number of calls at work is drawn instead


def page_data(answers: Summary) -> dict[str, Any]:
    """Return everything that the page shows beside the answers' sentences."""
    run, table = answers.run, answers.run.table
    importances = [f.shares if isinstance(f, Importance) else {} for f in answers.importances]
    most = int(np.clip(_MOST_CELLS // max(len(run), 1), _FEWEST_COLUMNS, _MOST_COLUMNS))
    ranked = sorted(run.parameters, key=lambda p: -sum(s.get(p.label, 0) for s in importances))
    shown = {parameter.label for parameter in ranked[:most]}
    outputs = [
        name
        for name in table
        if name.partition("_")[0] in ("info", "constraint", "equality")
        if name.removeprefix("info_") not in run.quantities
    ]
    counts = np.full(len(run), math.nan)
    counts[run.order] = run.counts
    columns = [_column("trial", run.ids, "id"), _column("status", run.states, "state")]
    columns += [_column(q, run.values[:, j], "value") for j, q in enumerate(run.quantities)]
    columns += [_parameter(p) for p in run.parameters if p.label in shown]
    for name in ["fidelity", "revision", *sorted(outputs, key=lambda name: name[0] != "i")[:most]]:
        columns += [_column(name.removeprefix("info_"), table[name])] if name in table else []
    columns += [_column("violation", table["violation"])] * bool((table["violation"] > 0).any())
    rest = [_column(name, table[name]) for name in ("cost", "error", "worker")]
    columns += [column for column in rest if not column["empty"]]
    return {
        "columns": columns,
        "left_out": max(len(ranked) - most, 0) + max(len(outputs) - most, 0),
        "counts": _packed(counts),
        "revisions": _revisions(run),
        "signs": run.signs.tolist(),
        "best": run.best_rows.tolist(),
        "curves": [_curve(run, j) for j in range(len(run.signs))],
        "importances": [list(shares.items())[:15] for shares in importances],
        "ranked": [parameter.label for parameter in ranked[:most] if parameter.is_searched],
        "workers": _workers(answers),
        "series": [_series(*each) for each in run.fit.series[:_MOST_SERIES]] if run.fit else [],
    }


def _revisions(run: RunView) -> list[int]:
    """Return how many of the evaluations ran before each revision."""
    ran_under = run.table.get("revision", np.zeros(len(run)))[run.order]
    ran_under = ran_under[run.table["id"][run.order] >= 0]
    return [int((ran_under < n).sum()) for n in range(1, len(run.changes) + 1)]


def _packed(numbers: Any, exact: bool = True) -> dict[str, Any]:
    """Use the narrowest type that holds the numbers; if not `exact`, to seven digits."""
    numbers = np.asarray(numbers, "<f8")
    with np.errstate(all="ignore"):
        small, single = numbers.astype("u1"), numbers.astype("<f4")
    rounded = not np.array_equal(single, numbers, equal_nan=True)
    if np.array_equal(small, numbers):
        numbers = small
    elif not rounded or (not exact and np.allclose(single, numbers, 1e-6, 0, equal_nan=True)):
        numbers = single
    text = base64.b64encode(numbers.tobytes()).decode()
    return {"size": numbers.itemsize, "rounded": rounded and numbers is single, "bytes": text}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _column(name: str, cells: np.ndarray, role: str = "other") -> dict[str, Any]:
    """A column of text holds each cell's place in its sorted `labels`."""
    column: dict[str, Any] = {"name": name, "role": role}
    if cells.dtype.kind not in "fiu":
        texts = [None if cell is None else _text(cell) for cell in cells.tolist()]
        labels = sorted(set(texts) - {None})  # type: ignore[type-var]
        places: dict[Any, float] = {None: math.nan} | {text: i for i, text in enumerate(labels)}
        longest = min(_MOST_TEXT // max(len(labels), 1), 2000)
        column["labels"] = [str(label)[:longest] for label in labels]
        cells = np.array([places[text] for text in texts], np.float64)
    exact = role == "value" or len(cells) <= _MOST_EXACT or cells.dtype.kind != "f"
    return column | {"cells": _packed(cells, exact), "empty": bool(np.isnan(cells).all())}


def _parameter(parameter: Parameter) -> dict[str, Any]:
    if not parameter.is_range:
        codes, values = parameter.codes
        if len(values) <= 30 or not set(map(type, values)) <= {int, float}:
            labels = list(map(_text, values))
            labels = labels if len(set(labels)) == len(labels) else list(map(repr, values))
            return _column(parameter.label, codes, "parameter") | {"labels": labels}
    column = _column(parameter.label, parameter.column.astype(np.float64), "parameter")
    bounds = [end for end in parameter.bounds if math.isfinite(end)] if parameter.is_range else []
    return column | {"log": parameter.log, "bounds": bounds}


def _curve(run: RunView, objective: int) -> dict[str, Any]:
    """The best feasible value so far, at the evaluations where it changes and at the last."""
    leaders = run.leaders(objective)
    shown = (leaders >= 0) & (np.append(run.table["violation"], 1)[leaders] <= 0)
    shown[:-1] &= np.diff(leaders, prepend=-1)[:-1] != 0
    return {"x": _packed(run.counts[shown]), "y": _packed(run.values[leaders[shown], objective])}


def _series(name: str, residuals: FloatArray, measured: Measurements | None) -> dict[str, Any]:
    """A long one is thinned out evenly, but keeps its largest residuals."""
    n = len(residuals)
    at = np.arange(n) if measured is None else measured.at
    order, largest = np.argsort(at, kind="stable"), np.argsort(-np.abs(residuals))
    is_shown = np.zeros(n, bool)
    is_shown[order[:: 1 + n // _MOST_MEASURED]] = is_shown[largest[: _MOST_MEASURED // 20]] = True
    rows = order[is_shown[order]]
    own = {"name": name, "axis": "index", "is_dated": False, "is_thinned": len(rows) < n}
    columns = {"at": at, "residuals": residuals}
    if measured is not None:
        own |= {"axis": measured.axis, "is_dated": measured.is_dated}
        columns["measured"] = measured.values
        columns["fitted"] = measured.values + residuals * measured.sigma
        columns |= {"sigma": measured.sigma} if (measured.sigma != 1).any() else {}
    return own | {key: _packed(column[rows]) for key, column in columns.items()}


def _workers(answers: Summary) -> dict[str, Any] | None:
    if (found := answers.activity) is None:
        return None
    calls, (unit, seconds) = answers.run.calls, time_unit(found.seconds)
    lanes = {worker: i for i, worker in enumerate(dict.fromkeys(call.worker for call in calls))}
    if len(calls) > _MOST_BARS or len(lanes) > _MOST_LANES:
        edges, at_work = found.at_work(300)
        return {"unit": unit, "edges": _packed(edges / seconds), "at_work": _packed(at_work)}
    return {
        "unit": unit,
        "names": list(lanes),
        "lanes": [lanes[call.worker] for call in calls],
        "states": [call.status for call in calls],
        "started": _packed(found.started / seconds),
        "finished": _packed(found.finished / seconds),
    }
