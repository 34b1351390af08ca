"""Bringing a run to where its journal ends."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray, Params
from skde.core.hooks import Algorithm
from skde.core.journal.lines import Contents, StoredTrial
from skde.core.journal.writer import Journal
from skde.core.run import Run
from skde.space.text import stable_text


class Given(NamedTuple):
    """One of the user's points: enqueued, or with a value an added result."""

    x: FloatArray
    params: Params
    value: float | None = None
    violation: float = 0.0


def give(algorithm: Algorithm, run: Run, journal: Journal | None, given: Given) -> None:
    """Hand one of the user's points to the run, unless the journal's replay already has."""
    x, params, value, violation = given
    constraints = run.plan.constraints
    cheap = 0.0 if value is None or constraints is None else constraints.violation(params)
    if journal is not None:
        stored = StoredTrial(run.space.to_json(params), 0, value, violation)
        if not journal.give(stored):
            return
    if value is None:
        run.supply.enqueued.append(run.supply.given(x, params))
    else:
        run.add(algorithm, run.supply.given(x, params), value, max(violation, 0.0) + cheap)


def resume(
    algorithm: Any,
    journal: Journal,
    run: Run,
    seed: int | None,
    begin: Callable[[int], Run],
    hold: bool,
) -> Run:
    """Return the run as it stood when the journal ended, or else one that knows its results.

    `run` is new, from the user's `seed` if there is one, and `begin` makes another. With `hold`,
    results that were stored ahead of their turn are left for the run loop to tell.
    """
    contents = journal.contents
    if contents.header is None:
        journal.begin(_describe(algorithm), run.seed)
        return run
    if seed is None:
        run = begin(contents.seed)
    if not _replay(algorithm, run, contents):
        run = begin(run.seed)
        contents.tell_all()
        _absorb(algorithm, run, contents, contents.events)
        journal.restart(_describe(algorithm), run.seed)
    if not hold:
        for trial_id, value in journal.untold().items():
            journal.telling([trial_id], [value], None)
            _tell(algorithm, run, trial_id, contents.trials[trial_id])
        journal.forget()
    return run


def _replay(algorithm: Algorithm, run: Run, contents: Contents) -> bool:
    """Repeat the events since the last restart. False if the run asks for something else."""
    events = contents.events
    start = max((i + 1 for i, (event, _) in enumerate(events) if event == "restart"), default=0)
    _absorb(algorithm, run, contents, events[:start])
    for event, subject in events[start:]:
        if event == "tell":
            _tell(algorithm, run, subject, contents.trials[subject])
        elif event != "ask":
            give(algorithm, run, None, _restore(run, subject))
        elif run.ask_one(algorithm) is None:
            return False
        else:
            brood, row, _ = run.ledger.singles[subject]
            params = run.space.to_json(run.params_of(subject, brood.x[row]))
            if params != contents.trials[subject].params:
                return False
    return True


def _absorb(
    algorithm: Algorithm, run: Run, contents: Contents, events: Sequence[tuple[str, Any]]
) -> None:
    """Take in trials that the run would not have asked for. They count against its budget."""
    waiting: list[StoredTrial] = []
    for event, subject in events:
        if event == "ask":
            trial = contents.trials[subject]
            if waiting:
                waiting = [point for point in waiting if point.params != trial.params]
            run.adopt(run.supply.given(*_restore(run, trial)[:2]))
        elif event == "tell":
            _tell(algorithm, run, subject, contents.trials[subject])
        elif event == "enqueue":
            waiting.append(subject)
        elif event == "add":
            give(algorithm, run, None, _restore(run, subject))
    for point in waiting:
        give(algorithm, run, None, _restore(run, point))


def _tell(algorithm: Algorithm, run: Run, trial_id: int, trial: StoredTrial) -> None:
    violations = np.array([trial.violation]) if trial.violation else None
    run.tell_many(algorithm, [trial_id], np.array([trial.value]), violations)


def _restore(run: Run, stored: StoredTrial) -> Given:
    params = run.space.from_json(stored.params)
    x = run.space.encode(params, bounded=False)
    if run.plan.boundary is not None:  # the earlier run may have had no bounds
        x = np.clip(x, run.space.low, run.space.high)
    return Given(x, params, stored.value, stored.violation)


def _describe(algorithm: Any) -> dict[str, Any]:
    """Note the algorithm for the reader. Replay does not depend on it."""
    arguments = algorithm.get_params(deep=False)
    for name in ("space", "journal", "random_state"):
        del arguments[name]
    plain = (bool, int, float, str, type(None))
    return {
        "name": type(algorithm).__name__,
        "arguments": {
            name: value if type(value) in plain else stable_text(value)
            for name, value in arguments.items()
        },
    }
