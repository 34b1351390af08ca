"""The run loop's short cut for whole generations in the calling thread.

A cheap objective costs less than a task's bookkeeping, so here there are no tasks.
"""

import math
from abc import ABC, abstractmethod
from itertools import takewhile
from time import time as clock
from typing import Any

import numpy as np

from skde.execution.interrupts import InterruptGuard
from skde.execution.objective import VALUES, ObjectiveEvaluator, error_text
from skde.execution.progress import Watch
from skde.execution.protocols import AskTell, Store
from skde.execution.trials import note_params
from skde.results import ResultError

_FLOAT = np.dtype(np.float64)


def direct_calls(
    evaluator: ObjectiveEvaluator, guard: InterruptGuard, watch: Watch, store: Store | None
) -> "_Calls | None":
    """Return the short cut that suits a run, or None if it needs the loop."""
    overridden = () if store is None else store.overridden
    on_disk = store is not None and store.on_disk
    if "tell" in overridden:
        return None
    if evaluator.vectorized:
        return None if on_disk else _Vectorized(evaluator, guard, watch, store)
    if not (on_disk or watch.wants_tells):
        return _Pointwise(evaluator, guard, watch, store)
    return None if overridden or store is None else _OneByOne(evaluator, guard, watch, store)


class _Calls(ABC):
    """Evaluates one generation after another, and keeps what is needed to tell the last.

    Attributes
    ----------
    values : sequence
        The results of the last generation, or of its first trials if it was cut short.
    error : BaseException or None
        What cut it short. It is raised once those are told.
    culprits : slice
        The trials that were being evaluated then.
    """

    def __init__(
        self,
        evaluator: ObjectiveEvaluator,
        guard: InterruptGuard,
        watch: Watch,
        store: Store | None,
    ) -> None:
        self.evaluator, self.objective, self.guard = evaluator, evaluator.function, guard
        self.watch, self.store = watch, store
        self.values: Any = []
        self.n_results, self.culprits = 0, slice(None)
        self.ends: list[float] = []
        self.recorded: dict[int, Exception] = {}  # the errors that count as failures, by row
        self.error: BaseException | None = None

    @abstractmethod
    def evaluate(self, params: Any, times: list[float]) -> Any:
        """Evaluate a generation. If all its results are plain, add to `times` and return them."""

    @abstractmethod
    def times(self, n: int) -> tuple[Any, Any]:
        """Return when the first `n` evaluations of the last generation started and finished."""

    def run(self, optimizer: AskTell) -> str | None:
        """Ask, evaluate and tell until the optimizer is done. Returns any other reason to stop."""
        store, watch = self.store, self.watch
        watched = watch.wants_tells or watch.is_timed
        while not optimizer.done:
            plain = False
            if store is not None and not watched and store.has_fast_path():
                batch = store.run_generations(optimizer, self.evaluate, self.evaluator.vectorized)
                if batch is None:
                    continue
            elif len(batch := optimizer.ask_batch()):
                plain = self.evaluate(batch.params, []) is not None
            else:
                break
            if plain and store is None:
                optimizer.tell_batch(batch, self.values)
            elif self._tell(optimizer, store, batch) < len(batch):
                return "max_time"
            del batch  # the next generation then reuses memory that is still in the cache
            if watched and (reason := watch.after_generation(self.n_results)):
                return reason
        return None

    def _tell(self, optimizer: AskTell, store: Store | None, batch: Any) -> int:
        """Tell the last generation's results, and return how many there were."""
        error, self.error = self.error, None
        if isinstance(error, Exception):
            note_params(error, optimizer, batch.ids[self.culprits])
        n, notes = self.n_results, None
        if self.recorded:
            notes = [
                {"error": error_text(self.recorded[i])} if i in self.recorded else {}
                for i in range(n)
            ]
            row, first = next(iter(self.recorded.items()))
            self.evaluator.warn_once("error", first, batch.ids[row])
            self.recorded = {}
        if n and store is not None:
            store.note_call(*self.times(n), notes)
        if n:
            optimizer.tell_batch(batch if n == len(batch) else batch.ids[:n], self.values)
        if error is not None:
            raise error
        return n


class _Vectorized(_Calls):
    """Calls the objective once per generation."""

    def evaluate(self, params: Any, times: list[float]) -> Any:
        guard, n = self.guard, len(params)
        try:
            guard.open = True
            if guard.held:
                guard.release()
            started = clock()
            values = self.objective(params)
            guard.open = False
        except BaseException as error:
            guard.open = False
            if not (isinstance(error, Exception) and self.evaluator.records_errors):
                self.n_results, self.error = 0, error
                return None
            values, self.recorded = [math.nan] * n, dict.fromkeys(range(n), error)
        ends = self.ends = [started, clock()]
        self.values, self.n_results = values, n
        if type(values) is not np.ndarray or values.dtype is not _FLOAT or values.shape != (n,):
            self._check(values, n)
            return None
        times += ends
        return values if values.flags.carray else values.copy()

    def _check(self, values: Any, n: int) -> None:
        fields = self.evaluator.fields
        try:
            self.values = fields.gather(fields.many(values, n, name=VALUES))
        except Exception as error:
            self.n_results, self.error = 0, error
            if isinstance(error, ResultError) and error.usable is not None:
                self.values, self.n_results = error.usable, n

    def times(self, n: int) -> tuple[Any, Any]:
        return self.ends[0], self.ends[1]


class _Pointwise(_Calls):
    """Calls the objective once per trial, for as long as there is time."""

    def evaluate(self, params: Any, times: list[float]) -> Any:
        guard, objective, fields = self.guard, self.objective, self.evaluator.fields
        values: list[Any] = []
        ends, bare, plain = [clock()], True, fields.plain
        try:
            guard.open = True
            if guard.held:
                guard.release()
            for point in takewhile(self.watch.in_time, params) if self.watch.is_timed else params:
                try:
                    value = objective(point)
                except Exception as error:
                    if not self.evaluator.records_errors:
                        raise
                    value, self.recorded[len(values)] = math.nan, error
                ends.append(clock())
                if not (plain and isinstance(value, float)):
                    (value,) = fields.split(fields.one(value))
                    plain = fields.plain
                    bare = bare and type(value) is float
                values.append(value)
            guard.open = False
        except BaseException as error:
            guard.open = False
            self.error, self.culprits = error, slice(len(values), len(values) + 1)
            if isinstance(error, ResultError) and error.usable is not None:
                values.append(error.usable)
                bare = False
        self.values = np.array(values, np.float64) if bare and self.store is not None else values
        self.n_results, self.ends = len(values), ends
        if not bare or self.recorded or self.error is not None or len(values) < len(params):
            return None
        times += ends
        return self.values

    def times(self, n: int) -> tuple[Any, Any]:
        ends = np.array(self.ends[: n + 1])
        return ends[:-1], ends[1:]


class _OneByOne(_Pointwise):
    """Tells each result as it comes, for a journal or a callback."""

    def run(self, optimizer: AskTell) -> str | None:
        store, watch = self.store, self.watch
        assert store is not None
        while not optimizer.done and len(batch := optimizer.ask_batch()):
            store.expect(ids := batch.ids.tolist())
            for row, point in enumerate(batch.params):
                self.evaluate((point,), [])
                if self.error is None and self.n_results and not self.recorded:
                    store.note_call(*self.ends)
                    optimizer.tell(ids[row], self.values[0])
                elif not self._tell(optimizer, store, batch[row : row + 1]):  # type: ignore[index]
                    return "max_time"
                if reason := "callback" if watch.told(1) else store.interruption():
                    return reason
            if not (watch.in_time() or optimizer.done):
                return "max_time"
        return store.interruption()
