"""Turns the optimizer's trials into folds to fit, and the folds' scores into results."""

import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from skde.execution.protocols import BatchLike, Outcome, Result, Task
from skde.model_selection.callbacks import FoldCallbacks
from skde.model_selection.folds import Fold, FoldScorer, FoldTask
from skde.model_selection.metric import Objective
from skde.model_selection.racing import Standard, set_standard
from skde.space import Space


@dataclass
class Candidate:
    """One trial's progress. `status` is None until it has a result."""

    params: dict[str, Any]
    n_told_before: int
    folds: dict[int, Fold] = field(default_factory=dict)
    status: str | None = None
    value: float = math.nan  # its mean score, or the estimate of it when raced out
    standard: Standard | None = None


class FoldEvaluator:
    """The `Evaluator` behind `DESearchCV`.

    Attributes
    ----------
    candidates : dict of int to Candidate
        By trial id, in the order asked.
    """

    def __init__(
        self, function: FoldScorer, objective: Objective, callbacks: FoldCallbacks, *, racing: bool
    ) -> None:
        self.function = function
        self.candidates: dict[int, Candidate] = {}
        self._objective = objective
        self._callbacks = callbacks
        self._racing = racing
        self._n_folds = len(function.splits)
        self._journal: Any = None
        self._complete: list[list[float]] = []  # the scores that can set a standard, as told
        self._n_complete = [0]  # how many there were after each number of results

    def resume(self, journal: Any, space: Space) -> None:
        """Take over what earlier runs stored, and store each fold from now on."""
        self._journal = journal
        for trial_id, stored in journal.trials.items():
            params = space.from_json(stored.params)
            candidate = Candidate(params, stored.n_told_before, dict(stored.parts))
            for fold in candidate.folds.values():
                self._objective.read(fold["test"])  # which learns a callable scorer's metrics
            if stored.value is not None:
                candidate.status, candidate.value = stored.details["status"], stored.value
            self.candidates[trial_id] = candidate
        for trial_id in journal.told:
            self.told(trial_id)

    def finished(self) -> list[Candidate]:
        """Return the candidates that have a result, in the order asked."""
        return [candidate for candidate in self.candidates.values() if candidate.status]

    def open(self, batch: BatchLike, n_workers: int) -> tuple[list[Task], list[Result]]:
        tasks, results = [], []
        for trial in batch:
            fresh = Candidate(trial.params, n_told_before=len(self._n_complete) - 1)
            candidate = self.candidates.setdefault(int(trial.id), fresh)
            if self._racing:
                # Later results are left out, because which have arrived depends on timing.
                known = self._n_complete[: candidate.n_told_before + 1][-1]
                candidate.standard = set_standard(np.array(self._complete[:known]))
            folds = self._advance(candidate)
            tasks += [self._task(int(trial.id), k) for k in folds]
            results += [] if folds else [self._result(int(trial.id))]
        return tasks, results

    def receive(self, task: Task, outcome: Outcome) -> tuple[list[Task], list[Result]]:
        (trial_id,), k = task.trial_ids, task.payload.fold
        candidate = self.candidates[trial_id]
        fold = self._fold(outcome)
        if self._journal is not None:
            self._journal.store_part(trial_id, k, fold)
        candidate.folds[k] = fold
        self._objective.read(fold["test"])  # a wrong objective_metric shows at the first fold
        self._callbacks.finish(task.payload)
        if candidate.standard is None and len(candidate.folds) < self._n_folds:
            return [], []
        if folds := self._advance(candidate):
            return [self._task(trial_id, k) for k in folds], []
        return [], [self._result(trial_id)]

    def told(self, trial_id: int) -> None:
        candidate = self.candidates[trial_id]
        if self._racing and candidate.status == "complete" and math.isfinite(candidate.value):
            self._complete.append(self._scores(candidate, self._n_folds))
        self._n_complete.append(len(self._complete))

    def _advance(self, candidate: Candidate) -> list[int]:
        """Return the folds to fit next. If there are none, settle the status and the value."""
        missing = [k for k in range(self._n_folds) if k not in candidate.folds]
        if missing and candidate.standard is None:
            return missing
        scores = self._scores(candidate, missing[0] if missing else self._n_folds)
        if not scores:
            return [0]
        if math.isnan(sum(scores)):
            timed_out = any(fold["status"] == "timeout" for fold in candidate.folds.values())
            candidate.status = "timeout" if timed_out else "failed"
        elif missing and candidate.standard is not None:
            if (estimate := candidate.standard.verdict(scores)) is None:
                return missing[:1]
            candidate.status, candidate.value = "raced_out", estimate
        else:
            candidate.status, candidate.value = "complete", float(np.mean(scores))
        return []

    def _scores(self, candidate: Candidate, n: int) -> list[float]:
        return [self._objective.read(candidate.folds[k]["test"]) for k in range(n)]

    def _task(self, trial_id: int, k: int) -> Task:
        params = self.candidates[trial_id].params
        return Task((trial_id,), FoldTask(params, k, self._callbacks.keywords()))

    def _fold(self, outcome: Outcome) -> Fold:
        # An "error" is one that scikit-learn would raise whatever error_score is.
        if outcome.status == "error" or (outcome.status == "died" and self.function.raises):
            raise outcome.value
        fold = cast(Fold, outcome.value)
        if outcome.status != "complete":
            timed_out = outcome.status == "timeout"
            cause = "It ran past eval_timeout." if timed_out else "Its worker died on every try."
            fold = Fold(
                status="timeout" if timed_out else "failed",
                test=None,
                train=None,
                fit_time=outcome.finished - outcome.started,
                score_time=0.0,
                error=f"{cause}\n",
            )
        return {
            **fold,
            "worker": outcome.worker,
            "started": outcome.started,
            "finished": outcome.finished,
        }

    def _result(self, trial_id: int) -> Result:
        candidate = self.candidates[trial_id]
        folds = [fold for _, fold in sorted(candidate.folds.items())]
        details = {
            "status": candidate.status,
            "started": min(fold["started"] for fold in folds),
            "finished": max(fold["finished"] for fold in folds),
        }
        if errors := [fold["error"] for fold in folds if "error" in fold]:
            details["error"] = errors[0].strip().splitlines()[-1]
        return Result(trial_id, candidate.value, details)
