"""The final model as a refit of the best candidate, with a threshold or without."""

import math
import time
from typing import Any

from skde._typing import FloatArray
from skde.model_selection.candidates import configured
from skde.model_selection.ensemble.assembly import held_models, out_of_fold
from skde.model_selection.ensemble.estimator import Ensemble
from skde.model_selection.ensemble.keeping import Averaging, FoldModel
from skde.model_selection.ensemble.members import Piece, weights_of
from skde.model_selection.ensemble.out_of_fold import OutOfFold, Weights
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.threshold import fit_offsets, gain_on_other_rows
from skde.model_selection.expected import Expected
from skde.model_selection.family import configured_member
from skde.model_selection.folds import step_cache
from skde.model_selection.folds.fit_params import arguments_for_refit
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.serving import pickled_size, predict_time
from skde.model_selection.speed_limit import seconds_together
from skde.model_selection.stored import using_fit_params


class Refit:
    """The final model is the best candidate, fitted on all the rows. `build` sets the attributes.

    Attributes
    ----------
    name : str or None
        What the leaderboard calls it, if it is more than a candidate.
    weights : dict
        Each candidate's share of it.
    predictions : ndarray or None
        Its own out of fold, if they were kept.
    score, expected : float
        Its mean score on the folds, and the estimate for new rows.
    seconds : float
        How long it took to build.
    costs : (float, float)
        Its seconds to predict 1,000 rows, and its bytes.
    """

    def __init__(self, search: Any, plan: SearchPlan) -> None:
        self._search, self._plan = search, plan
        self.name: str | None = None
        self.weights: Weights = {}
        self.predictions: FloatArray | None = None
        self.score = self.expected = self.seconds = math.nan
        self.costs = math.nan, math.nan
        self._costs: dict[Candidate, tuple[float, float]] = {}

    def keep(self, candidate: Candidate, k: int, fold: Fold, model: FoldModel) -> None:
        """Take a fold's model, if the workers were asked for it."""

    def note_result(self, candidate: Candidate) -> None:
        """Take note that a candidate is done."""

    def build(
        self, best: Candidate, working: list[int], expected: Expected, context: Any, begin: Any
    ) -> Any:
        """Return the final model. `context` and `begin` serve scikit-learn's callbacks."""
        plan, self.weights = self._plan, {best: 1.0}
        self.score, self.expected = plan.mean_score(best, working), expected.score
        model = configured(plan.work.estimator, plan.final_params(best))
        with context.propagate_callback_context(model):
            context.call_on_fit_task_begin(**begin)
            self._fit(model)
        if plan.is_guided or plan.max_predict_time is not None:
            self._costs[best] = self.costs = self._predict_time(model), pickled_size(model)
        return model

    def costs_of(self, candidate: Candidate) -> tuple[float, float]:
        """Return the `costs` of one model of a candidate, or NaN where they are not known."""
        if candidate not in self._costs:
            self._costs[candidate] = self._fold_time(candidate), candidate.model_bytes or math.nan
        return self._costs[candidate]

    def _fold_time(self, candidate: Candidate) -> float:
        return seconds_together(self._plan, [(candidate, None)]) or math.nan

    def _predict_time(self, model: Any) -> float:
        is_limited = self._plan.max_predict_time is not None
        return predict_time(model, self._plan.work.X, 3 if is_limited else 1)

    def _fit(self, model: Any) -> Any:
        plan, work = self._plan, self._plan.work
        params = plan.search_space.stopping.refit_params() if plan.stops_early else work.fit_params
        X, y, params = arguments_for_refit(work.X, work.y, params)
        with using_fit_params(self._search, work):
            model.fit(*([X] if y is None else [X, y]), **params)
        return model


class JudgedRefit(Refit):
    """A refit whose predictions out of fold are kept. With `thresholds`, they set its offsets."""

    def __init__(
        self, search: Any, plan: SearchPlan, averaging: Averaging, thresholds: bool, most: int = 0
    ) -> None:
        super().__init__(search, plan)
        self._averaging, self._thresholds = averaging, thresholds
        self._pool = BestModels(most, search.journal, plan.family)
        plan.work.averaging, plan.work.keeps_models = averaging, most > 0

    def keep(self, candidate: Candidate, k: int, fold: Fold, model: FoldModel) -> None:
        self._pool.add(candidate, k, fold, model)

    def note_result(self, candidate: Candidate) -> None:
        self._pool.admit(candidate)

    def build(
        self, best: Candidate, working: list[int], expected: Expected, context: Any, begin: Any
    ) -> Any:
        started = time.monotonic()
        model = super().build(best, working, expected, context, begin)
        offsets = self._judge_alone(best, working, expected)
        if self._thresholds or self._search.ensemble:
            self.name = "ensemble" if self._search.ensemble else "with threshold"
            model = self._ensemble([Piece(best, None, model, 1.0)], offsets)
        self.seconds = time.monotonic() - started
        return model

    def _judge_alone(self, best: Candidate, working: list[int], expected: Expected) -> Any:
        """Return offsets under which the best candidate scores better than by its own rule."""
        plan = self._plan
        # Predictions that were lost are not worth their fits for their own sake.
        seconds = plan.schedule.seconds_to_finish() if self._thresholds else 0
        kept = out_of_fold(plan, self._pool, [best], working, smooth=False, seconds=seconds)
        step_cache.forget(plan.work.token)
        if kept is None:
            return None
        average = kept.average({best: 1})
        self.predictions, offsets = kept.by_row(average), self._offsets(kept, average)
        if offsets is None or not (score := kept.mean_score(average, offsets)) > self.score:
            return None
        unseen = kept.mean_score(average) + gain_on_other_rows(kept, average)
        self.expected = expected.doubted(expected.corrected + min(unseen, score) - self.score)
        self.score = score
        return offsets

    def _offsets(self, kept: OutOfFold, average: FloatArray) -> Any:
        deadline = time.monotonic() + self._plan.schedule.seconds_to_select() / 2
        return fit_offsets(kept.score, average, deadline) if self._thresholds else None

    def _fold_time(self, candidate: Candidate) -> float:
        if self._plan.step_times(candidate):
            return super()._fold_time(candidate)
        return next(
            map(self._predict_time, held_models(self._pool, [(candidate, 0)]).values()), math.nan
        )

    def _unfitted(self, candidate: Candidate) -> Any:
        return configured_member(self._plan.work.estimator, self._plan.final_params(candidate))

    def _ensemble(self, parts: list[Piece], offsets: Any) -> Ensemble:
        self.weights, work = weights_of(parts), self._plan.work
        ensemble = self._average(parts).set_params(
            estimators=list(map(self._unfitted, self.weights)),
            weights=list(self.weights.values()),
            offsets=None if offsets is None else offsets.tolist(),
        )
        if self.predictions is not None:
            self.predictions = ensemble.shown(self.predictions)
        firsts = {part.candidate: part.model for part in reversed(parts)}
        return ensemble.examine(work.X, work.y, [(firsts[c], w) for c, w in self.weights.items()])

    def _average(self, parts: list[Piece]) -> Ensemble:
        method, classes = self._averaging
        models, weights = [part.model for part in parts], [part.weight for part in parts]
        return Ensemble([], [], method).adopt(models, weights, classes)
