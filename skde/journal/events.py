"""What the lines after the header mean, and how results are written in them."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skde._typing import Params
from skde.journal.format import read_as, read_count, read_number, spell, unspell
from skde.results import Result, ResultFields, Results
from skde.results.batch import failed
from skde.space import Space

_STATUSES = ("complete", "failed", "timeout", "raced_out")
_VECTORS = ("constraints", "equalities")
_RICH_KEYS = frozenset((*_VECTORS, "violation", "info", "cost"))


@dataclass(slots=True, eq=False)
class StoredTrial:
    """What a journal holds of one trial, or of one of the user's points.

    Attributes
    ----------
    params : list or dict
        In their JSON form.
    point : ndarray or dict
        The same as the objective gets them. None for a trial that this process asked.
    fit : str or None
        The name of the fit that is to evaluate it.
    parts : dict of int to dict
        Its finished parts, such as folds.
    part_lines : dict of int to int
        The line that each of them stands in.
    """

    id: int
    params: Any
    point: Params
    n_told_before: int = 0
    fidelity: Any = None
    seed: int | None = None
    fit: str | None = None
    results: Results | None = None
    parts: dict[int, Any] = field(default_factory=dict)
    part_lines: dict[int, int] = field(default_factory=dict)

    @property
    def value(self) -> Any:
        """Its value, or None while it has no result."""
        return None if self.results is None else self.results.values[0].tolist()

    @property
    def violation(self) -> float:
        """Its violation."""
        violations = None if self.results is None else self.results.violations
        return 0.0 if violations is None else float(violations[0])

    @property
    def details(self) -> dict[str, Any]:
        """Those of ``status``, ``worker``, ``started``, ``finished`` and ``error`` that it has."""
        results = self.results
        if results is None or results.notes is None:
            return {}
        timed = results.started is not None
        times = {"started": results.started, "finished": results.finished} if timed else {}
        return {**results.notes[0], **times}


class Event(NamedTuple):
    """What happened: "ask", "result", "tell", "enqueue", "add" or "restart"."""

    kind: str
    trial: Any  # a StoredTrial, except for "restart"


class Events:
    """Follows the lines of a journal, and remembers only the trials that are not yet told.

    With `judged`, a violation is the one that was stored. Otherwise `fields` works it out anew.
    """

    def __init__(
        self, space: Space, fields: ResultFields, seed: int, version: int, judged: bool
    ) -> None:
        self.space, self.fields, self.seed, self.version = space, fields, seed, version
        self.n_asked = self.n_told = self.n_added = 0
        self.pending: dict[int, StoredTrial] = {}
        self.high: float | None = None  # the highest fidelity, if the run has any
        self.notes: dict[str, Any] = {}  # the last of each name
        self._judged = judged

    def take(self, line: Any, number: int) -> Iterator[Event]:
        """Take in one line. Raises a ValueError or KeyError for anything that makes no sense."""
        read_as(dict, line, "content")
        event = line["event"]
        for trial_id in read_as(list, line["after"], "after") if "after" in line else ():
            yield self._tell(trial_id)
        if event == "ask":
            if read_count(line["id"], "id") != self.n_asked:
                raise ValueError(f"trial {self.n_asked} should be next, not {line['id']}")
            trial = self.pending[self.n_asked] = self._point(self.n_asked, line)
            trial.fit = read_as(str, line["fit"], "fit") if "fit" in line else None
            trial.seed = read_count(line["seed"], "seed") % 2**63 if "seed" in line else None
            if self.high is not None:
                trial.fidelity = line["fidelity"]
                if not 0 < read_number(trial.fidelity, "fidelity") <= self.high:
                    raise ValueError(f"its fidelity is not above 0 and at most {self.high}")
            self.n_asked += 1
            yield Event(event, trial)
        elif event == "result":
            trial = self._awaited(line["id"])
            trial.results = self._results(line)
            yield Event(event, trial)
            if not read_as(bool, line.get("held", False), "held"):
                yield self._tell(trial.id)
        elif event == "tell":
            for trial_id in read_as(list, line["ids"], "ids"):
                yield self._tell(trial_id)
        elif event == "part":
            data = unspell(read_as(dict, line["data"], "data"))
            trial_id, part = self._asked(line["id"]), read_count(line["part"], "part")
            if trial_id in self.pending:
                self.pending[trial_id].parts[part] = data
                self.pending[trial_id].part_lines[part] = number
        elif event == "claim":
            for trial_id in read_as(list, line["ids"], "ids"):
                self._awaited(trial_id, stored=None).fit = read_as(str, line["fit"], "fit")
        elif event == "note":
            self.notes[read_as(str, line["name"], "name")] = line["data"]
        elif event == "enqueue":
            yield Event(event, self._point(-1, line))
        elif event == "add":
            trial = self._point(-1 - self.n_added, line)
            trial.results = self._results(line)
            trial.fidelity = self.high
            self.n_added += 1
            yield Event(event, trial)
        elif event == "restart":
            self.seed = read_count(line["seed"], "seed")
            for trial_id in [i for i, trial in self.pending.items() if trial.results is not None]:
                yield self._tell(trial_id)
            yield Event(event, None)
        elif line.get("skippable") is not True:
            raise ValueError(f"there is no event {event!r:.40}")

    def take_own(self, line: dict[str, Any], results: Results | None) -> None:
        """Take in an "ask" or a "result" that this process wrote, and so need not check."""
        trial_id = line["id"]
        if line["event"] == "ask":
            trial = StoredTrial(trial_id, line["params"], None, self.n_told, fit=line.get("fit"))
            self.pending[trial_id], self.n_asked = trial, trial_id + 1
        elif "held" in line:
            self.pending[trial_id].results = results
        else:
            del self.pending[trial_id]
            self.n_told += 1

    def _point(self, trial_id: int, line: dict[str, Any]) -> StoredTrial:
        point = self.space.from_json(line["params"])
        return StoredTrial(trial_id, self.space.to_json(point), point, self.n_told)

    def _asked(self, data: Any) -> int:
        if (trial_id := read_count(data, "id")) >= self.n_asked:
            raise ValueError(f"trial {trial_id} was never asked")
        return trial_id

    def _awaited(self, data: Any, stored: bool | None = False) -> StoredTrial:
        """Return a trial that is not yet told, and whose result is `stored` or is not."""
        trial = self.pending.get(trial_id := self._asked(data))
        if trial is None or (stored is False and trial.results is not None):
            raise ValueError(f"trial {trial_id} has a result already")
        if stored and trial.results is None:
            raise ValueError(f"trial {trial_id} is told before it has a result")
        return trial

    def _tell(self, data: Any) -> Event:
        self.n_told += 1
        return Event("tell", self.pending.pop(self._awaited(data, stored=True).id))

    def _results(self, line: dict[str, Any]) -> Results:
        if len(self.fields.signs) == 1 and _RICH_KEYS.isdisjoint(line):
            results = Results(np.array([read_number(line["value"], "value")]))
        else:
            results = self._rich_results(line)
        if "started" in line or "finished" in line:
            results.started = read_number(line["started"], "started")
            results.finished = read_number(line["finished"], "finished")
        if (status := line.get("status", "complete")) not in _STATUSES:
            raise ValueError(f"there is no status {status!r:.40}")
        note = {"status": sys.intern(status), **(results.notes[0] if results.notes else {})}
        for key in ("worker", "error"):
            if key in line:
                note[key] = sys.intern(read_as(str, line[key], key))
        results.notes = [note]
        return results

    def _rich_results(self, line: dict[str, Any]) -> Results:
        several = len(self.fields.signs) > 1
        stored = read_as(list, line["value"], "value") if several else [line["value"]]
        values = [read_number(item, "value") for item in stored]
        result = Result(values if several else values[0])
        for key in _VECTORS:
            if key in line:
                items = read_as(dict, line[key], key).items()
                setattr(result, key, {name: read_number(item, key) for name, item in items})
        if "info" in line:
            result.info = unspell(line["info"], marked=True)
        if "cost" in line:
            result.cost = read_number(line["cost"], "cost")
        told = read_number(line["violation"], "violation") if "violation" in line else 0.0
        results = self.fields.one(result, told, earlier=True)
        if self._judged and "total_violation" in line:
            results.violations = np.array([read_number(line["total_violation"], "violation")])
        return results


def result_keys(results: Results, fields: ResultFields) -> list[dict[str, Any]]:
    """Return the keys that hold each result in a line."""
    n, names = len(results), fields.names or {}

    def listed(column: Any, missing: Any = math.nan) -> list[Any]:
        if column is None or type(column) is float:
            return [missing if column is None else column] * n
        return column.tolist()

    shared_call = n > 1 and results.started is not None
    numbers = {
        "cost": listed(results.costs() if shared_call else results.cost),
        "started": listed(results.started),
        "finished": listed(results.finished),
    }
    told, totals = listed(results.told_violations, 0.0), listed(results.violations)
    vectors = {key: spell(m) for key in _VECTORS if (m := getattr(results, key)) is not None}
    failures = failed(results.values, results.violations, fields.signs).tolist()
    lines = []
    for i, value in enumerate(results.values.tolist()):
        line = {"value": spell(value)}
        if told[i] != 0:
            line["violation"] = spell(told[i])
        for key, rows in vectors.items():
            line[key] = dict(zip(names[key], rows[i], strict=True))
        if vectors:
            line["total_violation"] = spell(totals[i])
        line |= {key: column[i] for key, column in numbers.items() if not math.isnan(column[i])}
        line |= results.notes[i] if results.notes else {}
        if line.get("status", "complete") == "complete":
            line["status"] = "failed" if failures[i] else "complete"
        if "info" in line:
            line["info"] = spell(line["info"], marked=True)
        lines.append(line)
    return lines
