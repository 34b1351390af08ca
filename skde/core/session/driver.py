"""Connects a session to the run loop, for `fit` and for searches."""

import contextlib
import dataclasses
import math
import os
import platform
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skde.core.run.whole_generations import Evaluate, is_suited, run_generations
from skde.core.session.journalled import JournalSession
from skde.core.session.outage import FailureStreak, may_be_outage
from skde.core.session.session import Session
from skde.core.trial import Batch
from skde.execution import RunSettings
from skde.execution import run as run_loop
from skde.execution.protocols import Evaluator, Finished
from skde.journal import JournalError
from skde.results import Results

_METHODS = ("ask_batch", "tell", "tell_batch", "done")  # that the loop calls, and users override


def drive(
    optimizer: Any,
    evaluator: Evaluator,
    settings: RunSettings,
    *,
    exclusive_journal: bool = False,
    is_outage: Callable[[str], bool] = may_be_outage,
) -> None:
    """Ask, evaluate and tell until the optimizer is done, or `settings` say to stop.

    With `exclusive_journal`, no other fit may be running on the journal. `is_outage` says which
    errors may stop a run with a journal when they come in a streak.
    """
    session: Session = optimizer.__skde_session__()
    session.run.budget.halt(None)
    session.driven = True
    try:
        if isinstance(session, JournalSession):
            _drive_journal(optimizer, session, evaluator, settings, exclusive_journal, is_outage)
        else:
            _run_loop(optimizer, evaluator, settings, _Store(optimizer, session), ())
    finally:
        session.flush(optimizer)
        session.driven = False


def _drive_journal(
    optimizer: Any,
    session: JournalSession,
    evaluator: Evaluator,
    settings: RunSettings,
    exclusive_journal: bool,
    is_outage: Callable[[str], bool],
) -> None:
    """Also take over the trials of fits that have died, and watch for an outage."""
    journal, deadline = session.journal, time.monotonic() + (settings.max_time or math.inf)
    with journal.running_fit(exclusive_journal):
        with journal:
            session.commit(optimizer)
            elsewhere = _claim(session, by_hand_too=True)
        streak = FailureStreak(session, is_outage)
        session.streak = streak
        try:
            while elsewhere is not None:
                store = _Store(optimizer, session, streak)
                _run_loop(optimizer, evaluator, settings, store, elsewhere)
                with journal:
                    session.catch_up(optimizer)
                    goes_on = not session.run.budget.halted and time.monotonic() < deadline
                    elsewhere = _claim(session, by_hand_too=False) if goes_on else None
                if settings.max_time is not None:
                    left = max(deadline - time.monotonic(), 1e-9)
                    settings = dataclasses.replace(settings, max_time=left)
        finally:
            session.streak = None
        _finish(session, streak)


def retry_after_outage(optimizer: Any) -> None:
    """Let the trials be tried again that the last fit of the journal put down to an outage."""
    session = optimizer.__skde_session__()
    events = session.journal and session.journal.events
    if events and events.to_retry:
        session.retry(optimizer, events.to_retry, strict=False)


def _claim(session: JournalSession, by_hand_too: bool) -> set[int] | None:
    """Take over the pending trials that no running fit has, and return the others.

    Without `by_hand_too`, take only those of a fit that has died, or else return None.
    """
    journal, pending = session.journal, session.run.pending.by_id().keys()
    free = (pending & journal.pending.keys()) - journal.taken()
    if not by_hand_too:
        free = {i for i in free if journal.pending[i].fit not in (None, journal.fit)}
    journal.claim(sorted(free))
    return pending - free if free or by_hand_too else None


def _run_loop(
    optimizer: Any,
    evaluator: Evaluator,
    settings: RunSettings,
    store: "_Store",
    elsewhere: Collection[int],
) -> None:
    session: Session = optimizer.__skde_session__()
    run = session.run
    problem = run.problem
    run.record.local_worker = _local_worker()
    n_trials = min(run.budget.limit, math.inf if problem.noisy else run.space.size or math.inf)
    reason = run_loop(
        optimizer,
        evaluator,
        settings,
        window=lambda: session.run.points.window(),
        budget=None if problem.fidelity or n_trials == math.inf else int(n_trials),
        store=store,
        elsewhere=elsewhere,
        top_up=run.rest_of_batch(),
    )
    session.flush(optimizer)
    run.budget.halt(reason or run.budget.halted)


def _local_worker() -> str:
    return f"{platform.node()}:{os.getpid()}"


def _finish(session: JournalSession, streak: FailureStreak) -> None:
    if session.overtaken:
        raise JournalError(session.overtaken)
    to_retry = streak.to_retry()
    if streak.is_outage:
        session.run.budget.halt("failures")
    with session.journal:
        session.note_stop(to_retry)
    if to_retry and session.run.history.best_x is not None:
        warnings.warn(
            f"The last {len(to_retry)} trials all failed, which earlier results give no reason to "
            f"expect. The cause may lie outside them: {streak.error}. Once it is mended, run "
            "again: they will be tried again, at no cost to the budget.",
            RuntimeWarning,
            stacklevel=4,
        )


class _Store:
    """A session as the loop's `Store`."""

    def __init__(self, optimizer: Any, session: Any, streak: FailureStreak | None = None) -> None:
        self._optimizer, self._session, self._streak = optimizer, session, streak
        self.on_disk = session.journal is not None
        self._worker = [{"worker": _local_worker()}]
        cls, instance = type(optimizer), vars(optimizer)
        self.overridden = {name for name in (*_METHODS, "_adapt") if name in instance}
        for name in _METHODS:
            method = getattr(getattr(cls, name), "fget", getattr(cls, name))
            own = getattr(method, "__module__", "").startswith("skde.core")
            self.overridden |= set() if own and not hasattr(method, "__wrapped__") else {name}

    def untold(self) -> Mapping[int, Any]:
        return self._session.untold()

    def expect(self, ids: Iterable[int]) -> None:
        if self._streak is not None:
            self._session.run.pending.by_id()  # they will be told one by one
            self._streak.asked(ids)

    def store(self, finished: Sequence[Finished]) -> None:
        rows = list(map(self._session.held.add, finished))
        if self._session.fields.renamed:
            with self._session.journal:
                self._session.catch_up(self._optimizer)
        if self.on_disk:
            self._session.store([each.trial_id for each in finished], Results.join(rows), held=True)

    def tell(self, optimizer: Any, ids: list[int], values: list[Any]) -> None:
        """A subclass's own `tell`, or else its `tell_batch`, sees each result on every backend."""
        if "tell" in self.overridden or (len(ids) == 1 and "tell_batch" not in self.overridden):
            for trial_id, value in zip(ids, values, strict=True):
                optimizer.tell(trial_id, value)
        elif "tell_batch" in self.overridden:
            plain = all(type(value) is float for value in values)
            optimizer.tell_batch(
                self._session.run.batch(ids), np.array(values) if plain else values
            )
        else:
            optimizer.tell_batch(ids, values)

    def interruption(self) -> str | None:
        if self._streak is None:
            return None
        return "revised" if self._session.overtaken else "failures" * self._streak.is_outage or None

    @contextlib.contextmanager
    def out_of_turn(self) -> Iterator[None]:
        self._session.defers_tells = True
        try:
            yield
        finally:
            self._session.defers_tells = False

    def note_call(self, started: Any, finished: Any, notes: Any = None) -> None:
        if self.on_disk:  # otherwise the table fills the name in when it is read
            notes = [self._worker[0] | notes[0]] if notes else self._worker
        self._session.held.next_call = started, finished, notes

    def has_fast_path(self) -> bool:
        return not self.overridden and is_suited(self._session.run)

    def run_generations(self, optimizer: Any, evaluate: Evaluate, vectorized: bool) -> Batch | None:
        return run_generations(self._session.run, optimizer, evaluate, vectorized)
