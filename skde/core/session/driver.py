"""Connects a session to the run loop, for `fit` and for searches."""

import contextlib
import math
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from skde.core.run.run import Run
from skde.core.run.whole_generations import Evaluate, is_suited, run_generations
from skde.core.session.session import Session
from skde.core.trial import Batch
from skde.execution import RunSettings
from skde.execution import run as run_loop
from skde.execution.protocols import Evaluator, Finished
from skde.results import Results


def drive(optimizer: Any, evaluator: Evaluator, settings: RunSettings) -> None:
    """Ask, evaluate and tell until the optimizer is done, or `settings` say to stop."""
    session: Session = optimizer.__skde_session__()
    config = session.config
    with contextlib.ExitStack() as stack:
        taken: set[int] = set()
        if session.journal is not None:
            stack.enter_context(session.journal.running_fit(session.alone))
            with session.turn(optimizer) as journal:
                taken = journal.taken()
                journal.claim(sorted(session.run.pending.by_id().keys() - taken))
        run = session.run
        run.halted, run.local_worker = None, f"{platform.node()}:{os.getpid()}"
        n_trials = min(config.budget, math.inf if config.noisy else config.space.size or math.inf)
        halted = run_loop(
            optimizer,
            evaluator,
            settings,
            window=None if run.parts.proposer is None else run.parts.proposer.max_pending,
            budget=None if config.fidelity or n_trials == math.inf else int(n_trials),
            store=_Store(session),
            elsewhere=taken,
            top_up=run.queue.mid_step and not (config.noisy or config.fidelity),
        )
    session.run.halted = halted or session.run.halted


class _Store:
    """A session as the loop's `Store`."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.on_disk = session.journal is not None

    def untold(self) -> Mapping[int, Any]:
        return self._session.untold()

    def store(self, finished: Sequence[Finished]) -> None:
        rows, journal = list(map(self._session.held.add, finished)), self._session.journal
        if journal is not None:
            journal.store([each.trial_id for each in finished], Results.join(rows), held=True)

    @contextlib.contextmanager
    def out_of_turn(self) -> Iterator[None]:
        self._session.defers_tells = True
        try:
            yield
        finally:
            self._session.defers_tells = False

    def note_call(self, started: Any, finished: Any, notes: Any = None) -> None:
        self._session.held.next_call = started, finished, notes

    def has_fast_path(self, optimizer: Any) -> bool:
        """It passes by the optimizer's methods, so a subclass's own versions rule it out."""
        run, cls = self._session.run, type(optimizer)
        if type(run) is not Run or not is_suited(run):
            return False
        methods = (cls.ask_batch, cls.tell_batch, getattr(cls.done, "fget", None))
        own = all(getattr(method, "__module__", "").startswith("skde.core") for method in methods)
        return own and vars(optimizer).keys().isdisjoint(("ask_batch", "tell_batch", "_adapt"))

    def run_generations(self, optimizer: Any, evaluate: Evaluate, vectorized: bool) -> Batch | None:
        assert isinstance(self._session.run, Run)
        return run_generations(self._session.run, optimizer, evaluate, vectorized)
