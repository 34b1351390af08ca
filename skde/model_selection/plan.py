"""A search's arguments, checked and resolved before any fit."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.core import Optimizer
from skde.execution import RunSettings
from skde.model_selection import _sklearn
from skde.model_selection.candidates import Settings, configured
from skde.model_selection.families.folds import long_folds, with_every_class
from skde.model_selection.families.schedule import new_schedule
from skde.model_selection.family import configured_member, family_of, has_families
from skde.model_selection.folds.fitting import FoldScorer, FoldTask
from skde.model_selection.folds.record import Candidate
from skde.model_selection.folds.splits import Folds, draw_folds
from skde.model_selection.metric import TIMES, Objective
from skde.model_selection.models.lookup import booster_in, predictor_in, spellings, unfitted_copy
from skde.model_selection.models.stopping import refit_params
from skde.model_selection.resources import read_resource
from skde.model_selection.search_space import SearchSpace, is_built_in
from skde.model_selection.steering import preference_of
from skde.model_selection.stored import StoredProblem
from skde.model_selection.warm_start import followed_source
from skde.optimizers import make_optimizer
from skde.optimizers.auto.auto_de import AutoDE
from skde.optimizers.auto.small_budget import AutoScreenedDE

# With n_iter=None: the budget for which "auto" picks, and the members of any other optimizer.
_LIKELY_CANDIDATES, _SMALL_POPULATION = 100, 10


class SearchPlan:
    """What each argument comes to for this estimator and this data.

    A candidate's parameters have three forms: as the optimizer searched them, as a fold is fitted
    with them (`task`), and as the user gets them (`final_params`).

    Attributes
    ----------
    space : DictSpace
        What the optimizer searches.
    first : list of dict
        The candidates to try before the optimizer chooses any.
    is_guided : bool
        Whether the user has left choices to skde, which may then call the scorer and the models
        more often than `RandomizedSearchCV` would.
    """

    def __init__(
        self, search: Any, X: Any, y: Any, routed: _sklearn.Routed, started: float
    ) -> None:
        self._search = search
        predictor_in(search.estimator)  # which refuses a faulty OneOf
        self.schedule = new_schedule(search, started)
        self.settings = self._settings()
        self.stored = stored = StoredProblem(search.journal)
        self.folds = self._folds(X, y, routed.split, stored)
        self.work = work = self._work(X, y, routed)
        self.objective = Objective(search, _sklearn.unpack_scorer(work.scorer))
        self.racing = self._racing()
        self.has_families = has_families(work.estimator)
        self.max_predict_time: float | None = search.max_predict_time
        asked = search.ensemble or (search.decision_threshold not in ("auto", False))
        self.is_guided = is_built_in(search.param_distributions) or bool(asked)
        if self.is_guided or search.early_stopping is True:
            work.preference = preference_of(work, self.objective.deciding, self.is_guided)
        self.resource = read_resource(search, X, y)
        self.search_space = searched = SearchSpace.of(search, work, self.resource, stored)
        self.space, self.stops_early = searched.space, searched.stops_early
        self.previous_values = stored.previous_values(search, work.estimator, self.space)
        self.optimizer = self._optimizer()
        self.first = searched.first(self.schedule.starts(self))
        ends = search.max_time, self.optimizer.patience, self.optimizer.max_evals, self.space.size
        if all(end is None for end in ends):
            raise ValueError(
                "With n_iter=None the search would never end. Set max_time or patience."
            )
        names = [*self.space.labels, *([self.resource.name] if self.resource else [])]
        self._has_synonyms = any(spellings(model, names) for model in searched.models)
        # Callbacks follow each step's fit, and a fit's time includes it.
        self._caches_steps = not (
            _sklearn.has_callbacks(search) or "fit_time" in self.objective.goals
        )

    def candidate(self, trial: Any, params: Settings, n_told_before: int) -> Candidate:
        """Return the record of a trial, whether just asked or from the journal."""
        if self.resource is None:
            return Candidate(int(trial.id), params, n_told_before)
        share = trial.fidelity / self.resource.high
        return Candidate(int(trial.id), params, n_told_before, trial.fidelity, share)

    def task(self, candidate: Candidate, k: int, seconds: float, extra: Settings) -> FoldTask:
        """Return what a worker needs for fold `k` of a candidate."""
        labels = {name: repr(v) for name, v in self.space.to_json(candidate.params).items()}
        share, searched = 1.0, self.search_space
        if self.resource is not None and self.resource.name == "n_samples":
            share = (candidate.resources or 0) / self.folds.n_rows
        elif self.resource is not None:
            labels[self.resource.name] = repr(candidate.resources)
        stops = self.stops_early
        if stops and searched.is_own(candidate.params):
            stops = searched.stopping.needed
        params = _respelled(self._given(candidate), self.spellings(candidate))
        cached = labels if self._caches_steps else None
        times_steps = k == 0 and self.max_predict_time is not None
        return FoldTask(params, k, extra, cached, share, stops, seconds, times_steps)

    def same_task(self, candidate: Candidate, k: int) -> FoldTask:
        """Return the task that gives the model of a finished fold again."""
        task = self.task(candidate, k, math.inf, {})._replace(times_steps=False)
        if stopped := candidate.folds[k].get("stopped"):  # which the clock may have decided
            same_end = stopped["settings"] | {stopped["name"]: stopped["rounds"]}
            return task._replace(params=task.params | same_end)
        return task

    def family(self, candidate: Candidate) -> str:
        """Return the name of a candidate's family of models."""
        return family_of(self.work.estimator, candidate.params)

    def deciding_scores(self, candidate: Candidate, folds: Iterable[int]) -> FloatArray:
        """Return a candidate's scores in the metric that picks the final model."""
        scores = (candidate.folds[k]["test"] if k in candidate.folds else None for k in folds)
        return np.array(list(map(self.objective.pick_deciding, scores)))

    def mean_score(self, candidate: Candidate, folds: list[int]) -> float:
        """Return the mean of those."""
        return float(self.deciding_scores(candidate, folds).mean()) if folds else math.nan

    def step_times(self, candidate: Candidate) -> dict[str, float]:
        """Return the seconds that each step of a refit should take to predict, if one was timed."""
        for k, fold in candidate.folds.items():
            if times := fold.get("step_times"):
                # A model of more rows is larger.
                growth = math.sqrt(self.folds.n_rows / max(len(self.folds.train(k)), 1))
                return {key: growth * seconds for key, seconds in times.items()}
        return {}

    def is_too_slow(self, candidate: Candidate) -> bool:
        """Whether a candidate is known to break `max_predict_time`."""
        limit = self.max_predict_time
        return limit is not None and sum(self.step_times(candidate).values()) > limit

    def spellings(self, candidate: Candidate) -> dict[str, list[str]]:
        """Return the names under which values must be set, where a synonym would overrule them."""
        if not self._has_synonyms:
            return {}
        params = self._given(candidate)
        if self.search_space.is_own(candidate.params):
            params = {name: params[name] for name in params.keys() - candidate.params.keys()}
        return spellings(configured_member(self.work.estimator, params), params)

    def final_params(self, candidate: Candidate) -> Settings:
        """Return the parameters that rebuild a candidate's model, without validation rows."""
        folds = [fold for _, fold in sorted(candidate.folds.items())]
        stopped = [fold["stopped"] for fold in folds if "stopped" in fold]
        found = refit_params(stopped, self.folds.growth, candidate.refit_share)
        spelled = folds[0].get("spellings", {})
        # What was found under a synonym replaces the searched value too.
        found |= {n: found[to] for n, names in spelled.items() for to in names if to in found}
        params = _respelled(self._given(candidate) | found, spelled)
        if stopped and self.search_space.stopping.needed and candidate.counts:
            booster: Any = booster_in(configured(self.work.estimator, params))
            params |= {booster.prefix + n: v for n, v in booster.without_stopping().items()}
        return params

    def _given(self, candidate: Candidate) -> Settings:
        params = candidate.params
        params = self.search_space.within_constraints(params) if candidate.counts else params
        if self.resource is None or self.resource.name == "n_samples":
            return params
        return params | {self.resource.name: candidate.resources}

    def _racing(self) -> bool:
        search = self._search
        if search.racing == "auto":
            is_usual = search.n_iter is None or search.max_predict_time is not None
            return is_usual and not self.objective.goals
        if search.racing and self.objective.goals:
            raise ValueError("racing needs one leader, so objective_metric can't list several.")
        return bool(search.racing)

    def _settings(self) -> RunSettings:
        search = self._search
        return RunSettings(
            backend=search.backend,
            n_jobs=search.n_jobs,
            max_pending=search.max_pending,
            asynchronous=self.schedule.depends_on_timing or search.asynchronous,
            max_time=search.max_time,
            fill_cluster=search.n_iter is None,
            eval_timeout=search.eval_timeout,
            verbose=int(search.verbose),
        )

    def _folds(self, X: Any, y: Any, params: dict[str, Any], stored: StoredProblem) -> Folds:
        """Return the folds. A search across families has its own, unless the user chose them."""
        search = self._search
        is_given = search.cv is not None or params.get("groups") is not None
        if is_given or not has_families(search.estimator):
            return self._usual_folds(X, y, params, stored)
        may_be_long = self.schedule.depends_on_timing or stored.names
        if may_be_long and (long := long_folds(search.estimator, X, y)):
            long = with_every_class(long, search, X, y)
            if not stored.rules_out(long):
                return long
        return with_every_class(draw_folds(search, X, y, params, shuffle=True), search, X, y)

    def _usual_folds(self, X: Any, y: Any, params: dict[str, Any], stored: StoredProblem) -> Folds:
        """Shuffle the default folds of a sorted table, unless the search is a plain one.

        A plain search has the folds of RandomizedSearchCV, and so its scores.
        """
        search = self._search
        folds = draw_folds(search, X, y, params)
        if search.cv is not None or params.get("groups") is not None:
            return folds
        plain = not (is_built_in(search.param_distributions) or self.schedule.depends_on_timing)
        plain = plain and not search.ensemble and search.early_stopping in ("auto", False)
        shuffle = not plain and folds.biased
        if not (shuffle or stored.rules_out(folds)):
            return folds
        shuffled = draw_folds(search, X, y, params, shuffle=True)
        options = [shuffled, folds] if shuffle else [folds, shuffled]
        return min(options, key=stored.rules_out)

    def _work(self, X: Any, y: Any, routed: _sklearn.Routed) -> FoldScorer:
        search, scorer = self._search, _sklearn.make_scorer(self._search)
        may_have_one_fold = len(self.folds) == 1 or self.schedule.depends_on_timing
        return FoldScorer(
            estimator=unfitted_copy(search.estimator),
            X=X,
            y=y,
            folds=self.folds,
            scorer=scorer,
            fit_params=routed.fit,
            score_params=routed.score,
            error_score=search.error_score,
            return_train_score=search.return_train_score,
            verbose=search.verbose,
            asked_to_stop=search.early_stopping != "auto",
            # Halves stand in for folds in expected_score_. A user's function isn't called again.
            scores_halves=may_have_one_fold and _sklearn.is_library_scorer(scorer),
        )

    def _optimizer(self) -> Optimizer:
        search, goals = self._search, self.objective.goals
        by_name = isinstance(search.optimizer, str)
        made = make_optimizer(
            self.space,
            self.schedule.optimizer(bool(goals)),
            max_evals=search.n_iter or (_LIKELY_CANDIDATES if by_name else None),
            maximize=[goal not in TIMES for goal in goals] or True,
            n_objectives=len(goals) or None,
            fidelity=None if self.resource is None else (self.resource.low, self.resource.high),
            constraints=search.constraints,
            patience=search.patience,
            journal=search.journal,
            allow_changes=search.allow_changes or None,
            previous_values=self.previous_values or None,
            warm_start_from=followed_source(search),
            random_state=search.random_state,
        )
        if isinstance(made, AutoDE | AutoScreenedDE):  # a score is rarely smooth in the parameters
            made.may_be_smooth = False
        if search.n_iter is None and by_name:
            made.set_params(max_evals=None)
            if search.optimizer not in ("auto", "screened"):
                made.set_params(pop_size=_SMALL_POPULATION)
        if made.constraints is not self.search_space.constraints:
            made.set_params(constraints=self.search_space.constraints)
        return made


def _respelled(params: Settings, spellings: dict[str, list[str]]) -> Settings:
    """Of two searched names for one parameter, the later counts."""
    return {each: value for name, value in params.items() for each in spellings.get(name, [name])}
