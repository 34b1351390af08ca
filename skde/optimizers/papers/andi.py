"""aNDi-DE: neighbourhood and adaptive direction information. Equation numbers are its paper's."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_choice, check_number
from skde._typing import FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Population
from skde.operators.donors import BEST, TARGET
from skde.operators.jit import kernel
from skde.operators.neighbors import survey
from skde.optimizers.baselines.de import MUTATIONS, STRATEGIES

# Eqs. 18 to 21: how much of (attractor - origin) and (origin - repeller) is added, in units of F.
DIRECTIONS = {
    "attraction": (0.5, 0.0),
    "repulsion": (0.0, 0.5),
    "convergence": (0.5, 0.5),
    "none": (0.0, 0.0),
}
_CHOICES = ("matching", "pursuit", "uniform", *DIRECTIONS)
_K = len(DIRECTIONS)


class ANDiDE(Optimizer):
    """A classic strategy, pushed towards good neighbours or from bad ones, after Cai and Du.

    A member's *attractor* is the member with the steepest fall in value per distance from it, and
    its *repeller* the one with the steepest rise. Each donor is pushed towards its target's
    attractor, away from the repeller, both or neither. Distances are taken in a box's own
    coordinates, so give the variables similar scales, or use a named space.

    It also takes the arguments of `Optimizer`. The default population is 100, and a generation's
    cost grows with its square. Values out of bounds are redrawn. `history_` gains the chance of
    each direction: ``p_attraction``, ``p_repulsion``, ``p_convergence`` and ``p_none``.

    Parameters
    ----------
    direction : str, default="matching"
        How each trial's direction is chosen. With "matching" the chances follow each direction's
        recent gains, with "pursuit" they move towards the one that gains most, and with "uniform"
        they are equal. "attraction", "repulsion", "convergence" (both of those) or "none" gives
        every trial the same direction, which is the earlier NDi-DE.
    origin : {"base", "target"}, default="base"
        The point from which directions are measured. Eqs. 18 to 20 print the target, but the
        paper's tables match the donor's base.
    strategy : str, default="rand/1/bin"
        Any strategy of `DifferentialEvolution`.
    F : float, default=0.5
        The weight of the strategy's differences, in (0, 2]. Directions have half of it.
    CR : float, default=0.9
        The crossover rate, in [0, 1].
    alpha : float, default=0.8
        The learning rate of each direction's quality.
    beta : float, default=0.8
        The learning rate of adaptive pursuit.
    p_min : float, default=0.1
        The least chance of a direction, in [0, 0.25].

    Notes
    -----
    The paper is "Enhanced Differential Evolution with Adaptive Direction Information". Parents are
    drawn with replacement, and the best of them is the base. Eq. 13 divides by the magnitude of
    the target's value, so adding a constant to the objective changes what is learned.

    Examples
    --------
    >>> from skde import ANDiDE
    >>> de = ANDiDE([(-5, 5)] * 5, direction="pursuit", max_evals=10_000, random_state=0)
    >>> de.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-12
    True
    """

    direction: str = "matching"
    origin: str = "base"
    strategy: str = "rand/1/bin"
    F: float = 0.5
    CR: float = 0.9
    alpha: float = 0.8
    beta: float = 0.8
    p_min: float = 0.1
    boundary: str | None = "resample"

    def _setup(self, population: Population) -> None:
        check_choice("direction", self.direction, _CHOICES)
        check_choice("origin", self.origin, ("base", "target"))
        check_choice("strategy", self.strategy, STRATEGIES)
        mutation, _, self._crossover = self.strategy.rpartition("/")
        self._pattern = np.array(MUTATIONS[mutation])
        self._n_parents = max(MUTATIONS[mutation]) + 1
        own = (1.0,) * (len(self._pattern) // 2)
        F = check_number("F", self.F, 0, 2, above=True)
        self._F = F * np.array([own + added for added in DIRECTIONS.values()])  # Eq. 12
        self._CR = np.array([check_number("CR", self.CR, 0, 1)])
        check_number("alpha", self.alpha, 0, 1)
        check_number("beta", self.beta, 0, 1)
        check_number("p_min", self.p_min, 0, 1 / _K)
        self._levels = population.space.levels * population.space.categorical
        self._quality = np.full(_K, 1 / _K)
        fixed = np.array([name == self.direction for name in DIRECTIONS], np.float64)
        self._chances = fixed if fixed.any() else np.full(_K, 1 / _K)

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        value = population.value
        if np.count_nonzero(population.violation):  # only ranks compare with such members
            value = np.argsort(population.order()).astype(np.float64)
        found = survey(population.stream, population.x, value, self._levels, self._n_parents)
        rows = guided_rows(targets, self._pattern, value, population.best(), *found)
        if self.origin == "target":
            rows[:, -3] = rows[:, -2] = targets
        wheel = self._chances[:-1].cumsum()
        chosen = wheel.searchsorted(population.rng.random(len(targets)), side="right")
        F = self._F.take(chosen, axis=0)
        return population.trials(targets, rows, F, self._CR, self._crossover, direction=chosen)

    def _adapt(self, population: Population, generation: Generation) -> None:
        if self.direction not in ("matching", "pursuit"):
            return
        rates = improvement_rates(generation["direction"], generation.gain, generation.before)
        if not (total := rates.sum()):
            return
        quality, spare = self._quality, 1 - _K * self.p_min
        quality += self.alpha * (rates / total - quality)  # Eqs. 14 and 15: they still sum to 1
        if self.direction == "matching":
            self._chances = self.p_min + spare * quality  # Eq. 16
        else:
            goal = self.p_min + spare * (np.arange(_K) == quality.argmax())
            self._chances += self.beta * (goal - self._chances)  # Eq. 17

    def _learned(self) -> Mapping[str, float]:
        return {f"p_{name}": p for name, p in zip(DIRECTIONS, self._chances.tolist(), strict=True)}


@kernel
def guided_rows(
    targets: IntArray,
    pattern: IntArray,
    value: FloatArray,
    best: int,
    parents: IntArray,
    attractors: IntArray,
    repellers: IntArray,
) -> IntArray:
    """Fill a strategy's `pattern`, and append ``(attractor - base) + (base - repeller)``."""
    rows = np.empty((len(targets), len(pattern) + 4), np.int64)
    for i in range(len(targets)):
        drawn = parents[targets[i]]
        for k in range(1, len(drawn) if pattern[0] >= 0 else 0):  # a tournament for a random base
            if value[drawn[k]] < value[drawn[0]]:
                drawn[0], drawn[k] = drawn[k], drawn[0]
        for column, entry in enumerate(pattern):
            rows[i, column] = (
                targets[i] if entry == TARGET else best if entry == BEST else drawn[entry]
            )
        rows[i, -3] = rows[i, -2] = rows[i, 0]
        rows[i, -4], rows[i, -1] = attractors[targets[i]], repellers[targets[i]]
    return rows


@kernel
def improvement_rates(chosen: IntArray, gain: FloatArray, before: FloatArray) -> FloatArray:
    """Return each direction's mean of Eq. 13 over its trials, or 0 if it had none."""
    rates, counts = np.zeros(_K), np.zeros(_K)
    for i in range(len(chosen)):
        counts[chosen[i]] += 1
        if gain[i] > 0:
            # Any gain from 0 counts as 100%, and the cap keeps the sum finite near 0.
            rates[chosen[i]] += min(gain[i] / abs(before[i]), 1e100) if before[i] else 1.0
    for k in range(_K):
        rates[k] /= max(counts[k], 1.0)
    return rates
