"""skde as a search algorithm for Ray Tune."""

import inspect
import math
import sys
import warnings
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

try:
    from ray.tune.result import DEFAULT_METRIC
    from ray.tune.search import Searcher
except ImportError as error:
    raise ImportError('DESearcher needs Ray Tune: pip install "ray[tune]"') from error

from skde._checks import as_value, check_int, refusal
from skde.core import Optimizer
from skde.hosted import HostedSearch, check_optimizer, pick_seed
from skde.problem.constraints import Constraints
from skde_ray.searcher_arguments import Constraint, check_constraints, check_goal, check_points
from skde_ray.tune_space import Config, TuneSpace, reported_config


class DESearcher(Searcher):
    """Differential evolution as the ``search_alg`` of a Ray Tune experiment.

    A trial counts with the last value that it reported, as in Tune's own ranking, also when a
    scheduler stopped it early. The experiment ends early if a finite space is used up.

    Parameters
    ----------
    space : dict, optional
        A search space in Tune's form. By default the Tuner's ``param_space``.
    metric : str, optional
        The reported value to optimize. By default that of the ``TuneConfig``.
    mode : {"min", "max"}, optional
        Its direction. By default that of the ``TuneConfig``.
    points_to_evaluate : list of dict, optional
        Configs to try first. Values that they leave out are drawn at random.
    evaluated_rewards : list of float, optional
        The known metric of each of those configs, which are then not run again.
    optimizer : str or Optimizer, default="auto"
        A name in `skde.OPTIMIZERS`, or an instance, which is cloned. "auto" picks from the budget.
    num_samples : int, optional
        How many trials to plan for. It is no limit. By default that of the ``TuneConfig``.
    constraints : callable or list of callables, optional
        Cheap functions of the config. Only configs where all return ``<= 0`` are suggested.
    violation : str, optional
        A reported value that is above 0 where a trial proved infeasible.
    seed : int, Generator or RandomState, optional
        The seed.

    Examples
    --------
    >>> from ray import tune
    >>> from skde_ray import DESearcher
    >>> config = tune.TuneConfig(search_alg=DESearcher(seed=0), metric="loss", mode="min")

    It also works without a Tuner:

    >>> searcher = DESearcher({"layers": tune.randint(1, 4)}, metric="loss", mode="min")
    >>> sorted(searcher.suggest(trial_id)["layers"] for trial_id in "abc")
    [1, 2, 3]
    """

    def __init__(
        self,
        space: Config | None = None,
        metric: str | None = None,
        mode: str | None = None,
        points_to_evaluate: Sequence[Config] | None = None,
        evaluated_rewards: Sequence[float] | None = None,
        *,
        optimizer: str | Optimizer = "auto",
        num_samples: int | None = None,
        constraints: Constraint | Sequence[Constraint] | None = None,
        violation: str | None = None,
        seed: Any = None,
    ) -> None:
        check_goal(metric, mode)
        if not isinstance(violation, str | None):
            raise TypeError(refusal("violation", violation, "the name of a reported value"))
        super().__init__(metric=metric, mode=mode)
        self._optimizer = check_optimizer(optimizer)
        self._budget = None if num_samples is None else check_int("num_samples", num_samples, 1)
        self._constraints = check_constraints(constraints)
        self._violation = violation
        self._seed = pick_seed(seed, optimizer)
        self._to_try, self._evaluated = check_points(points_to_evaluate, evaluated_rewards)
        self._points: deque[dict[str, Any]] = deque()  # those to try, once the space is known
        self._params: dict[str, dict[str, Any]] = {}  # by trial
        self._latest: dict[str, tuple[Any, Any]] = {}  # what running trials last reported
        self._running: set[str] = set()
        self._abandoned: set[str] = set()  # running in an earlier experiment, and silent since
        self._failed: set[str] = set()  # which a restored experiment may run again
        self._numbers: dict[str, int] = {}  # by which Tune counts this experiment's trials
        self._max_concurrent = math.inf
        self._in_experiment = False
        self._search: HostedSearch | None = None
        self._space: TuneSpace | None = None
        self._has_own_space = space is not None
        if space is not None:
            self._set_space(TuneSpace(space))

    def _set_space(self, space: TuneSpace) -> None:
        if not space:
            allowed = "a dict with at least one domain, such as tune.uniform(0, 1)"
            raise ValueError(refusal("The search space", space.template, allowed))
        rng, points = np.random.default_rng(self._seed), deque[dict[str, Any]]()
        for i, config in enumerate(self._to_try):
            try:
                points.append(self._feasible_point(space, config, rng))
            except ValueError as error:
                raise ValueError(f"points_to_evaluate[{i}] can't be tried: {error}") from None
        self._space, self._points = space, points

    def _feasible_point(self, space: TuneSpace, config: Config, rng: Any) -> dict[str, Any]:
        constraints = Constraints(self._on_points(space), space.space)
        for _ in range(1000):  # what the config leaves out is drawn anew each time
            params = space.params(config, rng)
            if not constraints.violation(params):
                return params
        raise ValueError(f"{config} does not meet the constraints.")

    def _on_points(self, space: TuneSpace) -> list[Constraint]:
        return [partial(_on_point, function, space) for function in self._constraints]

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: Config, **spec: Any
    ) -> bool:
        """Take from the experiment what the constructor left open. False if the spaces clash."""
        check_goal(metric, mode)
        if mode and self._mode not in (None, mode) and self._metric in (None, metric):
            raise ValueError(f"DESearcher has mode={self._mode!r}, but the experiment {mode!r}.")
        space = TuneSpace(config or {})
        if self._space is None:
            self._set_space(space)
        elif space and space != self._space:
            return False
        self._metric, self._mode = self._metric or metric, self._mode or mode
        if self._budget is None and 1 < spec.get("num_samples", 1) < sys.maxsize:
            self._budget = spec["num_samples"]  # 1 is Tune's default, and maxsize its "no limit"
        self._abandoned, self._in_experiment = set(self._running), "num_samples" in spec
        self._numbers = {}
        return True

    def set_max_concurrency(self, max_concurrent: int) -> bool:
        """Keep the limit here: Tune's limiter hides the end of a trial that is run again."""
        # Only the limiter can work in batches, and it does not say whether it was asked to.
        limiter = inspect.stack(0)[1].frame.f_locals.get("self")
        in_batches = getattr(limiter, "batch", False)
        self._max_concurrent = math.inf if in_batches else max_concurrent
        return not in_batches

    def _started(self) -> tuple[HostedSearch, TuneSpace]:
        """Begin the search, if need be, and take in the results that were waiting for it."""
        if self._space is None:
            raise RuntimeError("DESearcher has no search space: give the Tuner a param_space.")
        if self._mode is None:
            raise RuntimeError(
                "DESearcher needs metric and mode. Pass them to the TuneConfig, or, if "
                "param_space is empty, to DESearcher itself."
            )
        if self._search is None:
            self._search = HostedSearch(
                self._optimizer,
                self._space.space,
                budget=self._budget,
                maximize=self._mode == "max",
                constraints=self._on_points(self._space) or None,
                seed=self._seed,
            )
        while self._evaluated:
            config, value = self._evaluated.popleft()
            try:
                self._search.add(self._space.params(config), value)
            except ValueError as error:
                warnings.warn(f"DESearcher ignores an evaluated point: {error}", stacklevel=3)
        return self._search, self._space

    def suggest(self, trial_id: str) -> Any:
        """Return the next config, or ``Searcher.FINISHED`` if a finite space is used up.

        Return None while as many trials are running as the experiment allows.
        """
        search, space = self._started()
        if len(self._running - self._abandoned) >= self._max_concurrent:
            return None
        params: dict[str, Any] | None
        if self._points:
            params = self._points.popleft()
            search.watch(trial_id, params)
        elif (params := search.ask(trial_id)) is None:
            # The last points of a finite space may be held by trials that will never report.
            while self._abandoned:
                search.withdraw(abandoned := self._abandoned.pop())
                self._running.discard(abandoned)
            if (params := search.ask(trial_id)) is None:
                return Searcher.FINISHED
        self._running.add(trial_id)
        self._params[trial_id], self._numbers[trial_id] = params, len(self._numbers) + 1
        config = space.config(params)
        return config if self._has_own_space else space.searched(config)

    def on_trial_result(self, trial_id: str, result: Config) -> None:
        """Note a running trial's latest value."""
        self._abandoned.discard(trial_id)
        value, violation = self._latest.get(trial_id, (None, None))
        self._latest[trial_id] = (
            result.get(self._metric or DEFAULT_METRIC, value),
            result.get(self._violation or "", violation),
        )

    def on_trial_complete(
        self, trial_id: str, result: Config | None = None, error: bool = False
    ) -> None:
        """Learn from a trial's last value. An error, NaN or no value at all is a failure."""
        self.on_trial_result(trial_id, result or {})
        value, violation = self._latest.pop(trial_id)
        self._running.discard(trial_id)
        if trial_id not in self._params:
            if error or result is None or not (known := self._recognize(trial_id, result)):
                return
            trial_id = known
        search, _ = self._started()
        if value is None and result is None and not error:  # stopped before it ever ran
            return search.withdraw(trial_id)
        value = math.nan if error else as_value(value, f"The metric {self._metric!r}")
        if self._violation is None or math.isnan(value):
            violation = 0.0
        elif violation is None:
            raise ValueError(f"violation is {self._violation!r}, which a trial did not report.")
        violation = as_value(violation, f"The violation {self._violation!r}")
        (self._failed.add if error else self._failed.discard)(trial_id)
        return search.tell(trial_id, self._params[trial_id], value, violation)

    def _recognize(self, trial_id: str, result: Config) -> str | None:
        """Return the id to learn under from a trial that is unknown here, or warn.

        ``restart_errored=True`` runs a failed trial's config under a new id. Any other such trial
        was suggested after the state that was restored.
        """
        _, space = self._started()
        config = reported_config(result)
        alike = [
            known
            for known in sorted(self._failed | self._running)
            if space.may_be(self._params[known], config)
        ]
        if len(alike) > 1:  # they differ in objects, which Tune hides. A restart keeps its number.
            number = str(result.get("experiment_tag")).partition("_")[0]
            alike = [known for known in alike if str(self._numbers.get(known)) == number]
        if alike:
            self._running.discard(alike[0])
            return alike[0]
        try:
            self._params[trial_id] = space.params(config)
        except ValueError as fault:
            message = f"DESearcher can't learn from trial {trial_id}, which it did not suggest"
            warnings.warn(f"{message}: {fault}", stacklevel=3)
            return None
        return trial_id

    def add_evaluated_point(
        self,
        parameters: Config,
        value: float | None,
        error: bool = False,
        pruned: bool = False,
        intermediate_values: Sequence[float] | None = None,
    ) -> None:
        """Learn from a config that was run elsewhere. One outside of the space gives a warning."""
        if value is None and intermediate_values:
            value = intermediate_values[-1]
        self._evaluated.append((parameters, math.nan if error else as_value(value, "value")))

    def save(self, checkpoint_path: str) -> None:
        """Write the whole state as a pickle, which the same release of skde can restore."""
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(vars(self)))

    def restore(self, checkpoint_path: str) -> None:
        """Go on from what `save` wrote, pending trials included."""
        # Tuner.restore sets up its experiment first, and itself resumes the unfinished trials.
        resumed, limit = self._in_experiment, self._max_concurrent
        vars(self).update(cloudpickle.loads(Path(checkpoint_path).read_bytes()))
        self._in_experiment, self._max_concurrent = resumed, limit
        if not resumed:
            self._abandoned = set(self._running)


def _on_point(constraint: Constraint, space: TuneSpace, params: dict[str, Any]) -> Any:
    return constraint(space.config(params))
