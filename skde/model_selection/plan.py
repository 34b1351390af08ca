"""A search's arguments, checked and resolved before any fit."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skde.core import Optimizer
from skde.execution import RunSettings
from skde.model_selection import _sklearn, starting
from skde.model_selection.candidates import Settings, sample_models
from skde.model_selection.clock.cost import CostModel
from skde.model_selection.clock.cost_aware import CostAwareDE
from skde.model_selection.ensemble.scoring import choose_averaging
from skde.model_selection.folds.fitting import FoldScorer, FoldTask, list_splits
from skde.model_selection.folds.record import Candidate
from skde.model_selection.metric import TIMES, Objective
from skde.model_selection.models.stopping import refit_params
from skde.model_selection.resources import read_resource, row_numbers
from skde.model_selection.search_space import SearchSpace
from skde.model_selection.stopping_policy import decide_stopping
from skde.optimizers import make_optimizer

_MOST_MEMBERS = 10  # of an ensemble, by default
_LEAST_STARTS = 4
# With n_iter=None: the budget for which "auto" picks, and the members of any other optimizer.
_LIKELY_CANDIDATES, _SMALL_POPULATION = 100, 10


class SearchPlan:
    """What each argument comes to for this estimator and this data.

    Attributes
    ----------
    timed : bool
        Whether the search plans by the clock, and so depends on timing.
    work : FoldScorer
    space : DictSpace
        With any starting points that lie outside `param_distributions`.
    optimizer : Optimizer
    first : list of dict
        The candidates to try before the optimizer chooses any.
    growth : float
        How many times as many rows the refit has as a fold.
    """

    def __init__(self, search: Any, X: Any, y: Any, routed: _sklearn.Routed) -> None:
        self._search = search
        self.timed = search.n_iter is None and search.max_time is not None
        self.settings = self._settings()
        self.work = work = self._work(X, y, routed)
        self.objective = Objective(search, _sklearn.unpack_scorer(work.scorer))
        self.racing = self._racing()
        self.resource = read_resource(search, X, y)
        train_size = float(np.mean([len(row_numbers(train)) for train, _ in work.splits]))
        self.growth = 1.0 if X is None else _sklearn.count_rows(X) / max(train_size, 1)
        self.layout = layout = SearchSpace(search, work, self.resource, self.timed)
        self.space = layout.space
        self.optimizer = self._optimizer()
        constraints = self.optimizer.constraints
        models = sample_models(work.estimator, self.space, constraints) or [work.estimator]
        self.stops_early = decide_stopping(search, work, models, layout.built_in)
        self.first = layout.first(self._starts(), constraints)
        if search.n_iter is None and not (self.timed or self._ends_by_itself()):
            raise ValueError(
                "With n_iter=None the search would never end. Set max_time or patience."
            )
        self.most_members = _MOST_MEMBERS if search.ensemble is True else int(search.ensemble)
        if search.ensemble:
            if not search.refit:
                raise ValueError("ensemble is the best_estimator_, which refit=False leaves out.")
            work.averaging = choose_averaging(work, models, self.objective.deciding)
        # Callbacks follow each step's fit, and a fit's time includes it.
        self._caches_steps = not (
            _sklearn.has_callbacks(search) or "fit_time" in self.objective.goals
        )

    @property
    def heat_size(self) -> int:
        """How many candidates are compared on their first fold before any is completed."""
        open_ended = self.timed and self.settings.max_pending is None
        several = len(self.work.splits) > 1 and self.resource is None
        return len(self.first) if open_ended and several else 0

    @property
    def may_drop_folds(self) -> bool:
        """Whether the search may use only the first folds, if time is too short for all."""
        return self._search.cv is None and self.heat_size > 0

    def keep_folds(self, n_folds: int) -> None:
        """Use only so many folds from now on."""
        del self.work.splits[n_folds:]

    def candidate(self, trial: Any, params: Settings, n_told_before: int) -> Candidate:
        """Return the record of a trial, whether just asked or from the journal."""
        if self.resource is None:
            return Candidate(int(trial.id), params, n_told_before)
        share = trial.fidelity / self.resource.high
        return Candidate(int(trial.id), params, n_told_before, trial.fidelity, share)

    def task(self, candidate: Candidate, k: int, seconds: float, extra: Settings) -> FoldTask:
        """Return what a worker needs for fold `k` of a candidate."""
        labels = {name: repr(v) for name, v in self.space.to_json(candidate.params).items()}
        share = 1.0
        if self.resource is not None and self.resource.name == "n_samples":
            share = (candidate.resources or 0) / _sklearn.count_rows(self.work.X)
        elif self.resource is not None:
            labels[self.resource.name] = repr(candidate.resources)
        own = self.layout.unstopped
        stops = self.stops_early and not (own and self.space.same_params(candidate.params, own))
        params = self._with_resource(candidate)
        return FoldTask(
            params, k, extra, labels if self._caches_steps else None, share, stops, seconds
        )

    def final_params(self, candidate: Candidate) -> Settings:
        """Return a candidate as the user sees it: with the rounds that early stopping found."""
        stopped = [f["stopped"] for _, f in sorted(candidate.folds.items()) if "stopped" in f]
        return self._with_resource(candidate) | refit_params(
            stopped, self.growth, candidate.refit_share
        )

    def _with_resource(self, candidate: Candidate) -> Settings:
        if self.resource is None or self.resource.name == "n_samples":
            return candidate.params
        return candidate.params | {self.resource.name: candidate.resources}

    def _racing(self) -> bool:
        search = self._search
        if search.racing == "auto":
            return search.n_iter is None and not self.objective.goals
        if search.racing and self.objective.goals:
            raise ValueError("racing needs one leader, so objective_metric can't list several.")
        return bool(search.racing)

    def _settings(self) -> RunSettings:
        search = self._search
        return RunSettings(
            backend=search.backend,
            n_jobs=search.n_jobs,
            max_pending=search.max_pending,
            asynchronous=self.timed or search.asynchronous,
            max_time=search.max_time,
            fill_cluster=search.n_iter is None,
            eval_timeout=search.eval_timeout,
            verbose=int(search.verbose),
        )

    def _work(self, X: Any, y: Any, routed: _sklearn.Routed) -> FoldScorer:
        search = self._search
        scorer, splits = _sklearn.make_scorer(search), list_splits(search, X, y, routed.split)
        return FoldScorer(
            estimator=clone(search.estimator),
            X=X,
            y=y,
            splits=splits,
            scorer=scorer,
            fit_params=routed.fit,
            score_params=routed.score,
            error_score=search.error_score,
            return_train_score=search.return_train_score,
            verbose=search.verbose,
            # Halves stand in for folds in expected_score_. A user's function isn't called again.
            scores_halves=(len(splits) == 1 or self.timed) and _sklearn.is_library_scorer(scorer),
        )

    def _starts(self) -> list[Settings]:
        """Return the points to try after `initial_params`."""
        search, space, optimizer = self._search, self.space, self.optimizer
        if self.layout.built_in:
            return self.layout.starts
        if self.timed:
            cheap = starting.cheap_points(space, CostModel(space, self.stops_early))
            return cheap if self.resource is None else cheap[:1]
        # When every point will be tried in full there is nothing to choose, and in GridSearchCV's
        # order ties go to the same winner.
        limits = optimizer.constraints, optimizer.patience, optimizer.target, search.max_time
        in_full = not (self.racing or self.resource) and all(limit is None for limit in limits)
        if in_full and space.size is not None and space.size <= (search.n_iter or space.size):
            return starting.whole_grid(search.param_distributions)
        return []

    def _optimizer(self) -> Optimizer:
        search, chosen, goals = self._search, self._search.optimizer, self.objective.goals
        by_name = isinstance(chosen, str)
        if self.timed and not goals and by_name and chosen in ("auto", "screened"):
            chosen = CostAwareDE(pop_size=_LEAST_STARTS)
        made = make_optimizer(
            self.space,
            chosen,
            max_evals=search.n_iter or (_LIKELY_CANDIDATES if by_name else None),
            maximize=[goal not in TIMES for goal in goals] or True,
            n_objectives=len(goals) or None,
            fidelity=None if self.resource is None else (self.resource.low, self.resource.high),
            constraints=search.constraints,
            patience=search.patience,
            journal=search.journal,
            random_state=search.random_state,
        )
        if search.n_iter is None and by_name:
            made.set_params(max_evals=None)
            if search.optimizer not in ("auto", "screened"):
                made.set_params(pop_size=_SMALL_POPULATION)
        if self.layout.outside and made.constraints is not None:
            made.set_params(constraints=starting.sparing(made.constraints, self.layout.outside))
        return made

    def _ends_by_itself(self) -> bool:
        limits = self.optimizer.patience, self.optimizer.max_evals, self.space.size
        return any(limit is not None for limit in limits)
