"""Compares a problem with a journal's, and says whether the stored results can go on under it."""

from pathlib import Path

from skde.journal.events import Events
from skde.journal.format import JournalError, canonical
from skde.journal.judging import Comparison, known_point
from skde.journal.revisions import settings_of
from skde.journal.stored import StoredTrial
from skde.problem.carrying import CannotCarry
from skde.problem.changes import Change, Permission, changes_between, listed
from skde.problem.definition import Problem


def find_changes(events: Events, problem: Problem) -> list[Change]:
    """Return how a problem differs from the journal's. A program that never worked may change."""
    before = events.revision.problem
    changes = changes_between(before, problem.following(before))
    if problem.program is None or not changes or has_success(events.stored_at(events.now())):
        return changes
    mending = ("program", "outputs")
    return [c._replace(permission=Permission.FREE) if c.topic in mending else c for c in changes]


def has_success(every: list[StoredTrial]) -> bool:
    """Whether any of these has a result that is not a failure."""
    return any(trial.details.get("status") in ("complete", "raced_out") for trial in every)


def compare(path: Path, events: Events, problem: Problem, allow_changes: bool) -> Comparison:
    """Return the comparison, or raise a `JournalError` that lists the changes."""
    latest, changes = events.revision, find_changes(events, problem)
    problem = problem.following(latest.problem)
    if strict := [change for change in changes if change.permission]:
        start = (
            f"The journal {path} is from another problem, by its line {latest.line}. What differs: "
            f"{', '.join(dict.fromkeys(change.topic for change in strict))}. That is: "
            f"{listed(strict)}."
        )
        if never := [change for change in strict if change.permission is Permission.NEVER]:
            raise JournalError(
                f"{start} Its results cannot go on if {listed(never)}. Restore that, or give this "
                "run another journal, with warm_start_from to learn from this one."
            )
        if not allow_changes:
            raise JournalError(
                f"{start} Restore it, give this run another journal, or go on with "
                "allow_changes=True (in the command, --allow-changes)."
            )
    try:
        missed = _missed(events, problem, any(change.topic == "space" for change in changes))
    except CannotCarry as error:
        cause = f"The results in {path} cannot go on under this problem, by its line {latest.line}"
        raise JournalError(f"{cause}. {error}") from None
    if not changes and (missed != events.missed or _stopped_under_others(events, problem)):
        changes.append(Change("constraints", "the constraints changed", Permission.FREE))
    recorded = canonical(settings_of(problem)) == canonical(settings_of(latest.problem))
    number = latest.number + bool(changes and (events.n_asked or events.added))
    return Comparison(problem, changes, missed, number, recorded and not changes)


def _stopped_under_others(events: Events, problem: Problem) -> bool:
    """Whether the cheap constraints have changed. If they were relaxed, no trial shows it."""
    if events.stopped_under is None:
        return False
    return problem.constraints is None or problem.constraints.sample != events.stopped_under


def _missed(events: Events, problem: Problem, check_all: bool) -> dict[int, float]:
    if problem.constraints is None and not check_all:
        return {}
    every = events.stored_at(events.now())
    amounts = ((trial.id, known_point(problem, trial.point).missed) for trial in every)
    return {trial_id: amount for trial_id, amount in amounts if amount}
