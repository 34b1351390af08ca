"""A search's arguments, checked and resolved before any fit."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skde._checks import refusal
from skde.core import Optimizer
from skde.execution import RunSettings
from skde.model_selection import _sklearn, starting
from skde.model_selection.builtin.lookup import recipe_for
from skde.model_selection.builtin.recipe import Data, Recipe
from skde.model_selection.candidates import Settings, feasible, read_space, sample_models
from skde.model_selection.cost import CostModel
from skde.model_selection.cost_aware import CostAwareDE
from skde.model_selection.ensemble.scoring import choose_keeper
from skde.model_selection.folds import FoldScorer, FoldTask, list_splits
from skde.model_selection.metric import Objective
from skde.model_selection.nesting import last_step
from skde.model_selection.record import Candidate
from skde.model_selection.resources import read_resource, row_numbers
from skde.model_selection.stopping.boosters import booster_for
from skde.model_selection.stopping.fitting import refit_params
from skde.model_selection.stopping.policy import decide_stopping
from skde.optimizers import make_optimizer
from skde.optimizers.screened import ScreenedDE
from skde.space.text import stable_text

_MOST_MEMBERS = 10  # of an ensemble, by default
_LEAST_STARTS = 4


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
        self.racing = search.n_iter is None if search.racing == "auto" else bool(search.racing)
        self.settings = self._settings()
        self.work = work = self._work(X, y, routed)
        self.objective = Objective(search, _sklearn.unpack_scorer(work.scorer))
        self.resource = read_resource(search, X, y)
        self._train_sizes = [len(row_numbers(train)) for train, _ in work.splits]
        self.growth = _sklearn.count_rows(X) / max(float(np.mean(self._train_sizes)), 1)
        self._as_it_stands: Settings | None = None
        self._lay_out()
        if search.n_iter is None and not (self.timed or self._ends_by_itself()):
            raise ValueError(
                "With n_iter=None the search would never end. Set max_time or patience."
            )
        self.most_members = _MOST_MEMBERS if search.ensemble is True else int(search.ensemble)
        if search.ensemble:
            if not search.refit:
                raise ValueError("ensemble is the best_estimator_, which refit=False leaves out.")
            work.keeper = choose_keeper(work, self._models, self.objective.deciding)
        # Callbacks follow each step's fit, so they would miss those that are cached.
        self._caches_steps = not _sklearn.has_callbacks(search)

    @property
    def heat_size(self) -> int:
        """How many candidates are compared on their first fold before any is completed."""
        open_ended = self.timed and self.racing and self.settings.max_pending is None
        several = len(self.work.splits) > 1 and self.resource is None
        return len(self.first) if open_ended and several else 0

    def task(self, candidate: Candidate, k: int, seconds: float, extra: Settings) -> FoldTask:
        """Return what a worker needs for fold `k` of a candidate."""
        labels = {name: repr(v) for name, v in self.space.to_json(candidate.params).items()}
        share = 1.0
        if self.resource is not None and self.resource.name == "n_samples":
            share = (candidate.resources or 0) / _sklearn.count_rows(self.work.X)
        elif self.resource is not None:
            labels[self.resource.name] = repr(candidate.resources)
        own = self._as_it_stands
        stops = self.stops_early and not (own and self.space.same_params(candidate.params, own))
        params = self._with_resource(candidate)
        return FoldTask(
            params, k, extra, labels if self._caches_steps else None, share, stops, seconds
        )

    def final_params(self, candidate: Candidate) -> Settings:
        """Return a candidate as the user sees it: with the rounds that early stopping found."""
        stopped = [f["stopped"] for _, f in sorted(candidate.folds.items()) if "stopped" in f]
        return self._with_resource(candidate) | refit_params(stopped, self.growth)

    def _with_resource(self, candidate: Candidate) -> Settings:
        if self.resource is None or self.resource.name == "n_samples":
            return candidate.params
        return candidate.params | {self.resource.name: candidate.resources}

    def _settings(self) -> RunSettings:
        search = self._search
        return RunSettings(
            backend=search.backend,
            n_jobs=search.n_jobs,
            max_pending=search.max_pending,
            asynchronous=self.timed or search.asynchronous,
            max_time=search.max_time,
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
            scores_halves=len(splits) == 1 and _sklearn.is_library_scorer(scorer),
        )

    def _lay_out(self) -> None:
        """Settle the space, early stopping, the optimizer and the first candidates."""
        search, estimator = self._search, self.work.estimator
        given = search.param_distributions
        built_in = isinstance(given, str) and given == "auto"
        if built_in:
            self.stops_early = decide_stopping(search, self.work, [estimator], built_in=True)
            given, starts = self._built_in_recipe()
        space = read_space(given)
        if self.resource is not None and self.resource.name in space.labels:
            raise ValueError(
                f"resource={self.resource.name!r} can't be in param_distributions too."
            )
        own, outside = starting.initial_points(search.initial_params, estimator, space)
        if built_in:
            starts, outside = self._with_estimator(starts, outside, space)
        self.space = space = starting.with_points(given, outside) if outside else space
        self.optimizer = self._optimizer(outside)
        constraints = self.optimizer.constraints
        self._models = sample_models(estimator, space, constraints) or [estimator]
        if not built_in:
            self.stops_early = decide_stopping(search, self.work, self._models, built_in=False)
            starts = self._starts_in_own_space()
        own = starting.distinct(own, space)
        if search.n_iter is not None and len(own) > search.n_iter:
            allowed = f"at least the {len(own)} candidates in initial_params"
            raise ValueError(refusal("n_iter", search.n_iter, allowed))
        for params in own:
            if not feasible(params, constraints, space):
                raise ValueError(
                    f"initial_params must meet the constraints, and {params} does not."
                )
        starts = [params for params in starts if feasible(params, constraints, space)]
        self.first = starting.distinct(own + starts, space)[: search.n_iter]

    def _built_in_recipe(self) -> Recipe:
        work, resource = self.work, self.resource
        n_rows = min(self._train_sizes)
        if resource is not None and resource.name == "n_samples":
            # No range asks for more than a third of the rows, which the fewest must still have.
            n_rows = min(n_rows, int(3 * n_rows * resource.low / _sklearn.count_rows(work.X)))
        space, starts = recipe_for(work.estimator, Data(work.X, work.y, n_rows))
        prefix, model = last_step(work.estimator)
        if self.stops_early and (booster := booster_for(model)):
            name = prefix + booster.rounds_name(model)
            most = max(space[name].high, work.estimator.get_params().get(name) or 0)
            space[name], starts = [most], [start | {name: most} for start in starts]
        for params in (space, *starts) if resource is not None else ():
            params.pop(resource.name, None)
        return Recipe(space, starts)

    def _with_estimator(
        self, starts: list[Settings], outside: list[Settings], space: Any
    ) -> tuple[list[Settings], list[Settings]]:
        """Add the estimator as it stands: first, or after the cheapest start if time counts."""
        (own,), beyond = starting.initial_points({}, self.work.estimator, space)
        model = last_step(self.work.estimator)[1]
        # It is fitted as the user would fit it, unless that needs validation rows.
        if (booster := booster_for(model)) is None or not booster.stopping_off(model):
            self._as_it_stands = own
        place = int(self.timed)
        outside = list({stable_text(params): params for params in outside + beyond}.values())
        return [*starts[:place], own, *starts[place:]], outside

    def _starts_in_own_space(self) -> list[Settings]:
        search, space, optimizer = self._search, self.space, self.optimizer
        if self.timed:
            return starting.cheap_points(space, CostModel(space, self.stops_early))
        # When every point will be tried in full there is nothing to choose, and in GridSearchCV's
        # order ties go to the same winner.
        limits = optimizer.constraints, optimizer.patience, optimizer.target, search.max_time
        in_full = not (self.racing or self.resource) and all(limit is None for limit in limits)
        if in_full and space.size is not None and space.size <= (search.n_iter or space.size):
            return starting.whole_grid(search.param_distributions)
        return []

    def _optimizer(self, outside: list[Settings]) -> Optimizer:
        search, chosen = self._search, self._search.optimizer
        if search.n_iter is None and isinstance(chosen, str) and chosen in ("auto", "screened"):
            chosen = CostAwareDE(pop_size=_LEAST_STARTS) if self.timed else ScreenedDE()
        made = make_optimizer(
            self.space,
            chosen,
            max_evals=search.n_iter,
            maximize=True,
            constraints=search.constraints,
            patience=search.patience,
            journal=search.journal,
            random_state=search.random_state,
        )
        if outside and made.constraints is not None:
            made.set_params(constraints=starting.sparing(made.constraints, outside))
        return made

    def _ends_by_itself(self) -> bool:
        limits = self.optimizer.patience, self.optimizer.max_evals, self.space.size
        return any(limit is not None for limit in limits)
