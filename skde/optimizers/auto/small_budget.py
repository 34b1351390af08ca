"""What "auto" runs when evaluations are few: `ScreenedDE`, with trust-region searches."""

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, Offspring, Parts, Population
from skde.core.offspring import Kind
from skde.core.parts import Breed
from skde.local_search.trust_region.searches import ModelSearches
from skde.optimizers.auto.screened import ScreenedDE
from skde.surrogate.screening.proposer import Screening
from skde.surrogate.screening.steps import ModelSteps


class AutoScreenedDE(ScreenedDE):
    """Takes turns with searches on models of the outputs. docs/algorithms.md has the rules.

    Attributes
    ----------
    may_be_smooth : bool
        Without it, there are no such searches.
    """

    may_be_smooth = True

    def _make_parts(self, population: Population) -> Parts:
        if not self.may_be_smooth or population.n_objectives > 1 or population.noisy:
            return super()._make_parts(population)
        self._screening = _ScreeningBesideSearches(population)
        return Parts(proposer=self._screening, local_search=ModelSearches(population))


class _ScreeningBesideSearches(Screening):
    """Reads only the best probe of each turn. All of them would crowd out the rest of the box."""

    def __init__(self, population: Population) -> None:
        super().__init__(population, ModelSteps())
        self._probe: tuple[tuple[float, float], FloatArray, FloatArray] | None = None

    def observe(self, population: Population, outcomes: Generation) -> None:
        if outcomes.kind is not Kind.PROBE:
            return super().observe(population, outcomes)
        rows = outcomes.outputs(population.equality_tol)
        for i, fitness in enumerate(zip(outcomes.violation, outcomes.after, strict=True)):
            if self._probe is None or fitness < self._probe[0]:
                self._probe = fitness, outcomes.x[i : i + 1].copy(), rows[i : i + 1]
        return None

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        if self._probe is not None:
            (fitness, x, row), self._probe = self._probe, None
            self.memory.add(x, row, np.array(fitness[:1]))
        return super().propose(population, breed)
