"""One search under way: it drives the optimizer, and turns the folds' scores into results."""

import dataclasses
import functools
import math
import re
import warnings
from typing import Any

import numpy as np

from skde.core.session.driver import drive, retry_after_outage
from skde.execution.backends.local import SerialBackend
from skde.model_selection import _sklearn
from skde.model_selection.callbacks import FoldCallbacks
from skde.model_selection.constant import constant_baseline, warn_if_no_better
from skde.model_selection.evaluator import FoldEvaluator
from skde.model_selection.expected import Expected, expected_score
from skde.model_selection.folds import step_cache
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.leaderboard import leaderboard
from skde.model_selection.plan import SearchPlan
from skde.model_selection.range_ends import rising_ends
from skde.model_selection.refit import Refit
from skde.model_selection.results import tabulate
from skde.model_selection.speed_limit import eligible, time_the_leaders, warn_if_slow
from skde.model_selection.stored import fingerprint, write_outcome
from skde.problem.identity import point_key

# Any other error of a fit may be the candidate's own, and a grid puts such candidates in a row.
_OUTAGE = re.compile(r"(OS|Memory|Connection\w*|Permission|FileNotFound)Error|Its worker died")
_drive = functools.partial(
    drive, exclusive_journal=True, is_outage=lambda e: bool(_OUTAGE.search(e))
)


class SearchRun:
    """Carries out a `SearchPlan`. `root` and `hooks` serve scikit-learn's callbacks."""

    def __init__(self, search: Any, plan: SearchPlan, final: Refit, root: Any, hooks: Any) -> None:
        self.plan, self._search, self._final = plan, search, final
        self.stop_reason: str | None = None
        self.callbacks = self._announce(root, hooks)
        self.outcomes = FoldOutcomes(plan.folds, racing=plan.racing)
        self._evaluator = FoldEvaluator(plan, self.outcomes, self.callbacks, final)
        plan.schedule.begin(plan, self.outcomes, self._end_asking)

    def _end_asking(self) -> None:
        """Ask for no more candidates, and let those under way finish."""
        self.plan.optimizer.__skde_session__().run.budget.halt("max_time")

    @property
    def has_score(self) -> bool:
        """Whether any candidate has finished with a score."""
        return any(candidate.has_mean for candidate in self.outcomes.finished())

    def search(self) -> None:
        """Evaluate candidates until the search is over."""
        plan, optimizer, evaluator = self.plan, self.plan.optimizer, self._evaluator
        problem = None if self._search.journal is None else fingerprint(self._search, plan)
        self._baseline = constant_baseline(plan)
        try:
            endless = self._search.n_iter is None
            session = optimizer.__skde_start__(driven=True, endless=endless, context=problem or {})
            if session.journal is not None:
                retry_after_outage(optimizer)
                evaluator.resume(session.journal, session.run.problem)
                self._time_the_leaders()
            known = (c for c in evaluator.candidates.values() if c.counts)
            tried = {point_key(plan.space, c.params) for c in known}
            for point in plan.first:
                if point_key(plan.space, point) not in tried:
                    optimizer.enqueue(point)
            settings = dataclasses.replace(plan.settings, max_time=plan.schedule.seconds_left())
            _drive(optimizer, evaluator, settings)
            self.stop_reason = "max_time" if plan.schedule.spent else optimizer.stop_reason_
            if self.stop_reason == "max_time" and not self.has_score:
                # A search without a result is of no use.
                until_one = dataclasses.replace(
                    settings, max_time=None, verbose=0, callback=self._may_stop
                )
                _drive(optimizer, evaluator, until_one)
            self._time_the_leaders()
            plan.schedule.end()
        finally:
            step_cache.forget(plan.work.token)
            self.outcomes.revise()

    def _time_the_leaders(self) -> None:
        if self.plan.max_predict_time is not None:
            time_the_leaders(self.plan, self.outcomes.finished())

    def _may_stop(self, optimizer: Any) -> bool:
        """A result may be one that failed or was cut short, while another is being completed."""
        return self.has_score or not self.outcomes.busy

    def report_failures(self) -> None:
        """Warn of failed fits, or raise if all failed."""
        folds = [f for each in self.outcomes.finished() for _, f in sorted(each.folds.items())]
        errors = [{"fit_error": fold.get("error")} for fold in folds]
        _sklearn.report_fit_failures(errors, self._error_score)
        fitted = (fold for fold in folds if "error" not in fold)
        stopped = [fold["stopped"] for fold in fitted if "failure" in fold.get("stopped", ())]
        if stopped:
            warnings.warn(
                f"{len(stopped)} fits could not be stopped early, and had {stopped[0]['rounds']} "
                f"rounds instead. With validation rows, the first raised {stopped[0]['failure']}",
                stacklevel=4,
            )
        if not any(each.counts for each in self.outcomes.finished()):
            raise ValueError(
                "None of the journal's candidates meets the constraints and lies in the space. "
                "Raise n_iter."
            )

    def warn_of_range_ends(self, index: int) -> None:
        """Warn if the candidate in that row might be beaten just outside the user's ranges."""
        plan, finished = self.plan, self.outcomes.finished()
        space, working = plan.search_space, self.outcomes.working
        if ends := rising_ends(space, plan.work.estimator, finished[index], finished, working):
            go_on = ", and allow_changes=True keeps the journal's folds"
            warnings.warn(
                f"The best candidate has {' and '.join(ends)}, and the scores were still rising "
                f"towards it. A wider range may do better{go_on * bool(self._search.journal)}.",
                stacklevel=4,
            )

    def eligible(self) -> list[bool]:
        """Mark the rows of the table that may be the best."""
        return eligible(self.plan, self.outcomes.finished())

    def warn_of_final_model(self, index: int) -> None:
        """Warn if it is too slow, unfinished or no better than a constant. `index` is the best."""
        plan, final, working = self.plan, self._final, self.outcomes.working
        best = self.outcomes.finished()[index]
        warn_if_slow(plan, final.costs[0])
        stops = (fold.get("stopped", {}) for fold in best.folds.values())
        if starved := next((stop for stop in stops if stop.get("starved")), None):
            warnings.warn(
                f"max_time left the best candidate only {starved['rounds']} rounds of boosting, "
                "which is too few to learn much. Give the search more time, or fewer rows.",
                stacklevel=4,
            )
        score = final.expected if self._search.refit else self.expected_score(index).score
        score = plan.mean_score(best, working) if math.isnan(score) else score
        warn_if_no_better(
            score, plan.deciding_scores(best, working), self._baseline.scores[working]
        )

    def leaderboard(self, index: int) -> dict[str, Any]:
        """Return `leaderboard_`. The best candidate is in that row of the table."""
        finished = self.outcomes.finished()
        constant = self._baseline.scores[sorted(finished[index].scores)]
        return leaderboard(self.plan, self._final, finished, finished[index], constant)

    def note_outcome(self, index: int | None, **more: Any) -> None:
        """Let the journal say which row is the best, with the rounds that were found for it."""
        plan, session = self.plan, self.plan.optimizer.__skde_session__()
        if session.journal is not None and index is not None:
            best = self.outcomes.finished()[index]
            final = plan.final_params(best)
            names = {fold["stopped"]["name"] for fold in best.folds.values() if "stopped" in fold}
            rounds = {name: final[name] for name in names}
            write_outcome(session.journal, {"best": best.id, "rounds": rounds, **more})

    def table(self) -> dict[str, Any]:
        """Return `cv_results_`."""
        plan, finished = self.plan, self.outcomes.finished()
        return tabulate(
            finished,
            [plan.final_params(candidate) for candidate in finished],
            len(plan.folds),
            plan.objective.metrics,
            error_score=float(self._error_score),
            train=plan.work.return_train_score,
        )

    def history(self) -> dict[str, Any]:
        """Return the optimizer's history, with the best scores as they stand in the end."""
        history = self.plan.optimizer.history_
        values = [each.value if each.contends else math.nan for each in self.outcomes.told]
        history["best_value"] = np.fmax.accumulate(values)[history["n_evals"] - 1]
        return history

    def pareto_indices(self) -> np.ndarray:
        """Return `pareto_indices_`."""
        return self.plan.objective.pareto_indices(self.outcomes.finished())

    def expected_score(self, index: int) -> Expected:
        """Return `expected_score_` for the candidate in that row of the table."""
        finished, objective = self.outcomes.finished(), self.plan.objective
        rivals = [each for each in finished if each.share == finished[index].share]
        folds, working = self.plan.folds, self.outcomes.working
        return expected_score(
            finished[index], rivals, folds, working, objective.pick_deciding, self._baseline
        )

    @property
    def _error_score(self) -> Any:
        return math.nan if self.plan.work.raises else self.plan.work.error_score

    def _announce(self, root: Any, hooks: dict[str, Any]) -> FoldCallbacks:
        search, plan = self._search, self.plan
        n_folds, n = len(plan.folds), None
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
