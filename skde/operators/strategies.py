"""SaDE's learning: which strategy to use, and with what CR, from a window of past generations.

Equation numbers are those of Zhao, Suganthan and Das (2011).
"""

from collections.abc import Mapping

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.operators.jit import kernel, lean_kernel
from skde.operators.streams import Stream, below, normal, uniform

EPSILON = 0.01  # added to every success rate, so that no strategy dies out
MAX_PERIOD = 10_000  # the window is held in memory whole


class StrategyMemory:
    """Keeps the outcomes of the last `period` generations of `size` trials.

    `first_CR` maps each strategy's name to its first mean CR, or to None if it has no crossover.
    """

    def __init__(self, first_CR: Mapping[str, float | None], period: int, size: int) -> None:
        self.names = list(first_CR)
        self.probability = np.full(len(first_CR), 1 / len(first_CR))
        self.mean_CR = np.array(list(first_CR.values()), np.float64)  # None becomes NaN
        self._learns_CR = self.mean_CR >= 0
        self._n_generations = 0
        self._counts = np.zeros((period, len(first_CR), 2), np.int64)  # successes and trials
        self._winning_CR = np.zeros((period, len(first_CR), size))

    def hold(self, name: str, mean_CR: float) -> None:
        """Fix the mean CR of the strategy `name`, which is then no longer learned."""
        index = self.names.index(name)
        self.mean_CR[index], self._learns_CR[index] = mean_CR, False

    def draw(self, stream: Stream, n: int) -> tuple[IntArray, FloatArray, FloatArray]:
        """Return a strategy, F and CR for each of `n` trials."""
        return _draw(stream, n, self.probability, self.mean_CR)

    def learn(self, strategy: IntArray, CR: FloatArray, won: FloatArray) -> None:
        """Take in a generation in place of the oldest. Nothing changes until the window is full."""
        slot = self._n_generations % len(self._counts)
        _remember(self._counts[slot], self._winning_CR[slot], strategy, CR, won)
        self._n_generations += 1
        if self._n_generations >= len(self._counts):
            _update(self._counts, self._winning_CR, self._learns_CR, self.probability, self.mean_CR)

    def columns(self) -> dict[str, float]:
        """Return the probabilities and mean CRs by name."""
        columns = {f"p_{name}": p for name, p in zip(self.names, self.probability, strict=True)}
        means = zip(self.names, self.mean_CR, strict=True)
        return columns | {f"mean_CR_{name}": CR for name, CR in means if CR >= 0}


@kernel
def universal_sample(stream: Stream, n: int, probability: FloatArray) -> IntArray:
    """Choose `n` times by evenly spaced pointers, so that each count is within 1 of its mean."""
    chosen = np.empty(n, np.int64)
    offset, choice, edge = uniform(stream), 0, probability[0]
    for i in range(n):
        while offset + i >= edge * n and choice < len(probability) - 1:
            choice += 1
            edge += probability[choice]
        place = below(stream, i + 1)  # shuffled, or a target would always get the same strategy
        chosen[i] = chosen[place]
        chosen[place] = choice
    return chosen


@kernel
def _draw(
    stream: Stream, n: int, probability: FloatArray, mean_CR: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    strategy, F, CR = universal_sample(stream, n, probability), np.empty(n), np.empty(n)
    for i in range(n):
        F[i] = 0.5 + 0.3 * normal(stream)
        mean = mean_CR[strategy[i]]
        rate = -1.0 if mean >= 0 else 1.0
        while not 0.0 <= rate <= 1.0:
            rate = mean + 0.1 * normal(stream)
        CR[i] = rate
    return strategy, F, CR


@lean_kernel
def _remember(
    counts: IntArray, winning_CR: FloatArray, strategy: IntArray, CR: FloatArray, won: FloatArray
) -> None:
    for k in range(len(counts)):
        counts[k, 0] = counts[k, 1] = 0
    for i in range(len(strategy)):
        k = strategy[i]
        winning_CR[k, counts[k, 0]] = CR[i]  # kept only if the count moves past it
        counts[k, 0] += won[i] > 0
        counts[k, 1] += 1


@kernel
def _update(
    counts: IntArray,
    winning_CR: FloatArray,
    learns_CR: BoolArray,
    probability: FloatArray,
    mean_CR: FloatArray,
) -> None:
    rates, total = np.empty(len(counts) * winning_CR.shape[2]), 0.0
    for k in range(len(probability)):
        n_won = n_tried = 0
        for slot in range(len(counts)):
            for i in range(counts[slot, k, 0]):
                rates[n_won + i] = winning_CR[slot, k, i]
            n_won += counts[slot, k, 0]
            n_tried += counts[slot, k, 1]
        probability[k] = n_won / max(n_tried, 1) + EPSILON  # Eq. 10
        total += probability[k]
        if n_won and learns_CR[k]:
            mean_CR[k] = np.median(rates[:n_won])
    for k in range(len(probability)):
        probability[k] /= total
