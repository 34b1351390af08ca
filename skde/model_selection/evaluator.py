"""Turns the optimizer's trials into folds to fit, and the folds' scores into results."""

import math
from typing import Any, NamedTuple, cast

from skde.execution.protocols import BatchLike, Finished, Outcome, Task
from skde.journal import Journal
from skde.model_selection.callbacks import FoldCallbacks
from skde.model_selection.candidates import feasible
from skde.model_selection.clock.first_folds import FirstFolds
from skde.model_selection.clock.time_budget import TimeBudget
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.folds.fitting import Fold, FoldResult, FoldScorer
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.stored import checked_fold


class Progress(NamedTuple):
    """The folds to start, and the results to tell."""

    tasks: list[Task]
    results: list[Finished]


class FoldEvaluator:
    """The `Evaluator` behind `DESearchCV`.

    Attributes
    ----------
    candidates : dict of int to Candidate
        By trial id, in the order asked.
    """

    def __init__(
        self,
        plan: SearchPlan,
        outcomes: FoldOutcomes,
        callbacks: FoldCallbacks,
        pool: BestModels | None,
        budget: TimeBudget | None,
    ) -> None:
        self.function: FoldScorer = plan.work
        self.candidates: dict[int, Candidate] = {}
        self._plan, self._outcomes, self._callbacks = plan, outcomes, callbacks
        self._pool, self._budget = pool, budget
        self._journal: Journal | None = None
        self._n_workers = 1
        self._heat = FirstFolds(0)
        self._choosing_folds = False  # by how long the first fit takes
        self._released: Candidate | None = None  # the latest to go on from the heat

    def resume(self, journal: Journal) -> None:
        """Take over what earlier runs stored, and store each fold from now on."""
        self._journal, contents, plan = journal, journal.contents(), self._plan
        for trial_id, stored in contents.trials.items():
            params = plan.space.from_json(stored.params)
            candidate = plan.candidate(stored, params, stored.n_told_before)
            self.candidates[trial_id] = candidate
            for k in sorted(stored.parts):
                self._add_fold(candidate, k, checked_fold(stored, k, plan))
            if stored.value is not None:
                candidate.status = stored.details.get("status", "complete")
                # The constraints may have changed since.
                allowed = feasible(params, plan.optimizer.constraints, plan.space)
                candidate.value = plan.objective.score_in(stored.value) if allowed else math.nan
                self._note_result(candidate)
        complete = (len(c.folds) for c in self.candidates.values() if c.status == "complete")
        plan.keep_folds(next(complete, len(plan.work.splits)))  # a time budget may have used fewer
        for trial_id in contents.told:
            self.told(trial_id)

    def finished(self) -> list[Candidate]:
        """Return the candidates that have a result, in the order asked."""
        return [each for each in self.candidates.values() if each.status and each.folds]

    @property
    def busy(self) -> bool:
        """Whether any fold is under way."""
        return any(each.running for each in reversed(self.candidates.values()))

    def open(self, batch: BatchLike, n_workers: int) -> Progress:
        self._n_workers = n_workers
        if not self.candidates and n_workers < self._plan.heat_size:
            self._heat = FirstFolds(self._plan.heat_size)
            self._choosing_folds = self._plan.may_drop_folds
        progress = Progress([], [])
        for trial_id in self.candidates.keys() & set(batch.ids):  # left by an earlier loop
            self._heat.abandon()
            self.candidates[trial_id].running.clear()
        for trial in batch:
            fresh = self._plan.candidate(trial, trial.params, len(self._outcomes.told))
            self._advance(self.candidates.setdefault(fresh.id, fresh), progress)
        return progress

    def receive(self, task: Task, outcome: Outcome) -> Progress:
        candidate, k = self.candidates[task.trial_ids[0]], task.payload.fold
        fold, kept = self._unpack(outcome)
        if self._pool is not None and kept is not None:
            fold = self._pool.add(candidate, k, fold, kept)
        if self._journal is not None:
            self._journal.store_part(candidate.id, k, dict(fold))
        self._add_fold(candidate, k, fold)
        if self._choosing_folds and self._budget is not None and candidate.scores:
            self._choosing_folds = False
            self._plan.keep_folds(self._budget.affordable_folds(candidate, self._n_workers))
        self._callbacks.finish(task.payload)
        candidate.running.discard(k)
        progress = Progress([], [])
        if not candidate.running:
            self._advance(candidate, progress)
        return progress

    def told(self, trial_id: int) -> None:
        self._outcomes.note_told(self.candidates[trial_id])

    def _add_fold(self, candidate: Candidate, k: int, fold: Fold) -> None:
        candidate.folds[k] = fold
        # A wrong objective_metric shows here, at the first fold.
        if not math.isnan(score := self._plan.objective.read(fold)):
            candidate.scores[k] = score
        if self._budget is not None:
            self._budget.note_fold(candidate)

    def _advance(self, candidate: Candidate, progress: Progress) -> None:
        """Add the candidate's next folds to `progress`, or else its result."""
        heat = self._heat
        if not heat.enter(candidate):
            self._go_on(candidate, progress)
        elif candidate.folds or not (seconds := self._grant(candidate, 1, heat.waiting[:1])):
            heat.come_back(candidate)
        else:
            self._start(candidate, [0], seconds, progress)
        # Those who wait go on one by one, each once the one before it has a result.
        while heat.over and heat.waiting and not (self._released and self._released.running):
            self._released = self._next_of(heat.waiting)
            heat.waiting.remove(self._released)
            self._go_on(self._released, progress)

    def _next_of(self, waiting: list[Candidate]) -> Candidate:
        """Return the best that can finish, or else the quickest."""
        assert self._budget is not None
        able = (c for c in waiting if c.scores and self._budget.grant(c, self._n_workers))
        return next(able, None) or min(waiting, key=lambda c: (not c.scores, c.fold_seconds))

    def _go_on(self, candidate: Candidate, progress: Progress) -> None:
        folds = self._outcomes.next_folds(candidate)
        if folds and (seconds := self._grant(candidate, min(len(folds), self._n_workers), [])):
            return self._start(candidate, folds, seconds, progress)
        if folds and not candidate.folds and self._plan.settings.max_pending is None:
            return None  # it stays pending, for a later search of the same journal
        if folds:
            self._outcomes.cut_short(candidate)
        self._note_result(candidate)
        if self._budget is not None:  # so that the next to go on is raced against it
            self._outcomes.note_told(candidate)
        return progress.results.append(_result(candidate, self._plan.objective.value_of(candidate)))

    def _grant(self, candidate: Candidate, at_once: int, keep_for: list[Candidate]) -> float:
        """Return the seconds that each of the next folds may take; 0 if they are not to start."""
        if self._budget is None:
            return math.inf
        keep_for = [each for each in keep_for if each.scores]
        hope = self._budget.leader or keep_for or self.busy
        if not hope:  # a search without a result is of no use
            # The first fit may take all the time, if there are then to be no other folds.
            at_once = len(self.function.splits) if self._choosing_folds else at_once
            return self._budget.insist(candidate, at_once)
        return self._budget.grant(candidate, at_once, *keep_for)

    def _start(self, own: Candidate, folds: list[int], seconds: float, progress: Progress) -> None:
        own.running.update(folds)
        self._choosing_folds &= folds == [0]
        for k in folds:
            payload = self._plan.task(own, k, seconds, self._callbacks.keywords())
            progress.tasks.append(Task((own.id,), payload))

    def _note_result(self, candidate: Candidate) -> None:
        if self._pool is not None:
            self._pool.admit(candidate)
        if self._budget is not None:
            self._budget.note_result(candidate)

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
