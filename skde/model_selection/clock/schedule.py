"""The schedule of a search that plans to end at `max_time`, refit included."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skde.model_selection.candidates import Settings
from skde.model_selection.clock.cost import CostModel
from skde.model_selection.clock.cost_aware import CostAwareDE
from skde.model_selection.clock.first_folds import FirstFolds
from skde.model_selection.clock.time_budget import TimeBudget
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.folds.record import Candidate
from skde.model_selection.schedule import REFIT_POWER, FoldStep, Schedule

_LEAST_STARTS = 4
_DRAWN, _CHEAP = 24, [0, 3, 6, 9]  # random points, and the places by cost of those that are tried
_LEAST_REFIT = 0.4  # of a booster's rounds, however late it is
_ENOUGH_REFIT = 0.9  # with time for less, an ensemble goes without one that can't be shortened
_SELECTION_SHARE = 0.03  # of the time, for choosing the ensemble
_MOST_ASIDE = 0.3  # of the time, for fitting its members


class TimedSchedule(Schedule):
    """`started` is when the search's `fit` was called, on `time.monotonic`."""

    depends_on_timing = True

    def __init__(self, search: Any, started: float) -> None:
        super().__init__(search)
        self._started, self._n_workers = started, 1
        self._opening = FirstFolds(0)
        self._released: Candidate | None = None  # the latest to go on from the opening
        self._choosing_folds = False  # how many there are to be, by how long the first fit takes

    @property
    def spent(self) -> bool:  # type: ignore[override]
        return self._budget.spent

    def optimizer(self, several_goals: bool) -> Any:
        chosen = self._search.optimizer
        if not several_goals and isinstance(chosen, str) and chosen in ("auto", "screened"):
            return CostAwareDE(pop_size=_LEAST_STARTS)
        return chosen

    def starts(self, plan: Any) -> list[Settings]:
        """Return the starting points, of which the first is the cheapest."""
        own, starts, space = plan.search_space.own, plan.search_space.starts, plan.space
        if own is not None or starts:
            return starts[:1] + [own] * (own is not None) + starts[1:]
        points = space.decode(np.random.default_rng(0).uniform(0.1, 0.9, (_DRAWN, space.n_dims)))
        by_cost = np.argsort(CostModel(space, plan.stops_early).guess(points), kind="stable")
        return [points[i] for i in by_cost[_CHEAP if plan.resource is None else _CHEAP[:1]]]

    def begin(self, plan: Any, outcomes: FoldOutcomes, stop_asking: Callable[[], Any]) -> None:
        super().begin(plan, outcomes, stop_asking)
        search, selects = self._search, plan.work.averaging is not None
        self._budget = TimeBudget(
            self._cost_model(),
            plan.space,
            seconds=search.max_time,
            started=self._started,
            folds=plan.folds,
            refit_cost=self._refit_cost(),
            spare=_SELECTION_SHARE * search.max_time if selects else 0.0,
            single_folds=plan.work.keeps_models and plan.racing,
        )
        self._budget.on_spent = stop_asking
        if isinstance(plan.optimizer, CostAwareDE):
            plan.optimizer.weigh_by(self._budget)

    def _cost_model(self) -> CostModel:
        return CostModel(self._plan.space, self._plan.stops_early)

    def _refit_cost(self) -> float:
        return self._plan.folds.growth**REFIT_POWER if self._search.refit else 0.0

    def seconds_left(self) -> float:
        return max(self._budget.left, 1e-9)

    def open(self, n_workers: int, *, reopened: bool) -> None:
        plan, self._n_workers = self._plan, n_workers
        open_ended = self._search.max_pending is None and plan.resource is None
        is_first = open_ended and not self._outcomes.candidates
        if is_first and len(plan.folds) > 1 and n_workers < len(plan.first):
            self._opening = FirstFolds(len(plan.first))
            self._choosing_folds = self._search.cv is None
        elif reopened:
            self._opening = FirstFolds(0)

    def steps(self, candidate: Candidate) -> Iterator[FoldStep]:
        opening = self._opening
        if not opening.enter(candidate):
            yield from self._go_on(candidate)
        elif candidate.folds or not (seconds := self._grant(candidate, 1, opening.waiting[:1])):
            opening.come_back(candidate)
        else:
            yield FoldStep(candidate, [0], seconds)
        # Those who wait go on one by one, each once the one before it has a result.
        while opening.over and opening.waiting and not (self._released and self._released.running):
            able = (
                c for c in opening.waiting if c.scores and self._budget.grant(c, self._n_workers)
            )
            quickest = min(opening.waiting, key=lambda c: (not c.scores, c.fold_seconds))
            self._released = next(able, quickest)
            opening.waiting.remove(self._released)
            yield from self._go_on(self._released)

    def _next_folds(self, candidate: Candidate) -> list[int]:
        return self._outcomes.next_folds(candidate, len(self._outcomes.told))

    def _go_on(self, candidate: Candidate) -> Iterator[FoldStep]:
        outcomes, folds = self._outcomes, self._next_folds(candidate)
        if folds and (seconds := self._grant(candidate, min(len(folds), self._n_workers), [])):
            self._choosing_folds &= folds == [0]
            yield FoldStep(candidate, folds, seconds)
            return
        if folds and not candidate.folds and self._search.max_pending is None:
            return  # it stays pending, for a later search of the same journal
        if folds:
            outcomes.cut_short(candidate)
        outcomes.note_told(candidate)  # so that the next to go on is raced against it
        yield FoldStep(candidate, [])

    def _grant(self, candidate: Candidate, at_once: int, keep_for: list[Candidate]) -> float:
        """Return the seconds that each of the next folds may take; 0 if they are not to start."""
        keep_for = [each for each in keep_for if each.scores]
        if self._budget.leader or keep_for or self._outcomes.busy:
            return self._budget.grant(candidate, at_once, *keep_for)
        # A search without a result is of no use. The first fit may take all the time, if there are
        # then to be no other folds, and its model can serve without a refit.
        at_once = len(self._plan.folds) if self._choosing_folds else at_once
        can_serve = self._plan.work.keeps_models and self._plan.folds.representative
        return self._budget.insist(candidate, at_once, needs_refit=not can_serve)

    def note_fold(self, candidate: Candidate) -> None:
        self._budget.note_fold(candidate)
        if self._choosing_folds and candidate.scores:
            self._choosing_folds = False
            self._plan.folds.keep(self._budget.affordable_folds(candidate, self._n_workers))

    def note_result(self, candidate: Candidate) -> None:
        self._budget.note_result(candidate)

    def end(self) -> None:
        if self._budget.leader is not None:
            self._budget.leader.refit_share = max(self._budget.refit_share(), _LEAST_REFIT)

    def has_time_to_add_refit(self, best: Candidate) -> bool:
        can_shorten = any("stopped" in fold for fold in best.folds.values())
        least = _LEAST_REFIT if can_shorten else _ENOUGH_REFIT
        return best is self._budget.leader and best.refit_share > least

    def seconds_to_select(self) -> float:
        return _SELECTION_SHARE * self._search.max_time

    def set_aside(self, seconds: float) -> None:
        most = _MOST_ASIDE * self._search.max_time
        self._budget.spare = self.seconds_to_select() + min(seconds, most)

    def seconds_to_finish(self) -> float:
        return max(self._budget.deadline - time.monotonic(), 0.0)
