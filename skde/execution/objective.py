"""Evaluates a plain objective: one task per trial, or one per chunk of a vectorized batch."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

from skde._checks import check_bool, check_choice, refusal
from skde.execution.dispatch import RETRIES
from skde.execution.protocols import BatchLike, Finished, Outcome, Task
from skde.results import ResultFields

VALUES = "The vectorized objective's values"


class ObjectiveEvaluator:
    """The `Evaluator` behind `fit` and `minimize`.

    Attributes
    ----------
    fields : ResultFields
        What checks each result as it arrives, so that a bad one costs no other.
    """

    def __init__(
        self,
        objective: Callable[[Any], Any],
        *,
        args: Any = (),
        vectorized: bool = False,
        on_error: str = "raise",
    ) -> None:
        if not callable(objective):
            raise TypeError(refusal("objective", objective, "a callable"))
        check_choice("on_error", on_error, ("raise", "record"))
        if not isinstance(args, tuple | list):
            raise TypeError(refusal("args", args, "a tuple, such as (data,)"))
        self.function = _with_args(objective, tuple(args)) if args else objective
        self.fields = ResultFields()
        self.vectorized = check_bool("vectorized", vectorized)
        self.records_errors = on_error == "record"
        self._warned: set[str] = set()

    def open(self, batch: BatchLike, n_workers: int) -> tuple[list[Task], list[Finished]]:
        ids, params = [int(i) for i in batch.ids], batch.params
        if not self.vectorized:
            return [Task((i,), point) for i, point in zip(ids, params, strict=True)], []
        n_chunks = max(1, min(n_workers, len(ids)))
        edges = [len(ids) * k // n_chunks for k in range(n_chunks + 1)]
        return [Task(ids[a:b], params[a:b]) for a, b in itertools.pairwise(edges)], []

    def receive(self, task: Task, outcome: Outcome) -> tuple[list[Task], list[Finished]]:
        ids = task.trial_ids
        details: dict[str, Any] = {
            "worker": outcome.worker,
            "started": outcome.started,
            "finished": outcome.finished,
        }
        if len(ids) > 1:
            details["cost"] = (outcome.finished - outcome.started) / len(ids)
        if outcome.status != "complete":
            if outcome.status == "error" and not self.records_errors:
                raise outcome.value
            self.warn_once(outcome.status, outcome.value, ids[0])
            details["status"] = "timeout" if outcome.status == "timeout" else "failed"
            details["error"] = error_text(outcome.value)
            return [], [Finished(i, math.nan, details) for i in ids]
        if self.vectorized:
            results = self.fields.many(outcome.value, len(ids), name=VALUES)
        else:
            results = self.fields.one(outcome.value)
        values = self.fields.split(results)
        return [], [Finished(i, value, details) for i, value in zip(ids, values, strict=True)]

    def told(self, trial_id: int) -> None:
        pass

    def warn_once(self, status: str, error: BaseException, trial_id: int) -> None:
        """Report the first failure of each kind, so that a long run isn't drowned in them."""
        if status in self._warned:
            return
        self._warned.add(status)
        cause = {
            "error": f"the objective raised {error!r}",
            "timeout": "it ran past eval_timeout and was killed",
            "died": f"its worker died {RETRIES + 1} times ({error})",
        }[status]
        warnings.warn(
            f"Trial {trial_id} counts as failed: {cause}. "
            "Later failures of this kind are recorded without a warning.",
            RuntimeWarning,
            stacklevel=2,
        )


def error_text(error: BaseException) -> str:
    """Return what the table shows of an exception."""
    return f"{type(error).__name__}: {error}"


def _with_args(objective: Callable[..., Any], args: tuple[Any, ...]) -> Callable[..., Any]:
    """Return a closure, which reaches a worker by value and so needs no skde there."""
    return lambda params, **keywords: objective(params, *args, **keywords)
