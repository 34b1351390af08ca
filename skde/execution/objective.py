"""Evaluates a plain objective: one task per trial, or one per chunk of a vectorized batch."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from skde._checks import check_bool, check_choice, refusal
from skde.execution.dispatch import RETRIES
from skde.execution.protocols import BatchLike, Finished, Outcome, Task
from skde.execution.trials import TrialList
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
        self.keywords: list[str] = []
        self._objective, self._args = objective, args
        self.vectorized = check_bool("vectorized", vectorized)
        self.records_errors = on_error == "record"
        self._warned: set[str] = set()

    def prepare(self, fields: ResultFields, *, noisy: bool, staged: bool) -> None:
        """Settle what the objective is told of each trial beside its parameters.

        One whose attribute ``wants_trial`` is True always gets ``trial_id`` and ``seed``.
        """
        self.fields, objective = fields, self._objective
        named, takes_any = _keywords(objective, len(self._args)) if noisy or staged else ((), False)
        if staged and not (takes_any or "fidelity" in named):
            raise TypeError(
                "With fidelity=(low, high), the objective must take the keyword 'fidelity', as in "
                "def objective(params, fidelity)."
            )
        wants_trial = getattr(objective, "wants_trial", False) is True
        wanted = {"trial_id": wants_trial, "seed": wants_trial or (noisy and "seed" in named)}
        self.keywords = [name for name, is_on in (wanted | {"fidelity": staged}).items() if is_on]
        if self.keywords:
            self.function = _with_keywords(self.function)

    def open(self, batch: BatchLike, n_workers: int) -> tuple[list[Task], list[Finished]]:
        if self.keywords:
            return self._tasks_with_keywords(list(batch), n_workers), []
        ids, params = [int(i) for i in batch.ids], batch.params
        if not self.vectorized:
            return [Task((i,), point) for i, point in zip(ids, params, strict=True)], []
        return [Task(ids[rows], params[rows]) for rows in _chunks(len(ids), n_workers)], []

    def _tasks_with_keywords(self, trials: list[Any], n_workers: int) -> list[Task]:
        def task(ids: list[int], params: Any, **known: Any) -> Task:
            return Task(ids, (params, {name: known[name] for name in self.keywords}))

        if not self.vectorized:
            return [
                task([t.id], t.params, trial_id=t.id, seed=t.seed, fidelity=t.fidelity)
                for t in trials
            ]
        tasks = []
        for fidelity in dict.fromkeys(trial.fidelity for trial in trials):  # one for each call
            alike = [trial for trial in trials if trial.fidelity == fidelity]
            for rows in _chunks(len(alike), n_workers):
                chunk, seeds = TrialList(alike[rows]), np.array([t.seed for t in alike[rows]])
                known = {"trial_id": np.array(chunk.ids), "seed": seeds, "fidelity": fidelity}
                tasks.append(task(chunk.ids, chunk.params, **known))
        return tasks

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


def _with_keywords(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda payload: function(payload[0], **payload[1])


def _keywords(objective: Callable[..., Any], n_args: int) -> tuple[set[str], bool]:
    """Return the names that `params` and `args` leave free, and whether it takes any keyword."""
    try:
        parameters = list(inspect.signature(objective).parameters.values())
    except (TypeError, ValueError):  # a compiled function may not say
        return set(), True
    named = {
        each.name
        for i, each in enumerate(parameters)
        if each.kind is each.KEYWORD_ONLY
        or (each.kind is each.POSITIONAL_OR_KEYWORD and i > n_args)
    }
    return named, any(each.kind is each.VAR_KEYWORD for each in parameters)


def _chunks(n: int, n_workers: int) -> list[slice]:
    n_chunks = max(1, min(n_workers, n))
    edges = [n * k // n_chunks for k in range(n_chunks + 1)]
    return [slice(a, b) for a, b in itertools.pairwise(edges)]
