"""What `best_estimator_` is: a refit of the best candidate, or an ensemble if that is no worse."""

import math
import time
from typing import Any

from skde.model_selection.candidates import configured
from skde.model_selection.ensemble.assembly import choose_members, fold_models
from skde.model_selection.ensemble.estimator import Ensemble
from skde.model_selection.ensemble.keeping import FoldModel
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.scoring import choose_averaging, predicts_by_its_output
from skde.model_selection.folds import step_cache
from skde.model_selection.folds.fit_params import arguments_for_refit
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.stored import using_fit_params

_MOST_MEMBERS = 10  # of an ensemble, by default


class Refit:
    """The final model is the best candidate, fitted on all the rows."""

    def __init__(self, search: Any, plan: SearchPlan) -> None:
        self._search, self._plan = search, plan

    def keep(self, candidate: Candidate, k: int, fold: Fold, model: FoldModel) -> None:
        """Take a fold's model, if the workers were asked for it."""

    def note_result(self, candidate: Candidate) -> None:
        """Take note that a candidate is done."""

    def build(self, best: Candidate, working: list[int], context: Any, begin: Any) -> Any:
        """Return the final model. `context` and `begin` serve scikit-learn's callbacks."""
        model = self._unfitted(best)
        with context.propagate_callback_context(model):
            context.call_on_fit_task_begin(**begin)
            return self._fitted(model)

    def _unfitted(self, candidate: Candidate) -> Any:
        return configured(self._plan.work.estimator, self._plan.final_params(candidate))

    def _fitted(self, model: Any) -> Any:
        plan, work = self._plan, self._plan.work
        params = plan.search_space.stopping.refit_params() if plan.stops_early else work.fit_params
        X, y, params = arguments_for_refit(work.X, work.y, params)
        with using_fit_params(self._search, work):
            model.fit(*([X] if y is None else [X, y]), **params)
        return model


class EnsembleOrRefit(Refit):
    """The final model is an `Ensemble`. Where averaging would do harm, it holds just the refit."""

    def __init__(self, search: Any, plan: SearchPlan) -> None:
        super().__init__(search, plan)
        if not search.refit:
            raise ValueError("ensemble is the best_estimator_, which refit=False leaves out.")
        if callable(search.refit):
            raise ValueError(
                "ensemble is chosen by its score, so it would overrule a callable refit. "
                "Leave out one of them."
            )
        models = plan.search_space.models
        self._averaging = choose_averaging(plan.work, models, plan.objective.deciding)
        self._most = _MOST_MEMBERS if search.ensemble is True else int(search.ensemble)
        self._pool = BestModels(self._most, search.journal)
        # Otherwise each member needs a refit, and a time budget sets aside time for only one.
        self._averages_folds = plan.folds.representative
        if self._averages_folds or not plan.schedule.depends_on_timing:
            plan.work.averaging = self._averaging

    def keep(self, candidate: Candidate, k: int, fold: Fold, model: FoldModel) -> None:
        self._pool.add(candidate, k, fold, model)

    def note_result(self, candidate: Candidate) -> None:
        self._pool.admit(candidate)

    def build(self, best: Candidate, working: list[int], context: Any, begin: Any) -> Ensemble:
        context.call_on_fit_task_begin(**begin)
        plan, refit, parts = self._plan, None, []
        if plan.schedule.has_time_to_add_refit(best):
            refit = self._fitted(self._unfitted(best))
        try:
            parts = self._members(best, working) if plan.work.averaging else []
        finally:
            step_cache.forget(plan.work.token)
        # An ensemble predicts the class with the highest average. Its members must do so too.
        models = {candidate: model for candidate, model, _ in parts}.values()
        if not all(predicts_by_its_output(m, plan.work.X, self._averaging) for m in models):
            parts = []
        if not parts and refit is None:
            refit = self._fitted(self._unfitted(best))
        if refit is not None:  # the fewer the folds, the more it adds
            total = sum(weight for *_, weight in parts) or 1.0
            parts.append((best, refit, total / math.sqrt(len(working))))
        return self._ensemble(parts)

    def _members(self, best: Candidate, working: list[int]) -> list[tuple[Candidate, Any, float]]:
        """Return each model with its candidate and weight, or none if they would do worse."""
        plan, pool = self._plan, self._pool
        deadline = time.monotonic() + plan.schedule.seconds_to_select()
        counts, folds = choose_members(plan, pool, best, working, self._most, deadline)
        if not self._averages_folds:
            return [(c, self._fitted(self._unfitted(c)), n) for c, n in counts.items()]
        models = fold_models(plan, pool, [(c, k) for c in counts for k in folds[c]])
        return [(c, model, counts[c] / len(folds[c])) for (c, _), model in models.items()]

    def _ensemble(self, parts: list[tuple[Candidate, Any, float]]) -> Ensemble:
        owners, models, weights = zip(*parts, strict=True)
        shares: dict[Candidate, float] = dict.fromkeys(owners, 0.0)
        for owner, weight in zip(owners, weights, strict=True):
            shares[owner] += weight / sum(weights)
        method, classes = self._averaging
        ensemble = Ensemble(list(map(self._unfitted, shares)), list(shares.values()), method)
        return ensemble.adopt(models, weights, classes)
