"""ScreenedDE: DE proposes many trials, and a surrogate picks the one to pay for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skde._typing import IntArray
from skde.core import Offspring, Optimizer, Parts, Population
from skde.surrogate.screening.pareto import ParetoScreening
from skde.surrogate.screening.proposer import Screening
from skde.surrogate.screening.steps import ModelSteps

_MAX_F, _LOCAL_MAX_F = 1.0, 1.4  # before and after the surrogate's memory overflows
_REDRAWN = 0.7  # coordinates per trial that are drawn afresh


class ScreenedDE(Optimizer):
    """DE for costly objectives: a Gaussian process picks each trial from hundreds.

    It takes the arguments of `Optimizer`, and suits budgets from tens of evaluations to a few
    thousand. `pop_size` is the number of starting points, by default 8 to 10, and the members are
    the best results so far. A long run starts again whenever it is stuck, unless `tol` is set.
    `history_` gains ``restarts``. With several objectives it has a model of each, picks the trial
    that may add most to the front's hypervolume, and never starts again.

    Examples
    --------
    >>> from skde import ScreenedDE
    >>> screened = ScreenedDE([(-5, 5)] * 2, max_evals=60, random_state=0)
    >>> screened.fit(lambda x: ((x - 1) ** 2).sum()).best_value_ < 0.01
    True
    """

    init: Any = "lhs"

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, 10

    def _make_parts(self, population: Population) -> Parts:
        self._screening = self._make_screening(population)
        return Parts(proposer=self._screening)

    def _make_screening(self, population: Population) -> Screening:
        if population.n_objectives > 1:
            return ParetoScreening(population, ModelSteps())
        return Screening(population, ModelSteps())

    def _learned(self) -> Mapping[str, float]:
        return {"restarts": self._screening.n_restarts}

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        """Breed by current-to-pbest/1/bin from a pool that is sorted, best first."""
        rng, n, size = population.rng, len(targets), population.size
        local = self._screening.memory.overflowed
        limits = [min(3, size), size, len(population.pool)]
        pbest, r1, r2 = (rng.random((n, 3)) * limits).astype(np.int64).T
        rows = np.column_stack([targets, pbest, targets, r1, r2])
        F = rng.uniform(0.3, _LOCAL_MAX_F if local else _MAX_F, n)
        offspring = population.trials(targets, rows, F, rng.uniform(0.2, 1, n))
        # A local model is very unsure of far places, and would pick them too often.
        if not local or self._screening.n_picked % 2:
            redrawn = np.nonzero(
                rng.random(offspring.x.shape) < _REDRAWN / self._screening.surrogate.n_free
            )
            low, high = population.box[:, redrawn[1]]
            offspring.x[redrawn] = np.minimum(low + rng.random(len(low)) * (high - low), high)
        return offspring
