"""What `best_estimator_` is: a refit of the best candidate, or an ensemble if that is no worse."""

import math
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.candidates import configured
from skde.model_selection.ensemble.assembly import fold_models, held_models, out_of_fold
from skde.model_selection.ensemble.estimator import Ensemble
from skde.model_selection.ensemble.keeping import Averaging, FoldModel
from skde.model_selection.ensemble.out_of_fold import OutOfFold, Weights
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.scoring import choose_averaging, predicts_by_its_output
from skde.model_selection.ensemble.threshold import fit_offsets, gain_on_other_rows
from skde.model_selection.ensemble.weighing import (
    CrossValidated,
    blended,
    cross_validated,
    greedy,
    pruned,
    within,
)
from skde.model_selection.expected import Expected
from skde.model_selection.family import configured_member
from skde.model_selection.folds import step_cache
from skde.model_selection.folds.fit_params import arguments_for_refit
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.serving import pickled_size, predict_time
from skde.model_selection.speed_limit import seconds_together, time_untimed
from skde.model_selection.stored import using_fit_params

_MOST_MEMBERS = 10  # of an ensemble, by default
_LIKELY_MEMBERS = 4  # for whose fits a time budget sets time aside
_EXAMINED_ROWS, _FEW_ROWS = 3000, 600  # about so many are predicted for each member
_ROUNDING = 1e-6  # of a score, since some models predict in single precision


class Part(NamedTuple):
    """One fitted model of an ensemble. `fold` is None for a refit."""

    candidate: Candidate
    fold: int | None
    model: Any
    weight: float


def final_model(search: Any, plan: SearchPlan) -> "Refit":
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
            self._costs[candidate] = self._fold_time(candidate), _bytes(candidate) or math.nan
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
            model = self._ensemble([Part(best, None, model, 1.0)], offsets)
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

    def _ensemble(self, parts: list[Part], offsets: Any) -> Ensemble:
        self.weights, work = _weights_of(parts), self._plan.work
        ensemble = self._average(parts).set_params(
            estimators=list(map(self._unfitted, self.weights)),
            weights=list(self.weights.values()),
            offsets=None if offsets is None else offsets.tolist(),
        )
        if self.predictions is not None:
            self.predictions = ensemble.shown(self.predictions)
        firsts = {part.candidate: part.model for part in reversed(parts)}
        return ensemble.examine(work.X, work.y, [(firsts[c], w) for c, w in self.weights.items()])

    def _average(self, parts: list[Part]) -> Ensemble:
        method, classes = self._averaging
        models, weights = [part.model for part in parts], [part.weight for part in parts]
        return Ensemble([], [], method).adopt(models, weights, classes)


class EnsembleOrRefit(JudgedRefit):
    """The final model is an `Ensemble`. Where averaging would do harm, it holds just the refit."""

    def __init__(
        self, search: Any, plan: SearchPlan, averaging: Averaging, thresholds: bool
    ) -> None:
        self._most = _MOST_MEMBERS if search.ensemble is True else int(search.ensemble)
        super().__init__(search, plan, averaging, thresholds, self._most)
        self._refits: dict[Candidate, Any] = {}
        self.name = "ensemble"

    def note_result(self, candidate: Candidate) -> None:
        super().note_result(candidate)
        plan = self._plan
        if plan.schedule.depends_on_timing:
            likely = self._pool.most_varied(_LIKELY_MEMBERS)
            if plan.folds.representative and plan.max_predict_time is None:
                seconds = sum(map(self._seconds_to_restore, likely))
            else:  # the leader's refit is allowed for already
                seconds = sum(map(plan.schedule.refit_seconds, likely[1:]))
            plan.schedule.set_aside(seconds + self._seconds_to_examine(likely))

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
            parts = [Part(best, None, self._refit(best), 1.0)]
            offsets = self._judge_alone(best, working, expected)
        ensemble = self._ensemble(parts, offsets)
        size = sum(_bytes(part.candidate) for part in parts) or math.nan
        self.costs, self.seconds = (
            (self._time_of(ensemble, parts), size),
            time.monotonic() - started,
        )
        return ensemble

    def _members(
        self, best: Candidate, working: list[int], expected: Expected
    ) -> tuple[list[Part], Any]:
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
        weights, uses_folds = self._affordable(kept, chosen)
        if not weights:
            return [], None
        average = kept.average(weights)
        offsets = self._offsets(kept, average)
        if not self._is_no_worse(kept, average, offsets, best, working):
            return [], None
        parts = self._quick_enough(self._models(kept, weights, uses_folds, best))
        # Without offsets, it predicts the class with the highest average. Its members must too.
        models = {part.candidate: part.model for part in parts if offsets is None}.values()
        if not parts or not all(predicts_by_its_output(m, work.X, self._averaging) for m in models):
            return [], None
        if not np.allclose(final := kept.average(_weights_of(parts)), average):
            average, offsets = final, self._offsets(kept, final)
        self.predictions, self.score = kept.by_row(average), kept.mean_score(average, offsets)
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

    def _affordable(self, kept: OutOfFold, weights: Weights) -> tuple[Weights, bool]:
        """Return weights that keep to both limits on time, and whether fold models can serve."""
        plan, schedule = self._plan, self._plan.schedule
        limit, left = plan.max_predict_time or math.inf, max(schedule.seconds_to_finish(), 1e-9)
        every_fold = [(c, k) for c in weights for k in kept.folds_of[c]]
        uses_folds = plan.folds.representative and seconds_together(plan, every_fold) <= limit

        def load(members: Any) -> float:
            models = [(c, k) for c in members for k in (kept.folds_of[c] if uses_folds else [None])]
            fitting = self._seconds_to_restore if uses_folds else self._seconds_for_one_model
            return max(seconds_together(plan, models) / limit, sum(map(fitting, members)) / left)

        if load(weights) > 1:
            weights = within(
                kept, load, self._most, time.monotonic() + schedule.seconds_to_select()
            )
        return weights, uses_folds

    def _seconds_to_restore(self, candidate: Candidate) -> float:
        lost = sum((candidate.id, k) not in self._pool.models for k in candidate.scores)
        return lost * candidate.fold_seconds

    def _seconds_to_examine(self, members: list[Candidate]) -> float:
        """Guess the time for the importances and the leaderboard. Few rows cost as much as many."""
        rows = max(len(self._plan.folds.test(0)), _FEW_ROWS)
        return _EXAMINED_ROWS / rows * sum(c.folds[min(c.folds)]["score_time"] for c in members)

    def _seconds_for_one_model(self, candidate: Candidate) -> float:
        has_one = self._plan.folds.representative and (candidate.id, 0) in self._pool.models
        return 0.0 if has_one else self._plan.schedule.refit_seconds(candidate)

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

    def _models(
        self, kept: OutOfFold, weights: Weights, uses_folds: bool, best: Candidate
    ) -> list[Part]:
        """Return each member's fold models, its refit, or both. The heaviest are refitted first."""
        plan, schedule, parts = self._plan, self._plan.schedule, []
        wanted = [(c, k) for c in weights for k in kept.folds_of[c]] if uses_folds else []
        models: dict[Any, Any] = fold_models(plan, self._pool, wanted)
        may_add = uses_folds and schedule.depends_on_timing and plan.max_predict_time is None
        members = sorted(weights, key=lambda c: -weights[c])
        for i, member in enumerate(members):
            owed = 0 if uses_folds else sum(map(self._seconds_for_one_model, members[i + 1 :]))
            owed += self._seconds_to_examine(members)
            has_time = schedule.refit_seconds(member) + owed <= schedule.seconds_to_finish()
            if not (uses_folds or has_time) and plan.folds.representative:
                models |= held_models(self._pool, [(member, 0)])
            folds = [k for c, k in models if c is member]
            shares: dict[int | None, float] = {k: 1 / len(folds) for k in folds}
            if not folds or (may_add and plan.has_families and has_time):
                models[member, None] = self._refit(member)
                shares[None] = 2 / math.sqrt(len(folds) or 1)  # it adds most to few folds
            unit = weights[member] / sum(shares.values())
            parts += [Part(member, k, models[member, k], unit * w) for k, w in shares.items()]
        adds_best = may_add and not plan.has_families and best in kept.candidates
        if adds_best and schedule.has_time_to_add_refit(best):
            parts.append(Part(best, None, self._refit(best), 1 / math.sqrt(len(best.scores))))
        return parts

    def _quick_enough(self, parts: list[Part]) -> list[Part]:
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

    def _time_of(self, ensemble: Ensemble, parts: list[Part]) -> float:
        """Against the clock, only the models of one fold are timed, and stand for the others."""
        plan = self._plan
        some = [part for part in parts if part.fold == parts[0].fold]
        if plan.max_predict_time is not None or not plan.schedule.depends_on_timing:
            return self._predict_time(ensemble)
        return self._predict_time(self._average(some)) * len(parts) / len(some)

    def _refit(self, candidate: Candidate) -> Any:
        if candidate not in self._refits:
            self._refits[candidate] = self._fit(self._unfitted(candidate))
        return self._refits[candidate]


def _weights_of(parts: list[Part]) -> Weights:
    weights, total = dict[Candidate, float](), sum(part.weight for part in parts)
    for part in parts:
        weights[part.candidate] = weights.get(part.candidate, 0.0) + float(part.weight / total)
    return weights


def _bytes(candidate: Candidate) -> int:
    return max(fold.get("model_bytes", 0) for fold in candidate.folds.values())
