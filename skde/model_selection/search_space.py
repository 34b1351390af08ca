"""Where a search looks, and where it begins."""

from typing import Any

from skde._checks import refusal
from skde.model_selection import starting
from skde.model_selection._sklearn import count_rows
from skde.model_selection.candidates import Settings, feasible, read_space
from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.models.boosters import booster_for
from skde.model_selection.models.lookup import ranges_for
from skde.model_selection.models.nesting import last_step
from skde.model_selection.models.ranges import Data, Ranges
from skde.model_selection.resources import Resource, row_numbers
from skde.model_selection.stopping_policy import decide_stopping
from skde.space.text import stable_text


class SearchSpace:
    """The space of a search, the user's or the built-in one, with its starting points.

    Attributes
    ----------
    distributions : dict or list of dicts
        `param_distributions`, or what "auto" stands for.
    space : DictSpace
        It includes `outside`, the starting points that lie outside `distributions`.
    starts : list of dict
        The built-in starting points, the estimator as it stands among them.
    unstopped : dict or None
        The estimator as it stands, where it is to be fitted without early stopping.
    """

    def __init__(
        self, search: Any, work: FoldScorer, resource: Resource | None, timed: bool
    ) -> None:
        self._search, self._work = search, work
        self.distributions = searched = search.param_distributions
        self.built_in = isinstance(searched, str) and searched == "auto"
        self.starts: list[Settings] = []
        self.unstopped: Settings | None = None
        if self.built_in:
            self.distributions, starts = self._recipe(resource)
            searched, self.starts = self._without_rounds(Ranges(self.distributions, starts))
        space = read_space(searched)
        if resource is not None and resource.name in space.labels:
            raise ValueError(f"resource={resource.name!r} can't be in param_distributions too.")
        self._initial, outside = starting.initial_points(
            search.initial_params, work.estimator, space
        )
        if self.built_in:
            (own,), beyond = starting.initial_points({}, work.estimator, space)
            self.starts.insert(int(timed), own)  # against the clock, the cheapest start goes first
            outside += beyond
            model = last_step(work.estimator)[1]
            if (booster := booster_for(model)) is None or not booster.stopping_off(model):
                self.unstopped = own
        self.outside = list({stable_text(params): params for params in outside}.values())
        self.space = starting.with_points(searched, self.outside) if outside else space

    def first(self, starts: list[Settings], constraints: Any) -> list[Settings]:
        """Return `initial_params`, and then those of `starts` that meet the constraints."""
        own, n_iter = starting.distinct(self._initial, self.space), self._search.n_iter
        if n_iter is not None and len(own) > n_iter:
            allowed = f"at least the {len(own)} candidates in initial_params"
            raise ValueError(refusal("n_iter", n_iter, allowed))
        for params in own:
            if not feasible(params, constraints, self.space):
                raise ValueError(
                    f"initial_params must meet the constraints, and {params} does not."
                )
        starts = [params for params in starts if feasible(params, constraints, self.space)]
        return starting.distinct(own + starts, self.space)[:n_iter]

    def _recipe(self, resource: Resource | None) -> Ranges:
        work = self._work
        n_rows = min(len(row_numbers(train)) for train, _ in work.splits)
        if resource is not None and resource.name == "n_samples":
            # No range asks for more than a third of the rows, which the fewest must still have.
            n_rows = min(n_rows, int(3 * n_rows * resource.low / count_rows(work.X)))
        space, starts = ranges_for(work.estimator, Data(work.X, work.y, n_rows))
        if resource is not None:
            starts = starts[:1]  # since each costs a candidate with all the resources
            for params in (space, *starts):
                params.pop(resource.name, None)
        return Ranges(space, starts)

    def _without_rounds(self, recipe: Ranges) -> Ranges:
        """Fix the number of rounds at its most, if early stopping is to find it."""
        estimator = self._work.estimator
        prefix, model = last_step(estimator)
        stops = decide_stopping(self._search, self._work, [estimator], built_in=True)
        booster = booster_for(model) if stops else None
        if booster is None or (name := prefix + booster.rounds_name(model)) not in recipe.space:
            return recipe
        most = max(recipe.space[name].high, estimator.get_params().get(name) or 0)
        return Ranges(
            recipe.space | {name: [most]}, [each | {name: most} for each in recipe.starts]
        )
