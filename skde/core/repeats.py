"""The part of a noisy run that evaluates points again, and says which is believed best."""

import math
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.core.offspring import Generation
from skde.core.population import Population


class Estimates(NamedTuple):
    """The recommended point, or with several objectives the recommended front: a row for each."""

    x: FloatArray
    values: FloatArray  # (n, n_objectives), signed so that less is better
    errors: FloatArray  # their standard errors
    violations: FloatArray


class Repeats:
    """Spends the last tenth of the budget on the best result, and estimates it from that alone."""

    def __init__(self) -> None:
        self._x: FloatArray | None = None
        self._values: list[FloatArray] = []

    def propose(self, population: Population, must: bool) -> FloatArray | None:
        """Return the point to evaluate next, or None to let the algorithm choose.

        It is called before each trial. With `must`, the algorithm has run out of new points.
        """
        if self._x is None and (must or population.n_asked >= 0.9 * population.budget):
            self._x = population.best_so_far[0]
        return self._x

    def observe(self, population: Population, outcomes: Generation) -> None:
        """See every result that was measured, at the highest fidelity, after selection."""
        for x, values in zip(outcomes.x, outcomes.objectives, strict=True):
            if self._x is not None and np.array_equal(x, self._x) and np.isfinite(values).all():
                self._values.append(values)

    def recommend(self, population: Population) -> Estimates | None:
        """Return the answer, or None to let the best results stand. It must change nothing."""
        if self._x is None or len(self._values) < 2:
            return None
        error = np.std(self._values, axis=0, ddof=1) / math.sqrt(len(self._values))
        return Estimates(
            self._x[None], np.mean(self._values, axis=0)[None], error[None], np.zeros(1)
        )
