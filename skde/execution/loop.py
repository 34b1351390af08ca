"""The run loop: decides when to ask and in what order to tell."""

import contextlib
import itertools
import math
from collections import deque
from collections.abc import Callable, Collection, Sequence
from typing import Any

from skde.execution.backends.base import Backend, ClusterBackend
from skde.execution.dispatch import Dispatcher
from skde.execution.interrupts import InterruptGuard
from skde.execution.objective import ObjectiveEvaluator
from skde.execution.progress import IdleWatch, Watch
from skde.execution.protocols import (
    AskTell,
    BatchLike,
    Evaluator,
    Finished,
    Outcome,
    Store,
    Task,
    TrialLike,
)
from skde.execution.settings import RunSettings
from skde.execution.trials import TrialList, note_params
from skde.results import ResultError


class Loop:
    """One run, in one of three modes: asynchronous, a sliding window, or whole generations."""

    def __init__(
        self,
        optimizer: AskTell,
        evaluator: Evaluator,
        backend: Backend,
        guard: InterruptGuard,
        watch: Watch,
        store: Store | None,
        settings: RunSettings,
        window: Callable[[], int | None],
    ) -> None:
        self.optimizer = optimizer
        self.evaluator = evaluator
        self.backend = backend
        self.guard = guard
        self.watch = watch
        self.store = store
        self.tasks = Dispatcher(backend, guard)
        self.asynchronous = settings.asynchronous
        self.max_pending, self.own_window = settings.max_pending, window
        is_cluster = isinstance(backend, ClusterBackend)
        self.fills_cluster = is_cluster and settings.fill_cluster and not settings.max_pending
        self.vectorized = isinstance(evaluator, ObjectiveEvaluator) and evaluator.vectorized
        self.reason: str | None = None
        self.n_pending = 0
        self.turns: deque[int] = deque()  # ids in the order in which they will be told
        self.arrived: dict[int, Any] = {}  # values that wait for their turn
        self.gathered: list[TrialLike] = []  # a vectorized window's trials, for one shared call
        self.idling: IdleWatch | None = None

    @property
    def window(self) -> int | None:
        """How many trials may be pending, if that is limited."""
        least = self.max_pending or (None if self.asynchronous else self.own_window())
        if self.fills_cluster and least is not None:
            return max(least, 2 * self.backend.n_workers)
        return least

    def run(
        self, elsewhere: Collection[int], top_up: int | None, warn_of_idling: bool
    ) -> str | None:
        self.idling = IdleWatch() if warn_of_idling and not self.asynchronous else None
        try:
            self._resume(elsewhere, top_up)
            while self._step():
                self.guard.release()
        except BaseException:
            self._rescue()
            raise
        if self.reason == "callback":
            self._salvage()
        elif self.reason:
            self._tell_out_of_turn()
        finished = self.reason == "max_time" and self.optimizer.done and not self.n_pending
        return None if finished else self.reason

    def _step(self) -> bool:
        """Do the one most urgent thing, and return whether anything is left to do."""
        if self.reason is None and not self.watch.in_time():
            self._stop("max_time")
        if self.reason is None and self.store is not None and (why := self.store.interruption()):
            self._stop(why)
        if self.reason == "callback" and not self.asynchronous:
            return False
        # Telling first keeps an asynchronous ask well informed. A reproducible run asks first,
        # which makes the order of asks and tells the same whenever the results arrive.
        if self.asynchronous:
            if self._tell():
                return True
            self._launch()
            if not self.turns and self._ask():
                return True
        elif self._ask() or self._tell():
            return True
        if self.gathered:
            self._open(TrialList(self.gathered))
            self.gathered = []
        self._launch()
        if not self.tasks.running and (self.reason or not self.tasks.waiting):
            return False
        if ended := self.tasks.wait():
            self._receive(*ended)
        return True

    def _stop(self, reason: str) -> None:
        self.reason = self.reason or reason
        self.tasks.withdraw()

    def _launch(self) -> None:
        if self.reason is None:
            self.tasks.launch()

    def _resume(self, elsewhere: Collection[int], top_up: int | None) -> None:
        pending = [trial for trial in self.optimizer.pending_ if trial.id not in elsewhere]
        stored = self.store.untold() if self.store is not None else {}
        self._expect([trial.id for trial in pending])
        for trial in pending:
            if trial.id in stored:
                self._arrive(trial.id, stored[trial.id])
        if unfinished := [trial for trial in pending if trial.id not in stored]:
            self._open(TrialList(unfinished))
        in_generations = self.window is None and not self.asynchronous
        if top_up != 0 and in_generations and not self.optimizer.done:
            self._take(self.optimizer.ask_batch(top_up))

    def _ask(self) -> bool:
        """Ask if there is room, and return whether that gave any trial."""
        room = math.inf if self.window is None else self.window - self.n_pending
        if self.reason or room <= 0 or self.optimizer.done:
            return False
        if self.asynchronous:
            if not self.tasks.has_idle_worker:
                return False
            n = 1 if not self.vectorized else None if self.window is None else int(room)
        elif self.window is not None:
            n = int(room)
        elif self.n_pending:
            return False
        else:
            n = None
        batch = self.optimizer.ask_batch(n)
        n_tasks = self._take(batch)
        if self.idling is not None and n_tasks and not self.optimizer.done:
            in_flight = n_tasks * (self.window or len(batch)) // len(batch)
            self.idling.count(in_flight, n_tasks / len(batch), self.backend.n_workers)
        return len(batch) > 0

    def _take(self, batch: BatchLike) -> int:
        """Take charge of trials just asked, and return how many tasks they began with."""
        if not len(batch):
            return 0
        self._expect([int(i) for i in batch.ids])
        if self.vectorized and self.window is not None and not self.asynchronous:
            self.gathered.extend(batch)
            return len(batch)
        return self._open(batch)

    def _expect(self, ids: list[int]) -> None:
        self.n_pending += len(ids)
        if self.store is not None:
            self.store.expect(ids)
        if not self.asynchronous:
            self.turns.extend(ids)

    def _open(self, batch: BatchLike) -> int:
        tasks, results = self.evaluator.open(batch, self.backend.n_workers)
        self.tasks.add(tasks)
        self._keep(results)
        return len(tasks)

    def _receive(self, task: Task, outcome: Outcome) -> None:
        try:
            tasks, results = self.evaluator.receive(task, outcome)
        except Exception as error:
            note_params(error, self.optimizer, task.trial_ids)
            if isinstance(error, ResultError) and error.usable is not None:
                self._receive(task, outcome._replace(value=error.usable))
            raise
        # They belong to an older trial than those waiting, and the window moves with the oldest.
        self.tasks.add(tasks, first=True)
        self._keep(results)

    def _keep(self, results: Sequence[Finished]) -> None:
        try:
            if results and self.store is not None:
                self.store.store(results)
        finally:  # on a full disk the optimizer still gets them
            for result in results:
                self._arrive(result.trial_id, result.value)

    def _arrive(self, trial_id: int, value: Any) -> None:
        self.arrived[trial_id] = value
        if self.asynchronous:
            self.turns.append(trial_id)

    def _tell(self) -> bool:
        """Tell what has its turn, and return whether there was any."""
        if not self.turns or self.turns[0] not in self.arrived:
            return False
        n = 1
        if self.vectorized and (self.asynchronous or self.window is None):
            n = len(self.turns)
            if len(self.arrived) < n:
                return False
        self._tell_ids([self.turns.popleft() for _ in range(n)])
        if self.watch.told(n):
            self.watch.callback = None
            self._stop("callback")
        return True

    def _tell_ids(self, ids: list[int]) -> None:
        values = [self.arrived.pop(i) for i in ids]
        if self.store is not None:
            self.store.tell(self.optimizer, ids, values)
        elif len(ids) == 1:
            self.optimizer.tell(ids[0], values[0])
        else:
            self.optimizer.tell_batch(ids, values)
        self.n_pending -= len(ids)
        for i in ids:
            self.evaluator.told(i)

    def _tell_out_of_turn(self) -> None:
        """Tell the results that wait behind a trial that will now never finish."""
        self.watch.callback = None
        if ids := sorted(self.arrived):
            with contextlib.nullcontext() if self.store is None else self.store.out_of_turn():
                self._tell_ids(ids)
            self.watch.told(len(ids))

    def _salvage(self) -> None:
        unreported = getattr(self.evaluator, "salvage", tuple)
        for ended in itertools.chain(self.tasks.salvage(), unreported()):
            # The run is ending for another reason, which a second error must not hide.
            with contextlib.suppress(Exception):
                self._receive(*ended)

    def _rescue(self) -> None:
        self._salvage()
        with contextlib.suppress(Exception):
            self._tell_out_of_turn()
