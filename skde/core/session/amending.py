"""Corrections and retries: which are possible, and what they make of the trials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skde._typing import Params
from skde.core.run.run import Run, with_missed
from skde.problem.definition import KnownPoint
from skde.results import Results
from skde.results.trials import FAILURES, PENDING, RETRY, WITHDRAWN, Trials, own_id


class Correction(NamedTuple):
    """What takes the place of one result.

    Attributes
    ----------
    results : Results or None
        None withdraws it. Once checked, a row whose status is `WITHDRAWN` or `RETRY` has no result.
    point : KnownPoint or None
        Where it was really run, if that was wrong too.
    given : bool
        Whether the program's own call of `add_result` has changed.
    moved : bool
        Once checked, whether `point` is new.
    """

    id: int
    results: Results | None
    point: KnownPoint | None = None
    given: bool = False
    moved: bool = False

    @property
    def state(self) -> str | None:
        """The status that is noted of it, if any."""
        notes = self.results and self.results.notes
        return notes[0].get("status") if notes else None


def name_of(trial_id: int) -> str:
    """Return what an error calls a trial or an added result."""
    return f"Trial {trial_id}" if trial_id >= 0 else f"Added result {own_id(trial_id)}"


def row_of(trials: Trials, trial_id: int, run: Run) -> int:
    """Return the row of a trial, or refuse an id that has none."""
    row = int(np.searchsorted(trials.ids, trial_id))
    if row < len(trials) and trials.ids[row] == trial_id:
        return row
    if 0 <= trial_id < run.pending.n_asked:
        raise ValueError(f"Trial {trial_id} has left the table. Only a journal keeps every trial.")
    raise ValueError(
        f"{name_of(trial_id)} is unknown. There are {run.pending.n_asked} trials, numbered from 0, "
        f"and {run.n_added} added results, numbered down from -1."
    )


def check_corrections(
    trials: Trials, params: Sequence[Params], corrections: Sequence[Correction], run: Run
) -> list[Correction]:
    """Return the corrections with their points, and the old results' workers, seeds and times."""
    states, old, checked = trials.states(run.fields.signs), trials.results, []
    for correction in corrections:
        row = row_of(trials, correction.id, run)
        if states[row] in (PENDING, RETRY):
            raise ValueError(f"Trial {correction.id} has no result to correct. Use tell.")
        if correction.results is None:
            results = run.fields.nothing(1, WITHDRAWN)
        else:
            results = correction.results[:]
            if old.started is not None and old.started[row] == old.started[row]:
                results.started, results.finished = old.started[[row]], old.finished[[row]]
            noted = old.notes[row] if old.notes else {}
            if kept := {key: noted[key] for key in ("worker", "seed") if key in noted}:
                results.annotate([kept])
        point = correction.point or _point(trials, params, row, run)
        moved = correction.point is not None
        checked.append(correction._replace(results=results, point=point, moved=moved))
    return checked


def check_retries(
    trials: Trials, params: Sequence[Params], ids: Sequence[int] | None, run: Run, strict: bool
) -> list[Correction]:
    """Return what marks these trials, or with None all failed ones, as to be tried again."""
    states, retries = trials.states(run.fields.signs), []
    failed = trials.ids[np.isin(states.astype(str), FAILURES) & (trials.ids >= 0)].tolist()
    for trial_id in failed if ids is None else dict.fromkeys(ids):
        row = row_of(trials, trial_id, run)
        point, fault = _point(trials, params, row, run), None
        if trial_id < 0 or states[row] not in (*FAILURES, WITHDRAWN, RETRY):
            state = "no trial" if trial_id < 0 else states[row]
            fault = f"is {state}, and only a trial that failed or is withdrawn can be tried again"
        elif point.missed or not point.counts:
            fault = "is ruled out by the bounds or the constraints as they are now"
        if fault and strict and ids is not None:
            raise ValueError(f"{name_of(trial_id)} {fault}.")
        if not fault and states[row] != RETRY:
            retries.append(Correction(trial_id, run.fields.nothing(1, RETRY), point))
    return retries


def _point(trials: Trials, params: Sequence[Params], row: int, run: Run) -> KnownPoint:
    if not np.isfinite(trials.x[row]).all():
        return KnownPoint(trials.x[row], params[row], False)
    try:
        counted = trials.counts is None or bool(trials.counts[row])
        return run.problem.place(params[row], counted)._replace(x=trials.x[row])
    except ValueError:  # it has a name that the space has lost
        return KnownPoint(trials.x[row], params[row], False)


def apply(
    trials: Trials, params: Sequence[Params], changes: Sequence[Correction]
) -> tuple[Trials, Sequence[Params]]:
    """Return the trials and their parameters, with checked changes in place of the old rows."""
    parts, order, params = [trials], np.arange(len(trials)), list(params)
    for change in changes:
        assert change.results is not None
        assert change.point is not None
        row = int(np.searchsorted(trials.ids, change.id))
        new = trials[row : row + 1]
        new.x, new.counts = change.point.x[None], change.point.counts and change.state != WITHDRAWN
        new.results = with_missed(change.results, [change.point])
        order[row], params[row] = len(trials) + len(parts) - 1, change.point.params
        parts.append(new)
    changed = Trials.join(parts)[order]
    changed.told = trials.told
    return changed, params
