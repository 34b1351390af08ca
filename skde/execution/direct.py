"""The run loop's short cut for whole generations in the calling thread, with no journal.

A cheap objective costs less than a task's bookkeeping, so here there are no tasks.
"""

import math
from collections.abc import Callable
from itertools import takewhile

import numpy as np

from skde._checks import as_value, as_values
from skde.execution.interrupts import InterruptGuard
from skde.execution.objective import VALUES, ObjectiveEvaluator
from skde.execution.protocols import AskTell
from skde.execution.trials import note_params

# Given how many results were just told, it returns a reason to stop, or None.
AfterTell = Callable[[int], str | None]


def run_vectorized(
    optimizer: AskTell,
    evaluator: ObjectiveEvaluator,
    guard: InterruptGuard,
    after_tell: AfterTell | None,
) -> str | None:
    """Call the objective once per generation."""
    ask, tell, objective = optimizer.ask_batch, optimizer.tell_batch, evaluator.function
    ndarray = np.ndarray
    while not optimizer.done:
        batch = ask()
        params = batch.params
        n = len(params)
        if not n:
            break
        guard.open = True
        if guard.held:
            guard.release()
        try:
            values = objective(params)
        except Exception as error:
            if not evaluator.records_errors:
                note_params(error, optimizer, batch.ids)
                raise
            evaluator.warn_once("error", error, batch.ids[0])
            values = np.full(n, math.nan)
        guard.open = False
        if type(values) is not ndarray or values.shape != (n,):
            values = as_values(values, n, VALUES)
        tell(batch, values)
        del batch, params  # the next generation then reuses memory that is still in the cache
        if after_tell is not None and (reason := after_tell(n)):
            return reason
    return None


def run_pointwise(
    optimizer: AskTell,
    evaluator: ObjectiveEvaluator,
    guard: InterruptGuard,
    in_time: Callable[..., bool] | None,
) -> str | None:
    """Call the objective once per trial, and tell each generation in one piece."""
    ask, tell, objective = optimizer.ask_batch, optimizer.tell_batch, evaluator.function
    while not optimizer.done:
        if in_time is not None and not in_time():
            return "max_time"
        batch = ask()
        values: list[float] = []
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
                    value = math.nan
                values.append(value if isinstance(value, float) else as_value(value))
            guard.open = False
        except BaseException as error:
            guard.open = False
            if values:
                tell(batch.ids[: len(values)], values)
            if isinstance(error, Exception):
                note_params(error, optimizer, [batch.ids[len(values)]])
            raise
        if in_time is not None and len(values) < len(batch):
            tell(batch.ids[: len(values)], values)
            return "max_time"
        if not values:
            break
        tell(batch, values)
        del batch, params
    return None
