"""Turns stored trials into `Trials`, as the problem now stands. No verdict is read back."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skde._typing import BoolArray, Params
from skde.journal.events import Events, Moment
from skde.journal.revisions import Revision
from skde.journal.stored import StoredPoint, StoredResult, StoredTrial
from skde.problem.carrying import carry
from skde.problem.changes import Change, read_otherwise, same_loss, same_series
from skde.problem.definition import KnownPoint, Problem
from skde.results import ResultFields, Results
from skde.results.residuals import MOST_KEPT, size_of
from skde.results.trials import FAILURES, PENDING, WITHDRAWN, Trials
from skde.results.vectors import VECTORS


class Comparison(NamedTuple):
    """A problem beside the latest revision of a journal.

    Attributes
    ----------
    problem : Problem
        With what it leaves open taken from the journal.
    missed : dict of int to float
        By how much stored points miss its cheap constraints.
    revision : int
        The number that it has, or will have once it is recorded.
    is_recorded : bool
        Whether the journal says all of this already.
    """

    problem: Problem
    changes: list[Change]
    missed: dict[int, float]
    revision: int
    is_recorded: bool

    @classmethod
    def latest(cls, events: Events) -> "Comparison":
        """Return the journal's own latest problem."""
        return cls(events.revision.problem, [], events.missed, events.revision.number, True)


def known_point(problem: Problem, stored: StoredPoint) -> KnownPoint:
    """Return a stored point in the problem's space, or raise `CannotCarry`."""
    if _is_at_home(problem, stored) and problem.space.named:
        return problem.locate(problem.space.from_json(stored.params))
    return carry(problem, stored.params, stored.off_space)


def _is_at_home(problem: Problem, stored: StoredPoint) -> bool:
    return stored.revision.problem.space is problem.space and not stored.off_space


def judge_trials(
    events: Events, moment: Moment, now: Comparison, fields: ResultFields, locate: bool = True
) -> tuple[Trials, Sequence[Params]]:
    """Return the trials that a journal held at a moment, and their parameters.

    Without `locate`, named points have no coordinates, and may keep their JSON form.
    """
    stored, unfinished = events.stored_at(moment), moment.unfinished
    problem, missed, revision = now.problem, now.missed, now.revision
    x, params, counts = _points([trial.point for trial in stored], problem, locate)
    states = [(unfinished[t.id] or PENDING) if t.id in unfinished else t.state for t in stored]
    raw = [state or trial.result for trial, state in zip(stored, states, strict=True)]
    results, whole = judge_results(raw, problem, fields)
    counts &= whole & np.array([state != WITHDRAWN for state in states], bool)
    trials = Trials(np.array([trial.id for trial in stored], np.int64), x, results, None, counts)
    told = [*(events.told or ()), *events.pending]
    places = {trial_id: place for place, trial_id in enumerate(told)}
    trials.told = np.array([places[trial.id] for trial in stored], np.int64)
    if missed:
        results.add_violations([0.0 if t.id in unfinished else missed.get(t.id, 0) for t in stored])
    if problem.top is not None:
        trials.fidelity = np.array([trial.fidelity for trial in stored], np.float64)
        counts &= trials.fidelity <= problem.top
    if revision:
        numbers = [revision if t.id in unfinished else t.ran_under for t in stored]
        trials.revision = np.array(numbers, np.int64)
    return trials, params


def judge_former(
    former: list[StoredTrial], problem: Problem, fields: ResultFields
) -> tuple[Trials, Sequence[Params]]:
    """Return results that have since been replaced, and their parameters."""
    x, params, counts = _points([trial.point for trial in former], problem, locate=True)
    results, whole = judge_results([trial.result for trial in former], problem, fields)
    fidelity = None if problem.top is None else np.array([t.fidelity for t in former], np.float64)
    return Trials(np.array([t.id for t in former]), x, results, fidelity, counts & whole), params


def _points(
    stored: list[StoredPoint], problem: Problem, locate: bool
) -> tuple[Any, Any, BoolArray]:
    space, n = problem.space, len(stored)
    unconstrained = dataclasses.replace(problem, constraints=None)
    moved = {
        row: carry(unconstrained, point.params, point.off_space)
        for row, point in enumerate(stored)
        if not _is_at_home(problem, point)
    }
    params = [moved[row].params if row in moved else p.params for row, p in enumerate(stored)]
    if not space.named:
        x = np.array(params, np.float64).reshape(n, space.n_dims)
        inside: Any = ((space.low <= x) & (x <= space.high)).all(axis=1)
        return x, x, inside | (not problem.bounded)
    x, counts = np.zeros((n, space.n_dims)), np.ones(n, bool)
    for row in range(n) if locate else moved:
        if row in moved:
            x[row], counts[row] = moved[row].x, moved[row].counts
        else:
            x[row], params[row] = space.locate(space.from_json(params[row]))
    return x, params, counts


def judge_results(
    stored: Sequence[Any], problem: Problem, fields: ResultFields
) -> tuple[Results, BoolArray]:
    """Return the results, and which of them have every output that is needed.

    In place of a `StoredResult` there may be the state of a trial that has none.
    """
    n, nothing = len(stored), _nothing(problem)
    rows, whole, readers = list(stored), np.ones(n, bool), dict[Revision, _Rereading | None]()
    for i, raw in enumerate(rows):
        if type(raw) is str:
            rows[i] = nothing._replace(note={"status": raw})
            continue
        if raw.revision not in readers:
            readers[raw.revision] = _Rereading.if_needed(raw.revision.problem, problem)
        if (reader := readers[raw.revision]) is not None:
            rows[i], whole[i] = reader.result(raw)
    values, started, finished, notes, more, _ = zip(*rows, strict=True) if n else [()] * 6
    shape = (n,) if len(problem.signs) == 1 else (n, len(problem.signs))
    results = Results(np.array(values, np.float64).reshape(shape), notes=list(notes))
    if any(time == time for time in started):
        results.started, results.finished = np.array(started), np.array(finished)
    if any(more):
        _attach(results, [each or {} for each in more], fields)
        unknown = np.isnan(results.values.reshape(n, -1)).any(axis=1)
        unknown |= results.violations is not None and np.isnan(results.violations)
        whole[[i for i in np.flatnonzero(unknown) if notes[i]["status"] == "complete"]] = False
    if not whole.all():
        results.add_violations(np.where(whole, 0.0, math.nan))
    return results, whole


def _nothing(problem: Problem) -> StoredResult:
    value = math.nan if len(problem.signs) == 1 else [math.nan] * len(problem.signs)
    return StoredResult(value, math.nan, math.nan, {}, None, Revision(problem))


def _attach(results: Results, more: list[dict[str, Any]], fields: ResultFields) -> None:
    if any("cost" in each for each in more):
        results.cost = np.array([each.get("cost", math.nan) for each in more])
    if any("violation" in each for each in more):
        told = np.array([each.get("violation", 0.0) for each in more])
        results.violations = results.told_violations = told
    _attach_residuals(results, more, fields)
    # A result that was added, or that failed, may lack the vectors that the others have.
    rows = [i for i, each in enumerate(more) if not VECTORS.keys().isdisjoint(each)]
    if not rows:
        return
    own, vectors = Results(results.values[rows]), {}
    for kind in VECTORS:
        names = tuple(more[rows[0]].get(kind, ()))
        vectors[kind] = names, np.array([[more[i][kind][name] for name in names] for i in rows])
    fields.attach(own, vectors, True, "a stored result")
    results.vectors, missed = results.vectors or {}, np.zeros(len(results))
    for kind, matrix in (own.vectors or {}).items():
        results.vectors[kind] = np.full((len(results), matrix.shape[1]), math.nan)
        results.vectors[kind][rows] = matrix
    missed[rows] = own.violations
    results.add_violations(missed)


def _attach_residuals(results: Results, more: list[dict[str, Any]], fields: ResultFields) -> None:
    """Those of other shapes than the latest are left out."""
    if kept := {i: each["residuals"] for i, each in enumerate(more) if "residuals" in each}:
        fields.shapes = fields.shapes or kept[max(kept)][0]
        matrix = np.full((len(more), min(size_of(fields.shapes), MOST_KEPT)), math.nan)
        for i, (shapes, row) in kept.items():
            if shapes == fields.shapes:
                matrix[i] = row
        results.vectors = {"residuals": matrix}


class _Rereading:
    """Makes a result of an earlier revision again from its raw outputs."""

    def __init__(self, before: Problem, now: Problem, mended: list[str]) -> None:
        self._before, self._now, self._mended = before, now, mended
        self._nothing, self._same_series = _nothing(now), same_series(before, now)

    @classmethod
    def if_needed(cls, before: Problem, now: Problem) -> "_Rereading | None":
        """Return None if the results of `before` stand as they are."""
        mended = read_otherwise(before, now)
        same = before.signs == now.signs and now.goals in (None, before.goals) and not mended
        same = same and now.reported in (None, before.reported) and same_loss(before, now)
        return None if same else cls(before, now, mended)

    def result(self, raw: StoredResult) -> tuple[StoredResult, bool]:
        """Return the result as it now stands, and whether it has every output that is needed."""
        goals, info = self._now.goals, raw.note.get("info")
        more = {key: item for key, item in (raw.more or {}).items() if key not in VECTORS}
        if not self._same_series:
            more.pop("residuals", None)
        if raw.note["status"] in FAILURES:
            return raw._replace(value=self._nothing.value, more=more), True
        if "residuals" in more and not same_loss(self._before, self._now):
            shapes, row = more["residuals"]
            if size_of(shapes) > MOST_KEPT:  # a sketch holds the old loss
                more.pop("residuals")
                return raw._replace(value=math.nan, more=more), False
            raw = raw._replace(value=float(self._now.loss.values(row[None])[0]))
        if goals is None:
            return self._renamed(raw, more)
        known = info if isinstance(info, dict) else {}
        outputs = {name: item for name, item in known.items() if name not in self._mended}
        numbers = {name: item for name, item in outputs.items() if type(item) in (int, float)}
        made = goals.result(dict.fromkeys(goals.needed, math.nan) | numbers)
        vectors = {kind: getattr(made, kind) for kind in VECTORS if getattr(made, kind)}
        whole = all(numbers.get(name, math.nan) == numbers.get(name) for name in goals.needed)
        if goals.series:
            whole &= self._same_series
            made.value = raw.value if self._same_series else math.nan
        elif not whole and self._before.goals is None and self._has_form(raw, vectors):
            return raw, True  # it was told as a `Result`, with no word on the outputs
        note = {**raw.note, "info": outputs} if known else raw.note
        return raw._replace(value=made.value, note=note, more=more | vectors), whole

    def _renamed(self, raw: StoredResult, more: dict[str, Any]) -> tuple[StoredResult, bool]:
        """Keep the constraints that the objective still reports. It may lack others."""
        if (reported := self._now.reported) is None:
            return raw, True
        given = {kind: (raw.more or {}).get(kind, {}) for kind in VECTORS}
        for kind, names in reported.items():
            more |= (
                {kind: {name: given[kind].get(name, math.nan) for name in names}} if names else {}
            )
        whole = all(given[kind].keys() >= set(names) for kind, names in reported.items())
        return raw._replace(more=more), whole

    def _has_form(self, raw: StoredResult, vectors: dict[str, Any]) -> bool:
        own = raw.more or {}
        alike = all(own.get(kind, {}).keys() == vectors.get(kind, {}).keys() for kind in VECTORS)
        return alike and len(self._before.signs) == len(self._now.signs)
