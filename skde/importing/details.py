"""Reads what a table holds beside parameters and values: constraints, info, times and errors."""

import json
import math
import re
from collections.abc import Collection
from datetime import datetime
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.importing.layout import Layout
from skde.results import Results
from skde.results.info import plain_info
from skde.results.vectors import VECTORS, Names, numbered
from skde.tables import Column, TableError
from skde.tables.numbers import GAPS

_OF_OPTUNA = "system_attrs_constraints"
_LABEL = re.compile(r"0\d|\+")  # begins text such as 007, which is not meant as a number
_TRUTHS = {"true": True, "false": False}


def words(column: Column | None, n: int) -> np.ndarray:
    """Return the cells as text in lower case, and empty ones if there is no column."""
    return np.array([text.casefold() for text in column.texts] if column else [""] * n, object)


def is_remark(text: str) -> bool:
    """Whether text in place of a number says more than that there is none."""
    return text.casefold() not in GAPS


def vectors(layout: Layout, rows: IntArray) -> dict[str, tuple[Names, FloatArray]]:
    """Return the names and the matrix of each kind of vector."""
    found = {}
    for kind, prefix in VECTORS.items():
        columns = layout.prefixed(f"{prefix}_")
        if kind == "constraints":
            columns |= layout.prefixed(f"{_OF_OPTUNA}:")
        numbers = {name: column.numbers()[rows] for name, column in columns.items()}
        if kind == "constraints" and (listed := layout.table.find(_OF_OPTUNA)):
            numbers |= _listed(listed, rows)
        matrix = np.column_stack([np.empty((len(rows), 0)), *numbers.values()])
        found[kind] = tuple(numbers), matrix
    return found


def _listed(column: Column, rows: IntArray) -> dict[str, FloatArray]:
    """Read a column that holds a tuple of numbers in each cell."""
    lists = []
    for row in rows.tolist():
        cell = column.cells[row]
        text = re.sub(r"np\.float\d+|[][(),]", " ", column.texts[row])
        try:
            lists.append(list(map(float, cell if np.ndim(cell) else text.split())))
        except (TypeError, ValueError):
            raise TableError(
                f"In {column.place(row)}, {cell!r:.80} is no list of numbers."
            ) from None
    width = max(map(len, lists), default=0)
    matrix = np.array([own + [math.nan] * (width - len(own)) for own in lists])
    return dict(zip(numbered(width), matrix.T, strict=False))


def infos(layout: Layout, rows: IntArray, skip: Collection[Column]) -> list[Any]:
    """Return each row's `Result.info`, or None."""
    columns = layout.prefixed("user_attrs_") | layout.prefixed("info_")
    whole = layout.reserved("info")
    found: list[Any] = _cells(whole, rows) if whole else [None] * len(rows)
    for name, column in columns.items():
        for i, item in enumerate(() if column in skip else _cells(column, rows)):
            if item is not None and found[i] is None:
                found[i] = {}
            if item is not None and isinstance(found[i], dict):
                found[i][name] = item
    return found


def _cells(column: Column, rows: IntArray) -> list[Any]:
    """Return cells as JSON data. Text that an export made of other data becomes that again."""
    numbers = column.numbers(words=None).tolist()
    found: list[Any] = []
    for row in rows.tolist():
        cell, text = column.cells[row], column.texts[row]
        try:
            item = _restored(text, numbers[row]) if type(cell) is str else cell
            is_plain = item is None or type(item) in (str, float, int, bool)
            found.append((item if is_plain else plain_info(item)) if text else None)
        except ValueError:
            found.append(text)
    return found


def _restored(text: str, number: float) -> Any:
    if text.startswith(("[", "{")):
        try:
            return json.loads(text)
        except RecursionError:
            return text
    if number != number or _LABEL.match(text) or "infinity" in text.casefold():
        return _TRUTHS.get(text.casefold(), text)
    return int(text) if text.removeprefix("-").isdigit() else number


def noted(layout: Layout, rows: IntArray, infos: list[Any], noisy: bool) -> Results:
    """Return results that have their times, costs and notes, and as yet no values."""
    results = Results(np.full(len(rows), math.nan))
    notes: list[dict[str, Any]] = [{} if info is None else {"info": info} for info in infos]
    for key in ("worker", "error") if layout.is_own else ():
        column = layout.reserved(key)
        for note, row in zip(notes, rows.tolist(), strict=True) if column else ():
            note |= {key: column.texts[row]} if column and column.texts[row] else {}
    if noisy and (column := layout.reserved("seed")):
        for note, seed in zip(notes, column.numbers(words=None)[rows].tolist(), strict=True):
            note |= {"seed": int(seed)} if 0 <= seed < 2**53 else {}
    results.notes = notes if any(notes) else None  # type: ignore[assignment]
    times = [layout.reserved(key) for key in ("started", "finished")]
    if times[0] and times[1] and (layout.is_own or layout.is_optunas):
        both = np.array([_seconds(column)[rows] for column in times if column])
        both[:, ~(np.isfinite(both).all(axis=0) & (both[0] <= both[1]))] = math.nan
        results.started, results.finished = both
    if column := layout.reserved("cost"):
        cost = column.numbers(words=None)[rows]
        results.cost = np.where((cost >= 0) & (cost < math.inf), cost, math.nan)
    return results


def _seconds(column: Column) -> FloatArray:
    """Read seconds since the epoch, or dates as Optuna writes them. Any other text gives NaN."""
    seconds = column.numbers(words=None)
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        try:
            seconds[row] = datetime.fromisoformat(column.texts[row]).timestamp()
        except (OSError, OverflowError, ValueError):
            continue
    return seconds
