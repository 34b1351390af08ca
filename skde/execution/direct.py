"""The run loop's short cut for whole generations in the calling thread, with no journal.

A cheap objective costs less than a task's bookkeeping, so here there are no tasks.
"""

import math
import time
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np

from skde.execution.interrupts import InterruptGuard
from skde.execution.objective import VALUES, ObjectiveEvaluator, error_text
from skde.execution.protocols import AskTell, Store
from skde.execution.trials import note_params
from skde.results import ResultError

# Given how many results were just told, it returns a reason to stop, or None.
AfterTell = Callable[[int], str | None]


def run_vectorized(
    optimizer: AskTell,
    evaluator: ObjectiveEvaluator,
    store: Store | None,
    guard: InterruptGuard,
    after_tell: AfterTell | None,
) -> str | None:
    """Call the objective once per generation."""
    ask, tell, objective = optimizer.ask_batch, optimizer.tell_batch, evaluator.function
    ndarray, clock = np.ndarray, time.time
    while not optimizer.done:
        batch = ask()
        params = batch.params
        n, notes, refusal = len(params), None, None
        if not n:
            break
        guard.open = True
        if guard.held:
            guard.release()
        started = clock()
        try:
            values = objective(params)
        except Exception as error:
            if not evaluator.records_errors:
                note_params(error, optimizer, batch.ids)
                raise
            evaluator.warn_once("error", error, batch.ids[0])
            values, notes = [math.nan] * n, [{"error": error_text(error)}] * n
        finished = clock()
        guard.open = False
        if type(values) is not ndarray or values.shape != (n,):
            values, refusal = _checked_batch(evaluator, values, n)
        if store is not None:
            store.note_call(started, finished, notes)
        tell(batch, values)
        if refusal is not None:
            raise refusal
        del batch, params  # the next generation then reuses memory that is still in the cache
        if after_tell is not None and (reason := after_tell(n)):
            return reason
    return None


def _checked_batch(
    evaluator: ObjectiveEvaluator, values: Any, n: int
) -> tuple[Any, ResultError | None]:
    """Return what can be told of a call's results, and the error to raise afterwards, if any."""
    fields = evaluator.fields
    try:
        return fields.gather(fields.many(values, n, name=VALUES)), None
    except ResultError as error:
        if error.usable is None:
            raise
        return fields.gather(fields.many(error.usable, n, name=VALUES)), error


def run_pointwise(
    optimizer: AskTell,
    evaluator: ObjectiveEvaluator,
    store: Store | None,
    guard: InterruptGuard,
    in_time: Callable[..., bool] | None,
) -> str | None:
    """Call the objective once per trial, and tell each generation in one piece."""
    objective, fields, clock = evaluator.function, evaluator.fields, time.time

    def tell(trials: Any) -> None:
        if store is not None:
            ends = np.array(times[: len(values) + 1])
            notes = [errors.get(i, {}) for i in range(len(values))] if errors else None
            store.note_call(ends[:-1], ends[1:], notes)
        optimizer.tell_batch(trials, np.array(values) if bare and fields.plain else values)

    while not optimizer.done:
        if in_time is not None and not in_time():
            return "max_time"
        batch, bare = optimizer.ask_batch(), True
        values: list[Any] = []
        errors: dict[int, dict[str, str]] = {}
        times = [clock()]
        try:
            guard.open = True
            if guard.held:
                guard.release()
            for params in batch.params if in_time is None else takewhile(in_time, batch.params):
                try:
                    value = objective(params)
                except Exception as error:
                    if not evaluator.records_errors:
                        raise
                    evaluator.warn_once("error", error, batch.ids[len(values)])
                    value, errors[len(values)] = math.nan, {"error": error_text(error)}
                times.append(clock())
                if not (fields.plain and isinstance(value, float)):
                    (value,) = fields.split(fields.one(value))
                    bare &= type(value) is float
                values.append(value)
            guard.open = False
        except BaseException as error:
            guard.open = False
            if isinstance(error, Exception):
                note_params(error, optimizer, [batch.ids[len(values)]])
            if isinstance(error, ResultError) and error.usable is not None:
                values.append(error.usable)
                bare = False
            if values:
                tell(batch.ids[: len(values)])
            raise
        if in_time is not None and len(values) < len(batch):
            if values:
                tell(batch.ids[: len(values)])
            return "max_time"
        if not values:
            break
        tell(batch)
        del batch, params
    return None
