"""The sampler, which answers Optuna's calls with the help of a `StudyTracker`."""

import secrets
import threading
import warnings
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

try:
    from optuna.samplers import BaseSampler
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState
except ImportError as error:
    raise ImportError("DESampler needs the package optuna: pip install optuna") from error

from skde._checks import as_value, check_int, refusal
from skde.core import Optimizer
from skde.hosted import HostedSearch, check_optimizer, pick_seed
from skde.space import Space
from skde.space.text import digest
from skde_optuna.distributions import value_at
from skde_optuna.outcomes import CONSTRAINTS
from skde_optuna.study_space import StudyLayout
from skde_optuna.tracker import Point, Proposal, StudyTracker

_CLAIM = "skde:claim"
_MAX_CLAIMS = 32


class DESampler(BaseSampler):
    """Differential evolution as the sampler of an Optuna study, with one objective or several.

    It learns the space, its conditions and all results from the study's trials, so the study may
    be resumed, edited, or shared by several processes.

    Parameters
    ----------
    optimizer : str or Optimizer, default="auto"
        A name in `skde.OPTIMIZERS`, or an instance, which is cloned. "auto" picks from the budget.
    n_trials : int, optional
        How many trials to plan for, in the whole study. It is no limit. By default 100, and ten
        times as many whenever the study outgrows the plan.
    constraints_func : callable, optional
        Takes a finished trial and returns numbers that are all ``<= 0`` if it was feasible. From
        Optuna 5 on, the objective can call ``trial.set_constraint`` instead.
    seed : int, Generator or RandomState, optional
        The seed. Processes that share a study may all use the same.

    Examples
    --------
    >>> import optuna
    >>> from skde_optuna import DESampler
    >>> study = optuna.create_study(sampler=DESampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=30)
    >>> round(study.best_params["x"])
    2
    """

    def __init__(
        self,
        optimizer: str | Optimizer = "auto",
        *,
        n_trials: int | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        seed: Any = None,
    ) -> None:
        if not (constraints_func is None or callable(constraints_func)):
            raise TypeError(refusal("constraints_func", constraints_func, "None or a callable"))
        self._optimizer = check_optimizer(optimizer, n_objectives=None)
        self._budget = None if n_trials is None else check_int("n_trials", n_trials, 1)
        self._constraints_func = constraints_func
        self._seed = pick_seed(seed, optimizer)
        self._study: Any = None  # what identifies the study that is being followed
        self._tracker = StudyTracker(1.0)
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        """Take a new, random seed."""
        self._seed = secrets.randbits(48)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, Any]:
        """Return the latest distribution of every name so far, conditional ones included."""
        with self._lock:
            trials = self._track(study)
            self._tracker.read(trials)
            return self._tracker.space.static()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        """Ask the optimizer for a point, once it has been told all that the study holds."""

        def begin(space: Space) -> HostedSearch:
            # With the trial's number in the seed, no two processes draw the same points.
            seed = int(np.random.SeedSequence([self._seed, trial.number]).generate_state(1)[0])
            k = len(study.directions)
            return HostedSearch(
                self._optimizer, space, budget=self._budget, seed=seed, n_objectives=k
            )

        with self._lock:
            trials = self._track(study)
            if (found := self._tracker.search(trials, search_space, begin)) is None:
                return {}
            search, layout = found
            point, claimed = _ask_unclaimed(study, trial, search, layout, self._tracker.told)
            repeats = False
            if point is None:
                point, repeats = self._tracker.without_result(claimed)
            if point is not None:
                self._tracker.proposals[trial.number] = Proposal(layout, point)
        if repeats:
            warnings.warn(
                "DESampler has tried every point of the space, and now repeats them.",
                stacklevel=1,  # so that it is shown once, whichever line of the objective asks
            )
        if point is None:
            return {n: self.sample_independent(study, trial, n, d) for n, d in search_space.items()}
        static = {name: d for name, d in layout.static.items() if name in point}
        return {name: layout.value(point, name, d) for name, d in static.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        """Answer for a range that depends on the trial. Draw what is not yet known at random."""
        if proposal := self._tracker.proposals.get(trial.number):
            layout, point = proposal
            fits = (
                param_name in layout.dynamic or layout.static.get(param_name) == param_distribution
            )
            if fits and param_name in point:
                return layout.value(point, param_name, param_distribution)
        name = zlib.crc32(param_name.encode(errors="backslashreplace"))
        share = np.random.default_rng([self._seed, trial.number, name]).random()
        return value_at(param_distribution, share)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Store what `constraints_func` returns, where Optuna's own samplers store it."""
        if self._constraints_func is None or state == TrialState.FAIL:
            return
        results = np.ravel(np.array(self._constraints_func(trial), dtype=object))
        name = "Each value from constraints_func"
        for result in results:
            if isinstance(result, bool) or np.isnan(as_value(result, name)):
                raise ValueError(refusal(name, result, "a number that is <= 0 where feasible"))
        stored = [float(result) for result in results]
        study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, stored)

    def _track(self, study: Study) -> list[FrozenTrial]:
        """Return the study's trials. If it is not the study followed so far, start afresh."""
        trials = _trials(study)
        identity = study.study_name, trials[0].datetime_start if trials else None
        if identity != self._study:
            signs = [-1.0 if way == StudyDirection.MAXIMIZE else 1.0 for way in study.directions]
            check_optimizer(self._optimizer, len(signs))
            self._study, self._tracker = identity, StudyTracker(*signs)
        return trials


def _ask_unclaimed(
    study: Study, trial: FrozenTrial, search: HostedSearch, layout: StudyLayout, told: set[int]
) -> tuple[Point | None, list[Point]]:
    """Ask for a point. In a finite space, see to it that no other process just took the same.

    Each process writes its claim before it reads the others', so of two that clash one will know.
    Also returns the points that others had claimed.
    """
    avoided: list[Point] = []
    passed_over: list[Point] = []
    point, n_aside = search.ask(trial.number), 0
    while point is not None and layout.space.size is not None and len(avoided) < _MAX_CLAIMS:
        claim = digest(repr(sorted(point.items())))
        study._storage.set_trial_system_attr(trial._trial_id, _CLAIM, claim)
        rivals = (t for t in _trials(study) if t.number not in told and t.number != trial.number)
        clashing = [rival.number for rival in rivals if rival.system_attrs.get(_CLAIM) == claim]
        if not clashing:
            break
        avoided.append(point)
        # Processes with the same results pick the same points in turn. So that they do not clash
        # again and again, a trial passes over one more point for each earlier rival.
        for i in range(1 + sum(number < trial.number for number in clashing)):
            if point is not None:
                passed_over += [point] * (i > 0)
                search.watch(("set aside", n_aside), point)
                point, n_aside = search.ask(trial.number), n_aside + 1
        if point is None and passed_over:  # the space has no others left
            point = passed_over.pop()
            search.watch(trial.number, point)
    for i in range(n_aside):
        search.withdraw(("set aside", i))
    return point, avoided


def _trials(study: Study) -> list[FrozenTrial]:
    # Under HyperbandPruner, study.get_trials shows one bracket only.
    return study._storage.get_all_trials(study._study_id, deepcopy=False)
