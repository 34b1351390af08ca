"""Screening for several objectives: the pick is the trial that may add most hypervolume."""

import math
from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, Population
from skde.core.selection.pareto import finite_objectives
from skde.space import Space
from skde.surrogate.screening.constrained import ConstrainedScreening
from skde.surrogate.screening.constraints import ConstraintModel
from skde.surrogate.screening.pareto_memory import ParetoMemory
from skde.surrogate.screening.pareto_model import ParetoSurrogate
from skde.surrogate.screening.proposer import to_centred

_BEST, _LATEST = 70, 40  # results that the models know


class ParetoScreening(ConstrainedScreening):
    """Breeds from the results that add most to the front. It never starts again."""

    memory: ParetoMemory
    surrogate: ParetoSurrogate

    def check(self, population: Population) -> None:
        pass

    def _forget(self, population: Population) -> None:
        super()._forget(population)
        space, k = population.space, population.n_objectives
        self.memory = ParetoMemory(space.n_dims, k, _BEST, _LATEST)
        self.surrogate = ParetoSurrogate(self.surrogate.levels, space.categorical, k)

    def observe(self, population: Population, outcomes: Generation) -> None:
        for result in zip(outcomes.x, finite_objectives(outcomes), outcomes.violation, strict=True):
            self.memory.add_result(*result)
        self._reports.add(outcomes, population.equality_tol)

    def scorer(
        self, population: Population, known: FloatArray, n_left: float
    ) -> Callable[[FloatArray], FloatArray]:
        memory, space, n = self.memory, population.space, len(self.memory)
        if not memory.n_on_front:  # only the violation counts so far
            return super().scorer(population, known, n_left)
        terms: list[Callable[[FloatArray], FloatArray]] = []
        counted, self._model = np.ones(len(known), bool), None
        counted[:n] = memory.fitness[1] == 0
        if self._reports.matter and len(self._reports.of(memory.x)[0]) >= 3:
            self._model = ConstraintModel(population, self._reports, memory.x, memory.x[0], n)
            terms.append(self._model.log_feasibility)
            if len(known) > n:
                counted[n:] = self._model.log_feasibility(known[n:]) > math.log(0.5)
        if not space.size and len(known) - n >= self.max_pending:
            crowding = self._crowding(space, known)
            terms.append(lambda x: -crowding(to_centred(space, x)))
        gain = self.surrogate.gain_scorer(
            memory, to_centred(space, known), counted, population.rng, not population.seems_exact
        )
        return lambda x: sum((term(x) for term in terms), gain(to_centred(space, x)))

    def _may_step(self, population: Population) -> bool:
        return False

    def _is_stuck(self, space: Space, n_left: float) -> bool:
        return False
