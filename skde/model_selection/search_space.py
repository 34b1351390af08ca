"""Where a search looks, where it begins, and which of its parameters early stopping finds."""

import contextlib
import copy
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

from skde._checks import refusal
from skde.model_selection import constraints as limits
from skde.model_selection import starting
from skde.model_selection.candidates import Settings, read_space, sample_models
from skde.model_selection.family import configured_member
from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.models.lookup import only_when, ranges_for, spellings, unchosen
from skde.model_selection.models.ranges import Data, Ranges, nearest
from skde.model_selection.resources import Resource
from skde.model_selection.stopping_policy import StoppingPolicy
from skde.model_selection.stored import StoredProblem
from skde.model_selection.warm_start import old_winner
from skde.problem.constraints import Constraints
from skde.space.text import stable_text


def is_built_in(distributions: Any) -> bool:
    """Whether a space is "auto", or a result of `default_space` that may have been edited."""
    if isinstance(distributions, Mapping):
        return any(map(_is_built_in_range, distributions.values()))
    return isinstance(distributions, str) and distributions == "auto"


def _is_built_in_range(dimension: Any) -> bool:
    return getattr(dimension, "built_in", False) is True


class SearchSpace:
    """The space of a search, the user's or the built-in one, with its starting points.

    Attributes
    ----------
    distributions : dict or list of dicts
        `param_distributions`, or what "auto" stands for.
    searched : dict or list of dicts
        The same, with one value for each of `rounds`.
    space : DictSpace
        What the optimizer searches: `searched`, and the starting points that lie outside it.
    rounds : dict
        The parameters that are left to early stopping, each with the most that it may be.
    starts : list of dict
        The built-in starting points, the cheapest first.
    own : dict or None
        The estimator as it stands, if that is a starting point too.
    constraints : list of callables or None
        The user's, as the optimizer is to apply them.
    models : list of estimators
        One of each kind in the space.
    """

    def __init__(
        self,
        search: Any,
        work: FoldScorer,
        resource: Resource | None,
        stored: StoredProblem,
        narrow: bool = False,
    ) -> None:
        self._search, self._estimator, self._resource = search, work.estimator, resource
        self._given = search.constraints or getattr(search.optimizer, "constraints", None)
        self.distributions = search.param_distributions
        self.starts: list[Settings] = []
        self._unedited: set[str] = set()  # the names whose dimensions are the built-in ones
        if is_built_in(self.distributions):
            self._take_built_in(work, narrow)
        space = read_space(self.distributions)
        if resource is not None and resource.name in space.labels:
            raise ValueError(f"resource={resource.name!r} can't be in param_distributions too.")
        self._dropped = [name for name in stored.names if name not in space.labels]
        make = partial(configured_member, work.estimator)
        self.models = sample_models(make, space, self._given) or [work.estimator]
        self.stopping = StoppingPolicy(work, self.models)
        self._boosters = {b.prefix + b.rounds_name: b for b in self.stopping.boosters}
        doubt = self._doubt(space)
        self.stops_early = self.stopping.decide(
            search.early_stopping, bool(self._unedited), stored.stops_early, doubt
        )
        self._lay_out(exact=True)
        if stored.rules_out(self.space):
            self._lay_out_as_released(stored)
        self.models += map(make, self._outside)
        self.constraints = self._given
        if self._given is not None and (self._outside or self.rounds):
            special = [(params, self._own_rounds(params)) for params in self._outside]
            checked = Constraints(self._given, self.space)
            self.constraints = limits.adapted(checked, {} if doubt else self.rounds, special)
        self._limits_rounds = self._given is not None and not doubt

    @classmethod
    def of(
        cls, search: Any, work: FoldScorer, resource: Resource | None, stored: StoredProblem
    ) -> Self:
        """Leave the scorer and the preprocessing out of a built-in space, if the journal does."""
        made = cls(search, work, resource, stored)
        if made._unedited and stored.rules_out(made.space):
            with contextlib.suppress(ValueError):
                narrow = cls(search, work, resource, stored, narrow=True)
                return made if stored.rules_out(narrow.space) else narrow
        return made

    def first(self, starts: list[Settings]) -> list[Settings]:
        """Return `initial_params`, then the old winner and `starts`, if the constraints allow."""
        given, n_iter = starting.distinct(self._initial, self.space), self._search.n_iter
        if n_iter is not None and len(given) > n_iter:
            allowed = f"at least the {len(given)} candidates in initial_params"
            raise ValueError(refusal("n_iter", n_iter, allowed))
        for params in given:
            if not limits.feasible(params, self.constraints, self.space):
                raise ValueError(
                    f"initial_params must meet the constraints, and {params} does not."
                )
        if self._winner_note is not None:
            warnings.warn(f"The best of warm_start_from {self._winner_note}.", stacklevel=5)
        elif not all(limits.feasible(p, self.constraints, self.space) for p in self._winner):
            message = "The best of warm_start_from breaks the constraints, so it is not tried."
            warnings.warn(message, stacklevel=5)
        starts = [*self._winner, *starts]
        starts = [p for p in starts if limits.feasible(p, self.constraints, self.space)]
        return starting.distinct(given + starts, self.space)[:n_iter]

    def is_users(self, name: str) -> bool:
        """Whether the user chose a parameter's range."""
        return name not in self._unedited

    def is_own(self, params: Settings) -> bool:
        """Whether a candidate is the estimator as it stands, which the search leaves as it is."""
        return self.own is not None and self.space.same_params(params, self.own)

    def within_constraints(self, params: Settings) -> Settings:
        """Return a candidate with no more rounds than the constraints allow."""
        for name, most in self.rounds.items() if self._limits_rounds else ():
            if params.get(name) == most:
                params = params | {name: limits.most_rounds(params, name, self._given, self.space)}
        return params

    def _take_built_in(self, work: FoldScorer, narrow: bool) -> None:
        resource, n_rows, given = self._resource, work.folds.least_training, self.distributions
        if resource is not None and resource.name == "n_samples":
            # No range asks for more than a third of the rows, which the fewest must still have.
            n_rows = min(n_rows, int(3 * n_rows * resource.low / work.folds.n_rows))
        data = Data(work.X, work.y, n_rows, tunes_steps=not narrow)
        data.weighted = work.fit_params.get("sample_weight") is not None
        steered = data if narrow else data.but(preference=work.preference)
        try:
            space, starts = ranges_for(work.estimator, steered)
        except ValueError:
            if isinstance(given, str):
                raise
            space, starts = Ranges({}, [])  # the user has borrowed another model's ranges
        if resource is not None:
            starts = starts[:1]  # since each costs a candidate with all the resources
            for params in (space, *starts):
                params.pop(resource.name, None)
        if (
            not isinstance(given, str)
            and space
            and (steered.preference.weights or steered.preference.loss)
        ):
            added = space.keys() - ranges_for(work.estimator, data).space.keys()
            given = {**given, **{n: d for n, d in space.items() if n in added and n not in given}}
        self.distributions = given = space if isinstance(given, str) else given
        self._unedited = {
            name
            for name in space.keys() & given.keys()
            if _is_built_in_range(given[name])
            or stable_text(given[name]) == stable_text(space[name])
        }
        if self._unedited:
            self.starts = starting.moved_into(given, starts, work.estimator)

    def _doubt(self, space: Any) -> str | None:
        """Return what speaks against leaving the rounds to early stopping."""
        if self._given is None or not self._unedited:
            return None
        for name in self._boosters.keys() & space.labels.keys():
            if limits.ask_for_rounds([*self.starts, *space.probes()], name, self._given, space):
                return f"the constraints set a lower limit for {name}"
        return None

    def _lay_out(self, *, exact: bool) -> None:
        """Fix the rounds, and add the starting points that lie outside."""
        estimator, searched = self._estimator, self.distributions
        stopped = self._boosters.keys() & self._unedited if self.stops_early else set()
        own = estimator.get_params()
        self.rounds = {name: max(searched[name].high, own.get(name) or 0) for name in stopped}
        if self.rounds:
            most = {n: only_when([value], searched[n].when) for n, value in self.rounds.items()}
            searched = {**searched, **most}
            self.starts = [start | self.rounds for start in self.starts]
        if fixed := {name: own[name] for name in self._dropped if name in own}:
            searched = starting.with_fixed(searched, fixed)
            self.starts = [start | fixed for start in self.starts]
        self.searched, space = searched, read_space(searched)
        given = starting.listed(self._search.initial_params)
        try:
            self._initial = [self._completed(self._as_searched(p), space, exact) for p in given]
        except ValueError as error:
            message = f"initial_params must lie in param_distributions, but {error}"
            raise ValueError(message) from None
        self._place_winner(space, exact)
        self.own = None
        if self._unedited:
            self.own, idle = self._completed({}, space, exact), unchosen(estimator)
            edited = {
                n: d for n, d in searched.items() if self.is_users(n) and not n.startswith(idle)
            }
            if not starting.holds_values(edited, self.own):
                self.own = None
        points = [*self._initial, *([] if self.own is None else [self.own]), *self._winner]
        outside = (params for params in points if not starting.is_point(space, params))
        self._outside = list({stable_text(params): params for params in outside}.values())
        self.space = starting.with_points(searched, self._outside) if self._outside else space

    def _place_winner(self, space: Any, exact: bool) -> None:
        """Take the old winner as it is, or if the user's ranges exclude it, the nearest point."""
        self._winner: list[Settings] = []
        self._winner_note: str | None = None
        if (winner := old_winner(self._search, space)) is None:
            return
        winner = self._as_searched(winner)
        try:
            self._winner = [self._completed(winner, space, exact)]
        except ValueError as error:
            dicts = self.searched if isinstance(self.searched, list | tuple) else [self.searched]
            closest = max(dicts, key=lambda each: len(each.keys() & winner.keys()))
            self._winner = starting.moved_into(closest, [winner], self._estimator)
            instead = "its nearest point is tried" if self._winner else "it is not tried"
            self._winner_note = f"is not in param_distributions, so {instead}: {error}".rstrip(".")

    def _lay_out_as_released(self, stored: StoredProblem) -> None:
        """Take an edited space for the user's own, and 1 for 1.0, if the journal was begun so."""
        earlier = copy.copy(self)
        if isinstance(self._search.param_distributions, Mapping):
            earlier.starts, earlier._unedited = [], set()
        with contextlib.suppress(ValueError):
            earlier._lay_out(exact=False)
            if not stored.rules_out(earlier.space):
                vars(self).update(vars(earlier))

    def _completed(self, given: Settings, space: Any, exact: bool) -> Settings:
        """Fill in a starting point. It may lie outside the ranges that the user didn't choose."""
        free = {name: value for name, value in given.items() if name in self._unedited}
        return starting.completed(given, configured_member(self._estimator, free), space, exact)

    def _as_searched(self, given: Settings) -> Settings:
        """Take out of an earlier `best_params_` what the search had added to its candidate."""
        own, searched = self._estimator.get_params(), self.searched
        labels = read_space(searched).labels
        added = {self._resource.name} if self._resource else set()
        for name, names in spellings(self._estimator, labels).items():
            added.update(names)
            given = {name: given[names[0]]} | given if names[0] in given else given
        for name, booster in self._boosters.items() if self.stops_early else ():
            added |= {name, *(booster.prefix + each for each in booster.added_names())}
            is_found = name in given and given[name] != own.get(name)
            if is_found and isinstance(searched, Mapping) and name in searched:
                given = given | {name: nearest(given[name], searched[name])}
        return {name: value for name, value in given.items() if name in labels or name not in added}

    def _own_rounds(self, params: Settings) -> Settings:
        """Return the rounds of the estimator as it stands, which its parameters may leave unset."""
        if not self.is_own(params):
            return {}
        return {name: params.get(name) or b.default_rounds for name, b in self._boosters.items()}
