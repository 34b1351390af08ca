"""The proposer for small noisy budgets: screening, until the noise is too large for it."""

import numpy as np

from skde.core import Generation, Offspring, Population, Proposer
from skde.core.noise.samples import Samples
from skde.core.parts import Breed
from skde.problem.noise import pooled_deviation
from skde.surrogate.evolution.proposer import Evolution
from skde.surrogate.screening.proposer import Screening

_SCREENED = 0.3  # of the budget, at least
_SHRUNK = 0.4  # the noise at the latest repeats, as a share of that at the first


class Handover(Proposer):
    """Screens at first, and then lets `Evolution` go on from the best results.

    It keeps screening while there is no noise, or while the noise shrinks as the values fall: the
    surrogate works on their logarithm, where such noise does little harm.
    """

    def __init__(self, screening: Screening, evolution: Evolution, samples: Samples) -> None:
        self._screening, self._evolution, self._samples = screening, evolution, samples
        evolution.put_off_start()

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        self._evolution.read_known(population)
        started = self._evolution.distribution is not None
        return (self._evolution if started else self._screening).propose(population, breed)

    def observe(self, population: Population, outcomes: Generation) -> None:
        evolution = self._evolution
        evolution.observe(population, outcomes)
        if evolution.distribution is None:
            self._screening.observe(population, outcomes)
            due = _SCREENED <= population.progress < 1 - _SCREENED
            if due and self._noise_persists():
                evolution.start_from_best(population)

    def _noise_persists(self) -> bool:
        points = [point for point in self._samples.repeated if len(point.rows) > 2]
        if self._samples.is_clean or len(points) < 2:
            return False
        first, latest = (
            pooled_deviation([np.array(list(point.rows.values()))])[0]
            for point in (points[0], points[-1])
        )
        return bool(latest >= _SHRUNK * first)
