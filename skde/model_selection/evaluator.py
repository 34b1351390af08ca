"""Turns the optimizer's trials into folds to fit, and the folds' scores into results."""

import math
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from skde.execution.protocols import BatchLike, Finished, Outcome, Task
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
    scores: dict[int, float] = field(default_factory=dict)  # by fold, once it has been told
    status: str | None = None
    value: float = math.nan  # its mean over the working folds, or an estimate when raced out
    standard: Standard | None = None
    working: frozenset[int] = frozenset()  # the folds known to give a score, when it was asked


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
        self._told: list[Candidate] = []
        self._working = [frozenset[int]()]  # the folds with a score, after each number of results

    def resume(self, journal: Any, space: Space) -> None:
        """Take over what earlier runs stored, and store each fold from now on."""
        self._journal, contents = journal, journal.contents()
        for trial_id, stored in contents.trials.items():
            params = space.from_json(stored.params)
            candidate = Candidate(params, stored.n_told_before, dict(stored.parts))
            for fold in candidate.folds.values():
                self._objective.read(fold["test"])  # which learns a callable scorer's metrics
            if stored.value is not None:
                candidate.status, candidate.value = stored.details["status"], stored.value
            self.candidates[trial_id] = candidate
        for trial_id in contents.told:
            self.told(trial_id)

    def finished(self) -> list[Candidate]:
        """Return the candidates that have a result, in the order asked."""
        return [candidate for candidate in self.candidates.values() if candidate.status]

    def open(self, batch: BatchLike, n_workers: int) -> tuple[list[Task], list[Finished]]:
        tasks, results = [], []
        for trial in batch:
            fresh = Candidate(trial.params, n_told_before=len(self._told))
            candidate = self.candidates.setdefault(int(trial.id), fresh)
            # Later results are left out, because which have arrived depends on timing.
            candidate.working = self._working[: candidate.n_told_before + 1][-1]
            if self._racing:
                candidate.standard = self._standard(candidate)
            folds = self._advance(candidate)
            tasks += [self._task(int(trial.id), k) for k in folds]
            results += [] if folds else [self._result(int(trial.id))]
        return tasks, results

    def receive(self, task: Task, outcome: Outcome) -> tuple[list[Task], list[Finished]]:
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
        self._told.append(candidate)
        candidate.scores = self._scores(candidate)
        self._working.append(self._working[-1].union(candidate.scores))

    def settle(self) -> list[float]:
        """Judge each result by the folds that worked in the end. Return the values, as told.

        The first candidates were excused any failed fold, since it might fail for all.
        """
        for candidate in self._told:
            if candidate.folds.keys() & self._working[-1] - candidate.scores.keys():
                candidate.value = math.nan
        return [candidate.value for candidate in self._told]

    def _standard(self, candidate: Candidate) -> Standard | None:
        folds = sorted(candidate.working)
        known = self._told[: candidate.n_told_before]
        complete = (rival.scores for rival in known if len(rival.scores) == len(folds))
        rows = np.array([[scores[k] for k in folds] for scores in complete], ndmin=2)
        return set_standard(rows[np.isfinite(rows).all(axis=1)])

    def _advance(self, candidate: Candidate) -> list[int]:
        """Return the folds to fit next. If there are none, settle the status and the value."""
        missing = [k for k in range(self._n_folds) if k not in candidate.folds]
        if missing and candidate.standard is None:
            return missing
        scores = self._scores(candidate)
        failed = candidate.folds.keys() - scores.keys()
        # A fold that no candidate can score says nothing about this one.
        if failed & candidate.working or not (scores or missing):
            candidate.value = math.nan
        elif missing and candidate.standard is not None:
            first = [scores[k] for k in sorted(candidate.working) if k < missing[0]]
            undecided = 0 < len(first) < len(candidate.working)
            if not undecided or (estimate := candidate.standard.verdict(first)) is None:
                return missing[:1]
            candidate.status, candidate.value = "raced_out", estimate
            return []
        else:
            candidate.value = float(np.mean(list(scores.values())))
        timed_out = any(fold["status"] == "timeout" for fold in candidate.folds.values())
        candidate.status = "timeout" if timed_out else "failed" if failed else "complete"
        return []

    def _scores(self, candidate: Candidate) -> dict[int, float]:
        read = {k: self._objective.read(f["test"]) for k, f in sorted(candidate.folds.items())}
        return {k: score for k, score in read.items() if not math.isnan(score)}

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

    def _result(self, trial_id: int) -> Finished:
        candidate = self.candidates[trial_id]
        folds = [fold for _, fold in sorted(candidate.folds.items())]
        details = {
            "status": candidate.status,
            "started": min(fold["started"] for fold in folds),
            "finished": max(fold["finished"] for fold in folds),
        }
        if errors := [fold["error"] for fold in folds if "error" in fold]:
            details["error"] = errors[0].strip().splitlines()[-1]
        return Finished(trial_id, candidate.value, details)
