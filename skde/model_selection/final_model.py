"""What `best_estimator_` is: a refit of the best candidate, or an ensemble if that is no worse."""

import math
import time
import warnings
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.ensemble.assembly import out_of_fold
from skde.model_selection.ensemble.estimator import Ensemble
from skde.model_selection.ensemble.keeping import Averaging
from skde.model_selection.ensemble.members import MemberModels, Piece, weights_of
from skde.model_selection.ensemble.out_of_fold import OutOfFold
from skde.model_selection.ensemble.scoring import choose_averaging, predicts_by_its_output
from skde.model_selection.ensemble.threshold import gain_on_other_rows
from skde.model_selection.ensemble.weighing import (
    CrossValidated,
    blended,
    cross_validated,
    greedy,
    pruned,
)
from skde.model_selection.expected import Expected
from skde.model_selection.folds import step_cache
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.refit import JudgedRefit, Refit
from skde.model_selection.speed_limit import time_untimed

_MOST_MEMBERS = 10  # of an ensemble, by default
_ROUNDING = 1e-6  # of a score, since some models predict in single precision


def final_model(search: Any, plan: SearchPlan) -> Refit:
    """Return the policy that the search's arguments ask for, or refuse what can't be served."""
    asked, wanted = search.decision_threshold, plan.work.preference
    if search.ensemble and not search.refit:
        raise ValueError("ensemble is the best_estimator_, which refit=False leaves out.")
    insists = asked != "auto" and bool(asked)
    if insists and not (wanted.of_labels and search.refit):
        raise ValueError(
            "decision_threshold=True needs refit, and a classifier whose scorer judges the "
            "predicted classes, such as 'f1' or 'balanced_accuracy'."
        )
    is_usual = search.ensemble or (plan.has_families and plan.is_guided)
    thresholds = insists or bool(asked and is_usual and wanted.of_labels and not wanted.even)
    if not (search.refit and (is_usual or insists)):
        return Refit(search, plan)
    try:
        name = "ensemble" if search.ensemble else "decision_threshold"
        models, metric = plan.search_space.models, plan.objective.deciding
        averaging = choose_averaging(plan.work, models, metric, name)
    except ValueError:
        if search.ensemble or insists:
            raise
        return Refit(search, plan)
    if search.ensemble and callable(search.refit):
        warnings.warn(
            "A callable refit picks the final model, so the ensemble holds that candidate alone.",
            stacklevel=4,
        )
    averages = search.ensemble and not callable(search.refit)
    return (EnsembleOrRefit if averages else JudgedRefit)(search, plan, averaging, thresholds)


class EnsembleOrRefit(JudgedRefit):
    """The final model is an `Ensemble`. Where averaging would do harm, it holds just the refit."""

    def __init__(
        self, search: Any, plan: SearchPlan, averaging: Averaging, thresholds: bool
    ) -> None:
        self._most = _MOST_MEMBERS if search.ensemble is True else int(search.ensemble)
        super().__init__(search, plan, averaging, thresholds, self._most)
        self._models = MemberModels(plan, self._pool, lambda c: self._fit(self._unfitted(c)))
        self.name = "ensemble"

    def note_result(self, candidate: Candidate) -> None:
        super().note_result(candidate)
        if self._plan.schedule.depends_on_timing:
            self._plan.schedule.set_aside(self._models.likely_seconds())

    def build(
        self, best: Candidate, working: list[int], expected: Expected, context: Any, begin: Any
    ) -> Ensemble:
        context.call_on_fit_task_begin(**begin)
        plan, started = self._plan, time.monotonic()
        self.score, self.expected = plan.mean_score(best, working), expected.score
        try:
            parts, offsets = self._members(best, working, expected)
        finally:
            step_cache.forget(plan.work.token)
        if not parts:
            parts = [self._models.alone(best)]
            offsets = self._judge_alone(best, working, expected)
        ensemble = self._ensemble(parts, offsets)
        size = sum(part.candidate.model_bytes for part in parts) or math.nan
        self.costs = self._time_of(ensemble, parts), size
        self.seconds = time.monotonic() - started
        return ensemble

    def _members(
        self, best: Candidate, working: list[int], expected: Expected
    ) -> tuple[list[Piece], Any]:
        """Return the models and the offsets, or no models if they would do worse than the best."""
        if (kept := self._predictions(working)) is None:
            return [], None
        plan, work = self._plan, self._plan.work
        seconds, now = plan.schedule.seconds_to_select(), time.monotonic()
        chosen = greedy(kept, kept.candidates, self._most, now + seconds)
        on_other_rows = cross_validated(kept, self._most, now + 1.5 * seconds)
        if plan.has_families:  # among unlike models, a single choice follows the noise too far
            chosen = blended(kept, chosen, on_other_rows.weights)
        chosen = pruned(kept, chosen, self._most)
        weights, uses_folds = self._models.affordable(kept, chosen, self._most)
        if not weights:
            return [], None
        average = kept.average(weights)
        offsets = self._offsets(kept, average)
        if not self._is_no_worse(kept, average, offsets, best, working):
            return [], None
        parts = self._quick_enough(self._models.parts(kept, weights, uses_folds, best))
        # Without offsets, it predicts the class with the highest average. Its members must too.
        models = {part.candidate: part.model for part in parts if offsets is None}.values()
        if not parts or not all(predicts_by_its_output(m, work.X, self._averaging) for m in models):
            return [], None
        if not np.allclose(final := kept.average(weights_of(parts)), average):
            average, offsets = final, self._offsets(kept, final)
        self.predictions, self.score = kept.by_row(average), kept.mean_score(average, offsets)
        given_up = 0.0  # for the sake of time
        if weights_of(parts).keys() != chosen.keys():
            given_up = max(kept.mean_score(kept.average(chosen)) - kept.mean_score(average), 0)
        self.expected = self._estimate(kept, on_other_rows, offsets, given_up, expected)
        return parts, offsets

    def _predictions(self, working: list[int]) -> OutOfFold | None:
        plan, schedule = self._plan, self._plan.schedule
        candidates, until = self._pool.best(), time.monotonic() + schedule.seconds_to_finish() / 3
        if plan.max_predict_time is not None:
            for candidate in self._pool.most_varied(len(candidates)):
                if time.monotonic() + candidate.fold_seconds < until:
                    time_untimed(plan, candidate)
            candidates = [c for c in candidates if plan.step_times(c) and not c.too_slow]
        smooth, seconds = plan.has_families or self._thresholds, schedule.seconds_to_finish() / 2
        return out_of_fold(plan, self._pool, candidates, working, smooth=smooth, seconds=seconds)

    def _is_no_worse(
        self, kept: OutOfFold, average: FloatArray, offsets: Any, best: Candidate, folds: list[int]
    ) -> bool:
        scores, own = kept.fold_scores(average, offsets), self._plan.deciding_scores(best, folds)
        needed = self.score - _ROUNDING * abs(self.score)
        if kept.criterion.stands_in or self._plan.has_families:
            # These weights were not fitted to the score, whereas the best was picked for its luck.
            error = np.std(scores - own) / math.sqrt(max(len(folds) - 1, 1))
            return bool(scores.mean() >= np.fmin(needed, self.expected) - error)
        # A greedy choice does no worse than its first member, so either may show that it will do.
        return max(scores.mean(), kept.mean_score(kept.outputs[0])) >= needed

    def _quick_enough(self, parts: list[Piece]) -> list[Piece]:
        """Drop the models that give the least for their time, until the rest are within it."""
        limit = self._plan.max_predict_time
        while limit and len(parts) > 1 and self._predict_time(self._average(parts)) > limit:
            worst = min(parts, key=lambda part: part.weight / self._fold_time(part.candidate))
            parts = [part for part in parts if part is not worst]
        return parts

    def _estimate(
        self,
        kept: OutOfFold,
        choices: CrossValidated,
        offsets: Any,
        given_up: float,
        best: Expected,
    ) -> float:
        """Return the score of ensembles on rows that did not choose them, less their luck.

        Some luck is left, since the search saw every row. It is taken to be as much as single
        candidates keep, when they are chosen and scored in the same way.
        """
        luck = np.mean([kept.mean_score(single) for single in choices.singles]) - best.corrected
        score = kept.mean_score(choices.unseen) - given_up
        score += 0 if offsets is None else gain_on_other_rows(kept, choices.unseen)
        return best.doubted(float(np.fmin(score, self.score) - np.fmax(luck, best.flattery)))

    def _time_of(self, ensemble: Ensemble, parts: list[Piece]) -> float:
        """Against the clock, only the models of one fold are timed, and stand for the others."""
        plan = self._plan
        some = [part for part in parts if part.fold == parts[0].fold]
        if plan.max_predict_time is not None or not plan.schedule.depends_on_timing:
            return self._predict_time(ensemble)
        return self._predict_time(self._average(some)) * len(parts) / len(some)
