"""One trial as a journal holds it: raw, with no verdict. And how a result is written and read."""

import base64
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.journal.format import read_as, read_count, read_number, spell, unspell
from skde.journal.revisions import Line, Revision
from skde.problem.definition import KnownPoint
from skde.results import ResultFields, Results
from skde.results.batch import failed
from skde.results.residuals import MOST_KEPT, Shapes, size_of
from skde.results.trials import FINISHED
from skde.results.vectors import VECTORS
from skde.space import Space

_RICH_KEYS = frozenset((*VECTORS, "violation", "cost", "residuals"))
_NO_PARTS: dict[int, Any] = {}  # shared by all trials without parts, and never changed


class StoredPoint(NamedTuple):
    """Parameters in their JSON form, in the space of a revision or else `off_space`."""

    params: Any
    revision: Revision
    off_space: bool = False


class StoredResult(NamedTuple):
    """What an evaluation gave.

    Attributes
    ----------
    value : float, or list of float
    started, finished : float
        NaN where they are unknown.
    note : dict
        Its ``status``, and any of ``worker``, ``error``, ``info``, and an added result's ``seed``.
    more : dict or None
        Any of ``violation`` as told, ``cost``, each of `VECTORS` as numbers by name, and
        ``residuals`` as their shapes and the row that is kept.
    revision : Revision
        The problem that its writer had.
    """

    value: Any
    started: float
    finished: float
    note: Mapping[str, Any]
    more: dict[str, Any] | None
    revision: Revision


@dataclass(slots=True, eq=False)
class StoredTrial:
    """A trial, an added result, or an enqueued point.

    Attributes
    ----------
    asked, point : StoredPoint
        What was handed out, and what was really run. Mostly they are the same.
    fixed : dict or None
        The values that the user asked it to have, in their JSON form.
    fit : str or None
        The name of the fit that is to evaluate it.
    state : str or None
        `RETRY` or `WITHDRAWN`, in place of a result.
    ran_under : int
        The number of the revision in force when its result first came.
    n_retries : int
        How often it was to be tried again.
    parts, part_lines : dict
        Its finished parts, such as folds, and the line that each of them stands in.
    """

    id: int
    asked: StoredPoint
    point: StoredPoint
    n_told_before: int = 0
    fidelity: Any = None
    seed: int | None = None
    fixed: Line | None = None
    fit: str | None = None
    result: StoredResult | None = None
    state: str | None = None
    ran_under: int = 0
    n_retries: int = 0
    parts: Mapping[int, Any] = field(default_factory=lambda: _NO_PARTS)
    part_lines: Mapping[int, int] = field(default_factory=lambda: _NO_PARTS)

    @property
    def params(self) -> Any:
        """What was run, in its JSON form."""
        return self.point.params

    @property
    def value(self) -> Any:
        """Its value, or None while it has no result."""
        return None if self.result is None else self.result.value

    @property
    def details(self) -> Mapping[str, Any]:
        """The `note` of its result."""
        return {} if self.result is None else self.result.note


def read_result(line: Line, revision: Revision) -> StoredResult:
    """Return the result that a line holds."""
    if (k := len(revision.problem.signs)) == 1:
        value: Any = read_number(line["value"], "value")
    else:
        value = [read_number(item, "value") for item in read_as(list, line["value"], "value")]
        if len(value) != k:
            raise ValueError(f"it has {len(value)} values, not {k}")
    started = finished = math.nan
    if "started" in line or "finished" in line:
        started = read_number(line["started"], "started")
        finished = read_number(line["finished"], "finished")
    if (status := line.get("status", "complete")) not in FINISHED:
        raise ValueError(f"there is no status {status!r:.40}")
    note = _note(status, read_as(str, line["worker"], "worker") if "worker" in line else None)
    if "error" in line:
        note = {**note, "error": read_as(str, line["error"], "error")}
    if "seed" in line:
        note = {**note, "seed": read_count(line["seed"], "seed") % 2**63}
    if line.get("info") is not None:
        note = {**note, "info": unspell(line["info"], marked=True)}
    more = None if _RICH_KEYS.isdisjoint(line) else _more(line)
    return StoredResult(value, started, finished, note, more, revision)


@functools.lru_cache(1024)
def _note(status: str, worker: str | None) -> Mapping[str, Any]:
    """Return a note that many results share, to save memory."""
    return {"status": status} if worker is None else {"status": status, "worker": worker}


def _more(line: Line) -> dict[str, Any]:
    more: dict[str, Any] = {k: read_number(line[k], k) for k in ("violation", "cost") if k in line}
    if more.get("cost", 0) < 0 or more.get("cost") == math.inf:
        raise ValueError(f"its cost is {more['cost']}")
    for kind in VECTORS:
        if items := read_as(dict, line.get(kind, {}), kind).items():
            more[kind] = {name: read_number(item, kind) for name, item in items}
    if "residuals" in line:
        more["residuals"] = _residuals(read_as(dict, line["residuals"], "residuals"))
    return more


def _residuals(data: Line) -> tuple[Shapes, FloatArray]:
    pairs = (read_as(list, pair, "shapes") for pair in read_as(list, data["shapes"], "shapes"))
    shapes = tuple(
        (name and read_as(str, name, "name"), tuple(read_count(n, "shape") for n in shape))
        for name, shape in pairs
    )
    row = np.frombuffer(base64.b64decode(read_as(str, data["data"], "data"), validate=True), "<f8")
    if not 0 < len(row) == min(size_of(shapes), MOST_KEPT):
        raise ValueError(f"it holds {len(row)} residuals, which does not fit their shapes")
    return shapes, row


def point_line(space: Space, point: KnownPoint) -> Line:
    """Return the keys that hold a point which the user gave."""
    line = {"params": space.to_json(point.params)}
    try:
        space.check_json(line["params"])
    except ValueError:
        line["off_space"] = True
    return line | ({"missed": spell(point.missed)} if point.missed else {})


def added_lines(
    space: Space,
    points: Sequence[KnownPoint],
    results: Results,
    fields: ResultFields,
    fidelity: Any,
) -> list[Line]:
    """Return the lines that add results. `fidelity` is None, or has one for each."""
    pairs = zip(points, known_keys(points, results, fields), strict=True)
    lines = [{"event": "add", **point_line(space, point), **own} for point, own in pairs]
    for line, own in zip(lines, () if fidelity is None else fidelity.tolist(), strict=False):
        line["fidelity"] = own
    return lines


def known_keys(points: Sequence[KnownPoint], results: Results, fields: ResultFields) -> list[Line]:
    """Like `result_keys`, for results that may lack one of their vectors' numbers, or all."""
    lines = result_keys(results, fields)
    for i, note in enumerate(results.notes or ()):
        if note.get("status") == "complete" and not points[i].counts:
            lines[i]["status"] = "complete"
    vectors = [own for kind, own in (results.vectors or {}).items() if kind in VECTORS]
    if vectors and results.violations is not None:
        has_none = np.isnan(np.hstack(vectors)).all(axis=1)
        for i in np.flatnonzero(has_none & ~np.isnan(results.violations)).tolist():
            lines[i] = {key: item for key, item in lines[i].items() if key not in VECTORS}
    return lines


def result_keys(results: Results, fields: ResultFields) -> list[Line]:
    """Return the keys that hold each result in a line."""
    n, names = len(results), fields.names or {}
    shared_call = n > 1 and results.started is not None
    numbers = {
        "violation": results.told_violations,
        "cost": results.costs() if shared_call else results.cost,
        "started": results.started,
        "finished": results.finished,
    }
    failures = failed(results.values, results.violations, fields.signs).tolist()
    lines = [{"value": spell(value)} for value in results.values.tolist()]
    for key, column in numbers.items():
        if column is not None:
            cells = [column] * n if type(column) is float else column.tolist()
            for line, cell in zip(lines, cells, strict=True):
                if cell != 0 if key == "violation" else cell == cell:
                    line[key] = spell(cell)
    vectors = dict(results.vectors or {})
    for line, kept in zip(lines, vectors.pop("residuals", ()), strict=False):
        if not np.isnan(kept).all():
            shapes = [[name, list(shape)] for name, shape in fields.shapes or ()]
            data = base64.b64encode(kept.astype("<f8").tobytes()).decode()
            line["residuals"] = {"shapes": shapes, "data": data}
    for kind, matrix in vectors.items():
        for line, row in zip(lines, spell(matrix), strict=True):
            line[kind] = dict(zip(names[kind], row, strict=True))
    for i, line in enumerate(lines):
        line |= results.notes[i] if results.notes else {}
        if line.get("status", "complete") == "complete":
            line["status"] = "failed" if failures[i] else "complete"
        if "info" in line:
            line["info"] = spell(line["info"], marked=True)
    return lines
