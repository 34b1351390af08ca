"""DEGL: differential evolution with global and local neighbourhoods."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_number
from skde._typing import FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.donors import draw_other
from skde.operators.jit import kernel
from skde.operators.selection import best_of, better
from skde.operators.streams import Stream

_LEAST_WEIGHT, _MOST_WEIGHT = 0.05, 0.95


class DEGL(Optimizer):
    """A blend of two current-to-best/1 donors, after Das, Abraham, Chakraborty and Konar (2009).

    The global donor draws on all members, the local one on the target's neighbours in a ring.
    It also takes the arguments of `Optimizer`. The default population is 10 members per
    dimension, and at least 20. `history_` gains ``mean_weight``.

    Parameters
    ----------
    F : float, default=0.8
        The weight of every difference, in (0, 2]: the paper's alpha and beta.
    CR : float, default=0.9
        The crossover rate, in [0, 1].
    neighborhood : float, default=0.1
        The share of the population that neighbours a member, half on each side.
    weight : float, optional
        The global donor's share of the blend, in [0, 1]. By default each member has its own,
        from 0.05 to 0.95, which mutates and survives with it.

    Notes
    -----
    The blend is ``weight * global + (1 - weight) * local``. Members are replaced when their
    generation is told, so that its trials can be evaluated together.

    Examples
    --------
    >>> from skde import DEGL
    >>> degl = DEGL([(-5, 5)] * 5, max_evals=10_000, random_state=0)
    >>> degl.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    F: float = 0.8
    CR: float = 0.9
    neighborhood: float = 0.1
    weight: float | None = None

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, max(10 * n_dims, 20)

    def _setup(self, population: Population) -> None:
        size = population.size
        self._F = check_number("F", self.F, 0, 2, above=True)
        self._CR = np.array([check_number("CR", self.CR, 0, 1)])
        share = check_number("neighborhood", self.neighborhood, 0, 1, above=True)
        self._radius = min(max(round(share * size / 2), 1), (size - 1) // 2)
        if self.weight is None:
            self._weights = population.rng.uniform(_LEAST_WEIGHT, _MOST_WEIGHT, size)
        else:
            self._weights = np.full(size, check_number("weight", self.weight, 0, 1))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        rows = global_and_local(population.stream, targets, population.fitness, self._radius)
        weights, F = blend(rows, self._weights, self._F, self.weight is None)
        return population.trials(targets, rows, F, self._CR, weight=weights)

    def _adapt(self, population: Population, generation: Generation) -> None:
        won = generation.won > 0
        self._weights[generation.targets[won]] = generation["weight"][won]

    def _learned(self) -> Mapping[str, float]:
        return {"mean_weight": self._weights.sum() / len(self._weights)}


@kernel
def global_and_local(
    stream: Stream, targets: IntArray, fitness: FloatArray, radius: int
) -> IntArray:
    """Draw the rows of ``x + (best - x) + (r1 - r2) + (best neighbour - x) + (p - q)``."""
    value, violation = fitness[0], fitness[1]
    size, width, best = len(value), 2 * radius + 1, best_of(value, violation)
    rows = np.empty((len(targets), 9), np.int64)
    for i in range(len(targets)):
        target = leader = targets[i]
        first = target - radius  # a negative index wraps around the ring
        first -= size * (target + radius >= size)
        for k in range(first, first + width):
            if better(value[k], violation[k], value[leader], violation[leader]):
                leader = k
        r1 = draw_other(stream, size, target, target)
        p = draw_other(stream, width, radius, radius)
        rows[i, 0] = rows[i, 2] = rows[i, 6] = target
        rows[i, 1], rows[i, 3], rows[i, 4] = best, r1, draw_other(stream, size, target, r1)
        rows[i, 5], rows[i, 7] = leader % size, (first + p) % size
        rows[i, 8] = (first + draw_other(stream, width, radius, p)) % size
    return rows


@kernel
def blend(
    rows: IntArray, weights: FloatArray, F: float, mutate: bool
) -> tuple[FloatArray, FloatArray]:
    """Return each trial's weight, mutated as its global donor is, and its four factors."""
    own, factors = np.empty(len(rows)), np.empty((len(rows), 4))
    for i in range(len(rows)):
        w = weights[rows[i, 0]]
        if mutate:
            w += F * (weights[rows[i, 1]] - w + weights[rows[i, 3]] - weights[rows[i, 4]])
            w = min(max(w, _LEAST_WEIGHT), _MOST_WEIGHT)
        own[i] = w
        factors[i, 0] = factors[i, 1] = w * F
        factors[i, 2] = factors[i, 3] = (1.0 - w) * F
    return own, factors
