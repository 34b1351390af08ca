"""Which fitted models stand for the ensemble's members, within the time to fit and to predict."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from skde.model_selection.ensemble.assembly import fold_models, held_models
from skde.model_selection.ensemble.out_of_fold import OutOfFold, Weights
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.weighing import within
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.speed_limit import seconds_together

_LIKELY_MEMBERS = 4  # for whose fits a time budget sets time aside
_EXAMINED_ROWS, _FEW_ROWS = 3000, 600  # about so many are predicted for each member
_LATE = 1.5  # a lone refit is given up if it would take this many times the seconds that are left


class Piece(NamedTuple):
    """One fitted model of an ensemble. `fold` is None for a refit."""

    candidate: Candidate
    fold: int | None
    model: Any
    weight: float


def weights_of(parts: Sequence[Piece]) -> Weights:
    """Return each candidate's share of the weights."""
    weights, total = dict[Candidate, float](), sum(part.weight for part in parts)
    for part in parts:
        weights[part.candidate] = weights.get(part.candidate, 0.0) + float(part.weight / total)
    return weights


class MemberModels:
    """Gives each member its fold models, its refit, or both. `refit` fits one on all the rows."""

    def __init__(
        self, plan: SearchPlan, pool: BestModels, refit: Callable[[Candidate], Any]
    ) -> None:
        self._plan, self._schedule, self._pool, self._fit = plan, plan.schedule, pool, refit
        self._refits: dict[Candidate, Any] = {}

    def likely_seconds(self) -> float:
        """Return how long it would take if the search ended now, besides the leader's refit."""
        likely = self._pool.most_varied(_LIKELY_MEMBERS)
        if self._plan.folds.representative and self._plan.max_predict_time is None:
            seconds = sum(map(self._seconds_to_restore, likely))
        else:
            seconds = sum(map(self._schedule.refit_seconds, likely[1:]))
        return seconds + self._seconds_to_examine(likely)

    def affordable(self, kept: OutOfFold, weights: Weights, most: int) -> tuple[Weights, bool]:
        """Return weights that keep to both limits on time, and whether fold models can serve."""
        plan, schedule = self._plan, self._schedule
        limit, left = plan.max_predict_time or math.inf, max(schedule.seconds_to_finish(), 1e-9)
        every_fold = [(c, k) for c in weights for k in kept.folds_of[c]]
        uses_folds = plan.folds.representative and seconds_together(plan, every_fold) <= limit

        def load(members: Sequence[Candidate]) -> float:
            models = [(c, k) for c in members for k in (kept.folds_of[c] if uses_folds else [None])]
            fitting = self._seconds_to_restore if uses_folds else self._seconds_for_one_model
            return max(seconds_together(plan, models) / limit, sum(map(fitting, members)) / left)

        if load(list(weights)) > 1:
            weights = within(kept, load, most, time.monotonic() + schedule.seconds_to_select())
        return weights, uses_folds

    def parts(
        self, kept: OutOfFold, weights: Weights, uses_folds: bool, best: Candidate
    ) -> list[Piece]:
        """Return the members' models. The heaviest are refitted first, while there is time."""
        plan, schedule, parts = self._plan, self._schedule, []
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
            parts += [Piece(member, k, models[member, k], unit * w) for k, w in shares.items()]
        adds_best = may_add and not plan.has_families and best in kept.candidates
        if adds_best and schedule.has_time_to_add_refit(best):
            parts.append(Piece(best, None, self._refit(best), 1 / math.sqrt(len(best.scores))))
        return parts

    def alone(self, best: Candidate) -> Piece:
        """Return the best candidate's refit, or a fold's model if it is far too late for that."""
        schedule = self._schedule
        allowed = _LATE * schedule.seconds_to_finish() + schedule.seconds_to_select()
        is_late = best not in self._refits and schedule.refit_seconds(best) > allowed
        if is_late and self._plan.folds.representative:
            for model in held_models(self._pool, [(best, 0)]).values():
                return Piece(best, 0, model, 1.0)
        return Piece(best, None, self._refit(best), 1.0)

    def _refit(self, candidate: Candidate) -> Any:
        if candidate not in self._refits:
            self._refits[candidate] = self._fit(candidate)
        return self._refits[candidate]

    def _seconds_to_restore(self, candidate: Candidate) -> float:
        lost = sum((candidate.id, k) not in self._pool.models for k in candidate.scores)
        return lost * candidate.fold_seconds

    def _seconds_for_one_model(self, candidate: Candidate) -> float:
        has_one = self._plan.folds.representative and (candidate.id, 0) in self._pool.models
        return 0.0 if has_one else self._schedule.refit_seconds(candidate)

    def _seconds_to_examine(self, members: list[Candidate]) -> float:
        """Guess the time for the importances and the leaderboard. Few rows cost as much as many."""
        rows = max(len(self._plan.folds.test(0)), _FEW_ROWS)
        return _EXAMINED_ROWS / rows * sum(c.folds[min(c.folds)]["score_time"] for c in members)
