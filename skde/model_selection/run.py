"""One search under way: its folds, its clock, and what is made of them at the end."""

import dataclasses
import math
import time
from typing import Any

import numpy as np

from skde.core.session.driver import drive
from skde.execution.backends.local import SerialBackend
from skde.model_selection import _sklearn
from skde.model_selection.callbacks import FoldCallbacks
from skde.model_selection.candidates import configured, feasible
from skde.model_selection.clock.cost import CostModel
from skde.model_selection.clock.cost_aware import CostAwareDE
from skde.model_selection.clock.time_budget import TimeBudget
from skde.model_selection.ensemble.assembly import assemble
from skde.model_selection.ensemble.estimator import Ensemble
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.evaluator import FoldEvaluator
from skde.model_selection.expected import expected_score
from skde.model_selection.fingerprint import fingerprint, using_fit_params
from skde.model_selection.folds import step_cache
from skde.model_selection.folds.fit_params import arguments_for_refit
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.plan import SearchPlan
from skde.model_selection.results import tabulate

_REFIT_POWER = 1.5  # a fit's time grows with about this power of its rows
_LEAST_REFIT = 0.4  # of a booster's rounds, however late it is
_ENOUGH_REFIT = 0.9  # with time for less, an ensemble goes without one that can't be shortened
_SELECTION_SHARE = 0.03  # of a time budget, for choosing the ensemble


class SearchRun:
    """Carries out a `SearchPlan`. `started` is when `fit` was called, on `time.monotonic`."""

    def __init__(
        self, search: Any, plan: SearchPlan, root: Any, hooks: dict[str, Any], started: float
    ) -> None:
        self.plan = plan
        self.stop_reason: str | None = None
        self._search = search
        self.callbacks = self._announce(root, hooks)
        self._outcomes = FoldOutcomes(plan.work.splits, racing=plan.racing, up_to_date=plan.timed)
        self._pool = BestModels(plan.most_members, search.journal) if search.ensemble else None
        self._budget = self._time_budget(started) if plan.timed else None
        self._evaluator = FoldEvaluator(
            plan, self._outcomes, self.callbacks, self._pool, self._budget
        )

    @property
    def has_score(self) -> bool:
        """Whether any candidate has finished with a score."""
        return any(candidate.has_mean for candidate in self._evaluator.finished())

    def search(self) -> None:
        """Evaluate candidates until the search is over."""
        plan, optimizer, evaluator = self.plan, self.plan.optimizer, self._evaluator
        problem = None if self._search.journal is None else fingerprint(self._search, plan)
        settings = plan.settings
        try:
            session = optimizer.__skde_start__(
                to_end=self._search.n_iter is not None, problem=problem
            )
            if session.journal is not None:
                evaluator.resume(session.journal)
            tried = {repr(plan.space.to_json(c.params)) for c in evaluator.candidates.values()}
            for point in plan.first:
                if repr(plan.space.to_json(point)) not in tried:
                    optimizer.enqueue(point)
            if self._budget is not None:
                settings = dataclasses.replace(settings, max_time=max(self._budget.left, 1e-9))
            drive(optimizer, evaluator, settings)
            spent = self._budget is not None and self._budget.spent
            self.stop_reason = "max_time" if spent else optimizer.stop_reason_
            if self.stop_reason == "max_time" and not self.has_score:
                # A search without a result is of no use.
                until_one = dataclasses.replace(
                    settings, max_time=None, verbose=0, callback=self._may_stop
                )
                drive(optimizer, evaluator, until_one)
            if self._budget is not None and self._budget.leader is not None:
                self._budget.leader.refit_share = max(self._budget.refit_share(), _LEAST_REFIT)
        finally:
            step_cache.forget(plan.work.token)
            self._outcomes.revise()

    def _may_stop(self, optimizer: Any) -> bool:
        """Against the clock, a result may be one cut short while another is being completed."""
        return not self.plan.timed or self.has_score or not self._evaluator.busy

    def report_failures(self) -> None:
        """Warn of failed fits, or raise if all failed."""
        folds = [f for each in self._evaluator.finished() for _, f in sorted(each.folds.items())]
        errors = [{"fit_error": fold.get("error")} for fold in folds]
        _sklearn.report_fit_failures(errors, self._error_score)
        plan = self.plan
        tried = (each.params for each in self._evaluator.finished())
        if not any(feasible(params, plan.optimizer.constraints, plan.space) for params in tried):
            raise ValueError(
                "None of the journal's candidates meets the constraints. Raise n_iter."
            )

    def table(self) -> dict[str, Any]:
        """Return `cv_results_`."""
        plan, finished = self.plan, self._evaluator.finished()
        return tabulate(
            finished,
            [plan.final_params(candidate) for candidate in finished],
            len(plan.work.splits),
            plan.objective.metrics,
            error_score=float(self._error_score),
            train=plan.work.return_train_score,
        )

    def history(self) -> dict[str, Any]:
        """Return the optimizer's history, with the best scores as they stand in the end."""
        history = self.plan.optimizer.history_
        values = [each.value if each.contends else math.nan for each in self._outcomes.told]
        history["best_value"] = np.fmax.accumulate(values)[history["n_evals"] - 1]
        return history

    def pareto_indices(self) -> np.ndarray:
        """Return `pareto_indices_`."""
        return self.plan.objective.pareto_indices(self._evaluator.finished())

    def expected_score(self, index: int) -> float:
        """Return `expected_score_` for the candidate in that row of the table."""
        finished, objective = self._evaluator.finished(), self.plan.objective
        rivals = [each for each in finished if each.share == finished[index].share]
        splits = {k: self.plan.work.splits[k] for k in self._outcomes.working}
        return expected_score(finished[index], rivals, splits, objective.pick_deciding)

    def refit(self, best: Any) -> Any:
        """Return `best`, fitted on all the rows."""
        work = self.plan.work
        X, y, fit_params = arguments_for_refit(work.X, work.y, work.fit_params)
        with using_fit_params(self._search, work):
            best.fit(*([X] if y is None else [X, y]), **fit_params)
        return best

    def ensemble(self) -> Ensemble:
        """Return the ensemble of the best candidates' fold models.

        A time budget also pays for a refit of the leader, which has seen more rows than they have.
        """
        assert self._pool is not None
        plan, deadline, refitted = self.plan, math.inf, None
        if self._budget is not None and (leader := self._budget.leader) is not None:
            shortened = any("stopped" in fold for fold in leader.folds.values())
            if leader.refit_share > (_LEAST_REFIT if shortened else _ENOUGH_REFIT):
                best = configured(plan.work.estimator, plan.final_params(leader))
                refitted = leader, self.refit(best)
            deadline = time.monotonic() + self._budget.spare
        try:
            return assemble(plan, self._pool, self._outcomes.working, deadline, refitted)
        finally:
            step_cache.forget(plan.work.token)

    @property
    def _error_score(self) -> Any:
        return math.nan if self.plan.work.raises else self.plan.work.error_score

    def _time_budget(self, started: float) -> TimeBudget:
        search, plan, optimizer = self._search, self.plan, self.plan.optimizer
        budget = TimeBudget(
            CostModel(plan.space, plan.stops_early),
            plan.space,
            seconds=search.max_time,
            started=started,
            splits=plan.work.splits,
            refit_cost=plan.growth**_REFIT_POWER if search.refit else 0.0,
            spare=_SELECTION_SHARE * search.max_time if search.ensemble else 0.0,
            single_folds=bool(search.ensemble) and plan.racing,
        )
        # A lower max_evals ends the asking, and lets the candidates under way finish.
        budget.on_spent = lambda: optimizer.set_params(max_evals=1)
        if isinstance(optimizer, CostAwareDE):
            optimizer.weigh_by(budget)
        return budget

    def _announce(self, root: Any, hooks: dict[str, Any]) -> FoldCallbacks:
        search, plan = self._search, self.plan
        n_folds, n = len(plan.work.splits), None
        if search.n_iter is not None and plan.resource is None:
            n = min(search.n_iter, plan.space.size or search.n_iter)
        if search.verbose:
            which = f"each of up to {n} candidates" if n else "each candidate"
            print(f"Fitting {n_folds} folds for {which}")
        # A journal's pending trials may be past n_iter.
        n_fits = n * n_folds if n and search.journal is None else None
        inline = isinstance(plan.settings.new_backend(), SerialBackend)
        callbacks = FoldCallbacks(search, root, hooks, n_fits, inline)
        callbacks.context.call_on_fit_task_begin(estimator=search)
        return callbacks
