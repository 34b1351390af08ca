"""Turns the optimizer's trials into folds to fit, and the folds' scores into results."""

import math
from typing import Any, NamedTuple, cast

from skde.execution.protocols import BatchLike, Finished, Outcome, Task
from skde.journal import Journal
from skde.journal.judging import known_point
from skde.model_selection.callbacks import FoldCallbacks
from skde.model_selection.folds.fitting import Fold, FoldResult, FoldScorer
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.refit import Refit
from skde.model_selection.stored import checked_fold
from skde.problem.definition import Problem


class Progress(NamedTuple):
    """The folds to start, and the results to tell."""

    tasks: list[Task]
    results: list[Finished]


class FoldEvaluator:
    """The `Evaluator` behind `DESearchCV`."""

    def __init__(
        self, plan: SearchPlan, outcomes: FoldOutcomes, callbacks: FoldCallbacks, final: Refit
    ) -> None:
        self.function: FoldScorer = plan.work
        self.candidates = outcomes.candidates
        self._plan, self._schedule, self._outcomes = plan, plan.schedule, outcomes
        self._callbacks, self._final = callbacks, final
        self._journal: Journal | None = None

    def resume(self, journal: Journal, problem: Problem) -> None:
        """Take over what earlier runs stored, and store each fold from now on."""
        self._journal, contents, plan = journal, journal.contents(), self._plan
        if contents is None:
            return
        for trial_id, stored in enumerate(contents.trials or ()):
            point = known_point(problem, stored.point)
            candidate = plan.candidate(stored, point.params, stored.n_told_before)
            candidate.counts = point.counts and not point.missed
            self.candidates[trial_id] = candidate
            for k in sorted(stored.parts):
                self._add_fold(
                    candidate,
                    k,
                    checked_fold(stored, k, plan.objective.metrics, plan.folds, journal),
                )
            if stored.value is not None:
                candidate.status = stored.details.get("status", "complete")
                if candidate.counts:
                    candidate.value = plan.objective.score_in(stored.value)
                self._note_result(candidate)
        complete = (len(c.folds) for c in self.candidates.values() if c.status == "complete")
        plan.folds.keep(next(complete, len(plan.folds)))  # a time budget may have used fewer
        for trial_id in contents.told or ():
            self.told(trial_id)

    def open(self, batch: BatchLike, n_workers: int) -> Progress:
        left_over = self.candidates.keys() & set(batch.ids)  # by an earlier loop
        self._schedule.open(n_workers, reopened=bool(left_over))
        for trial_id in left_over:
            self.candidates[trial_id].running.clear()
        progress = Progress([], [])
        for trial in batch:
            fresh = self._plan.candidate(trial, trial.params, len(self._outcomes.told))
            self._advance(self.candidates.setdefault(fresh.id, fresh), progress)
        return progress

    def receive(self, task: Task, outcome: Outcome) -> Progress:
        candidate, k = self.candidates[task.trial_ids[0]], task.payload.fold
        fold, kept = self._unpack(outcome)
        if not self._schedule.takes_timing(candidate, fold):
            self._store(candidate, k, FoldResult(fold, kept))
        self._callbacks.finish(task.payload)
        candidate.running.discard(k)
        progress = Progress([], [])
        if not candidate.running:
            self._advance(candidate, progress)
        return progress

    def told(self, trial_id: int) -> None:
        self._outcomes.note_told(self.candidates[trial_id])

    def _store(self, candidate: Candidate, k: int, result: FoldResult) -> None:
        fold, kept = result
        if spellings := self._plan.spellings(candidate):
            fold["spellings"] = spellings
        if kept is not None:
            self._final.keep(candidate, k, fold, kept)
            self._schedule.note_output(candidate, k, kept.output)
        if self._journal is not None:
            self._journal.store_part(candidate.id, k, dict(fold))
        self._add_fold(candidate, k, fold)

    def _add_fold(self, candidate: Candidate, k: int, fold: Fold) -> None:
        candidate.folds[k] = fold
        candidate.too_slow = self._plan.is_too_slow(candidate)
        # A wrong objective_metric shows here, at the first fold.
        if not math.isnan(score := self._plan.objective.read(fold)):
            candidate.scores[k] = score
        if candidate.counts:
            self._schedule.note_fold(candidate)

    def _advance(self, candidate: Candidate, progress: Progress) -> None:
        """Add to `progress` whatever can follow, now that the candidate has no fold under way."""
        for each, folds, seconds, share in self._schedule.steps(candidate):
            each.running.update(folds)
            for k in folds:
                payload = self._plan.task(each, k, seconds, self._callbacks.keywords())
                payload = payload._replace(share=share or payload.share)
                progress.tasks.append(Task((each.id,), payload))
            if not folds:
                self._note_result(each)
                progress.results.append(_result(each, self._plan.objective.value_of(each)))

    def _note_result(self, candidate: Candidate) -> None:
        self._final.note_result(candidate)
        self._schedule.note_result(candidate)

    def _unpack(self, outcome: Outcome) -> FoldResult:
        # An "error" is one that scikit-learn would raise whatever error_score is.
        if outcome.status == "error" or (outcome.status == "died" and self.function.raises):
            raise outcome.value
        if outcome.status == "complete":
            fold, kept = cast(FoldResult, outcome.value)
        else:
            fold, kept = _lost_fold(outcome), None
        where = {"worker": outcome.worker, "started": outcome.started, "finished": outcome.finished}
        return FoldResult(cast(Fold, fold | where), kept)


def _lost_fold(outcome: Outcome) -> Fold:
    timed_out = outcome.status == "timeout"
    return Fold(
        status="timeout" if timed_out else "failed",
        test=None,
        train=None,
        fit_time=outcome.finished - outcome.started,
        score_time=0.0,
        error="It ran past eval_timeout.\n" if timed_out else "Its worker died on every try.\n",
    )


def _result(candidate: Candidate, value: Any) -> Finished:
    folds = [fold for _, fold in sorted(candidate.folds.items())]
    if not folds:
        return Finished(candidate.id, value, {"status": "failed", "error": "No time was left."})
    details = {
        "status": candidate.status,
        "cost": candidate.fold_seconds * len(folds),
        "started": min(fold["started"] for fold in folds),
        "finished": max(fold["finished"] for fold in folds),
    }
    if errors := [fold["error"] for fold in folds if "error" in fold]:
        details["error"] = errors[0].strip().splitlines()[-1]
    return Finished(candidate.id, value, details)
