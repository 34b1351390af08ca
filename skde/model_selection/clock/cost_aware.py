"""The optimizer of a search against the clock."""

from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any

from skde._typing import FloatArray
from skde.core import Offspring, Population
from skde.core.parts import Breed
from skde.model_selection.clock.time_budget import TimeBudget
from skde.optimizers.auto.screened import ScreenedDE
from skde.surrogate.screening.proposer import Screening

_LAST_SHARE = 0.55  # of the budget: the most that goes to scaling the leader up
_LEAST_FACTOR, _MOST_FACTOR = 1.4, 4.0
_ROUNDS = ("n_estimators", "iterations", "num_iterations", "max_iter")


class CostAwareDE(ScreenedDE):
    """ScreenedDE that weighs each pick's promise against its cost and the time left."""

    def weigh_by(self, budget: TimeBudget) -> None:
        """Take the budget, before the run starts."""
        self._budget = budget

    def _make_screening(self, population: Population) -> Screening:
        return _CostAwareScreening(population, self._budget)


class _CostAwareScreening(Screening):
    """Explores with cheap candidates, and spends the last of the time on a larger leader.

    More trees, at a lower learning rate, nearly always do a little better. The gain is too small
    beside the noise for the surrogate to learn from a few dozen results.
    """

    def __init__(self, population: Population, budget: TimeBudget) -> None:
        super().__init__(population)
        self._budget = budget
        self._scaled_up = False

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        return self._larger_leader(population) or super().propose(population, breed)

    def scorer(
        self, population: Population, known: FloatArray, n_left: float
    ) -> Callable[[FloatArray], FloatArray]:
        promise = super().scorer(population, known, min(n_left, self._budget.candidates_left()))
        return lambda x: promise(x) - self._budget.penalty(x)

    def _larger_leader(self, population: Population) -> Offspring | None:
        budget, leader = self._budget, self._budget.leader
        if self._scaled_up or leader is None or budget.left > _LAST_SHARE * budget.seconds:
            return None
        factor = 0.9 * budget.most_per_fold() / max(leader.fold_seconds, 1e-9)
        if factor > _MOST_FACTOR:
            return None
        self._scaled_up = True
        while factor >= _LEAST_FACTOR:
            for params in _scaled(leader.params, factor, "stopped" in leader.folds[0]):
                try:
                    x = population.space.encode(params)[None]
                except ValueError:
                    continue
                if population.admits(x)[0]:
                    return Offspring(x)
            factor *= 0.85
        return None


def _scaled(params: dict[str, Any], factor: float, stops_early: bool) -> Iterator[dict[str, Any]]:
    """Yield ways to make a model about `factor` times as costly, in the space or not."""
    slower, longer = {}, {}
    for name, value in params.items():
        if name.rpartition("__")[2] == "learning_rate" and isinstance(value, Real):
            slower[name] = float(value) / factor
        elif name.rpartition("__")[2] in _ROUNDS and isinstance(value, Integral):
            longer[name] = round(int(value) * factor)
    if longer:
        yield params | slower | longer
    if slower and stops_early:
        yield params | slower
