"""Which family has the next candidate: the one that is likely to add most to the final model.

A family that gets a little better improves an average in proportion to its weight there, and its
k-th candidate is likely to gain about 1 / k² as much as its first. Against the clock, that gain is
divided by the seconds that the candidate is likely to take.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.candidates import Settings
from skde.model_selection.clock.schedule import TimedSchedule
from skde.model_selection.families.costs import FamilyCosts
from skde.model_selection.families.optimizer import FamilyDE, FamilyTurns
from skde.model_selection.families.weights import RunningWeights
from skde.model_selection.family import choice_name, family_of, has_families
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.outcomes import FoldOutcomes
from skde.model_selection.folds.record import Candidate
from skde.model_selection.schedule import FoldStep, Schedule
from skde.model_selection.search_space import is_built_in

_LEAST_WEIGHT = 0.03  # that a family is given credit for, since tuning may yet make it a member
_FIRST_WEIGHT = 0.6  # the n-th of the families is expected to get this over n, for its first two
_PORTFOLIO = 5  # candidates as costly as the first, for which there should be time
_JUDGED_ROWS, _JUDGED_SHARE = 400, 0.55  # the fewer of these shows whether a candidate is of use
_WORTH_A_REFIT = 0.1  # as a member's weight, and as the share of the rows that its folds lack
_FEW_TESTED = 1.15  # times a fit's usual share of its fold's time, if it has little to predict
_CHOICE_SHARE = 0.005  # of the time, for each choice of the weights


def new_schedule(search: Any, started: float) -> Schedule:
    """Return the schedule that a search's arguments call for."""
    space, optimizer = search.param_distributions, search.optimizer
    takes_turns = (
        has_families(search.estimator)
        and is_built_in(space)
        and (not isinstance(space, Mapping) or choice_name(search.estimator) in space)
        and isinstance(optimizer, str)
        and optimizer == "auto"
        and search.resource is None
        and not isinstance(search.objective_metric, list | tuple)
    )
    if search.n_iter is None and search.max_time is not None:
        return (TimedFamilySchedule if takes_turns else TimedSchedule)(search, started)
    return (FamilySchedule if takes_turns else Schedule)(search)


class FamilySchedule(Schedule):
    """Tries each family once, and then gives each candidate to where it may gain most."""

    def optimizer(self, several_goals: bool) -> Any:
        return FamilyDE()

    def starts(self, plan: Any) -> list[Settings]:
        space, estimator = plan.search_space, plan.work.estimator
        self._starts: dict[str, list[Settings]] = {}
        for params in space.starts:
            self._starts.setdefault(family_of(estimator, params), []).append(params)
        for params in plan.space.probes():  # an edited space may have none for a family
            self._starts.setdefault(family_of(estimator, params), [params])
        firsts = [starts[0] for starts in self._starts.values()]
        own = [space.own] * (space.own is not None)
        return firsts[:1] + own if self.depends_on_timing else own + firsts

    def begin(self, plan: Any, outcomes: FoldOutcomes, stop_asking: Callable[[], Any]) -> None:
        super().begin(plan, outcomes, stop_asking)
        search, self._choice = self._search, choice_name(plan.work.estimator)
        seconds = _CHOICE_SHARE * search.max_time if self.depends_on_timing else math.inf
        self._weights = RunningWeights(plan, outcomes, search.journal, seconds)
        plan.optimizer.follow(FamilyTurns(self._choice, self._starts, self._order, self._penalty))

    def note_output(self, candidate: Candidate, k: int, output: FloatArray) -> None:
        self._weights.add(candidate, k, output)

    def _order(self, trial: int, counts: Counter[str]) -> list[str]:
        """While a journal is replayed, it says which family each trial was of."""
        if (stored := self._plan.stored.value_of(trial, self._choice)) in self._starts:
            return [stored]
        return self._by_gain(counts, dict.fromkeys(self._starts, 1.0))

    def _by_gain(self, counts: Counter[str], costs: dict[str, float]) -> list[str]:
        weights, gains = self._weights.of_families(), {}
        tried = {self._plan.family(each) for each in self._outcomes.told}
        for n, name in enumerate(self._starts, 1):
            weight = weights[name] + _LEAST_WEIGHT
            if name not in tried or counts[name] < min(len(self._starts[name]), 2):
                weight = max(weight, _FIRST_WEIGHT / n)
            gains[name] = weight / (counts[name] + 1) ** 2
        return sorted(costs, key=lambda name: -gains[name] / costs[name])

    def _penalty(self, x: FloatArray) -> FloatArray:
        return np.zeros(len(x))


class TimedFamilySchedule(FamilySchedule, TimedSchedule):
    """The first fit sets the number of folds. Later candidates go on only if they are of use.

    A family that can't be stopped at a deadline is first timed on a few rows.
    """

    def begin(self, plan: Any, outcomes: FoldOutcomes, stop_asking: Callable[[], Any]) -> None:
        self._costs = FamilyCosts(plan)
        self._averages_folds = plan.work.keeps_models and plan.folds.representative
        self._is_long = plan.folds.growth < 1 + _WORTH_A_REFIT
        super().begin(plan, outcomes, stop_asking)
        self._first: Candidate | None = None
        self._waiting: list[Candidate] = []  # for the number of folds, or their family's timing
        self._timed_on: dict[Candidate, float] = {}  # a share of the rows
        self._allowed: dict[Candidate, float] = {}  # seconds for each fold

    def _cost_model(self) -> Any:
        return self._costs

    def _refit_cost(self) -> float:
        return 0.0 if self._averages_folds and self._is_long else super()._refit_cost()

    def open(self, n_workers: int, *, reopened: bool) -> None:
        self._n_workers, search = n_workers, self._search
        if not self._outcomes.candidates:
            self._choosing_folds = search.cv is None and search.max_pending is None
        elif reopened:
            self._choosing_folds, self._waiting, self._timed_on = False, [], {}

    def steps(self, candidate: Candidate) -> Iterator[FoldStep]:
        if self._first is None and not len(self._costs):  # a resumed search has had its first
            self._first = candidate
        family = self._plan.family(candidate)
        is_being_timed = any(self._plan.family(other) == family for other in self._timed_on)
        if is_being_timed or (candidate.folds and self._choosing_folds):
            self._waiting.append(candidate)
            return
        share = None
        if candidate is not self._first and not candidate.folds and candidate.counts:
            share = self._costs.share_to_time(candidate, self._budget.most_per_fold())
        if share is not None:
            self._timed_on[candidate] = share
            yield FoldStep(candidate, [0], share=share)
            return
        yield from self._go_on(candidate)
        waiting, self._waiting = self._waiting, []
        for other in waiting:
            yield from self.steps(other)

    def takes_timing(self, candidate: Candidate, fold: Fold) -> bool:
        if (share := self._timed_on.pop(candidate, None)) is not None:
            self._costs.note_timing(candidate, share, fold)
        return share is not None

    def _next_folds(self, candidate: Candidate) -> list[int]:
        """With an ensemble, a low score is no reason to stop."""
        outcomes, has_failed = self._outcomes, len(candidate.scores) < len(candidate.folds)
        races = candidate.too_slow or has_failed or not self._plan.work.keeps_models
        folds = outcomes.next_folds(candidate, len(outcomes.told), races=races)
        return folds[: self._n_workers if candidate.folds else 1]

    def _grant(self, candidate: Candidate, at_once: int, keep_for: list[Candidate]) -> float:
        if self._is_useless(candidate):
            return 0.0
        # Once its first fold has shown its use, the workers may share the others.
        at_once = at_once if self._choosing_folds else min(self._n_workers, len(self._plan.folds))
        seconds = super()._grant(candidate, at_once, keep_for)
        if candidate is self._first:
            return seconds * (_FEW_TESTED if self._choosing_folds and self._is_long else 1)
        # A slow booster must leave time for the other families.
        most = self._allowed.setdefault(candidate, max(seconds / 2, 3 * self._costs.pace))
        return min(seconds, most)

    def _is_useless(self, candidate: Candidate) -> bool:
        plan, folds, leader = self._plan, self._plan.folds, self._budget.leader
        if leader is None or not (plan.racing and plan.work.keeps_models):
            return False
        seen = sum(len(folds.test(k)) for k in candidate.scores)
        enough = min(_JUDGED_ROWS, _JUDGED_SHARE * sum(len(folds.test(k)) for k in folds))
        if seen < enough or seen - len(folds.test(0)) > 2 * enough:  # too early, or settled
            return False
        if plan.search_space.is_own(candidate.params):  # which is there to be compared with
            return sum(s - leader.scores.get(k, s) for k, s in candidate.scores.items()) <= 0
        return not self._weights.would_take(candidate)

    def note_fold(self, candidate: Candidate) -> None:
        self._budget.note_fold(candidate)
        if self._choosing_folds and candidate is self._first:
            self._choosing_folds = False
            if candidate.scores:
                n_fits = self._n_workers * (1 + self._budget.left / candidate.fold_seconds)
                self._plan.folds.keep(max(round(n_fits / _PORTFOLIO - self._refit_cost()), 1))

    def set_aside(self, seconds: float) -> None:
        if self._averages_folds and self._refit_cost():
            weights, leader = self._weights.of_candidates(), self._budget.leader
            heavy = (c for c in weights if weights[c] >= _WORTH_A_REFIT and c is not leader)
            seconds = max(seconds, sum(map(self.refit_seconds, heavy)))
        super().set_aside(seconds)

    def end(self) -> None:
        if not self._averages_folds:  # or else a refit for which there is no time is left out
            super().end()

    def _order(self, trial: int, counts: Counter[str]) -> list[str]:
        most, has_leader = self._budget.most_per_fold(), self._budget.leader is not None
        most *= min(self._n_workers, len(self._plan.folds))
        able = [name for name in self._starts if self._costs.least(name) < most or not has_leader]
        if not able:
            self._budget.end()
        return self._by_gain(counts, {name: self._costs.usual(name) for name in able})

    def _penalty(self, x: FloatArray) -> FloatArray:
        return self._budget.penalty(x)
