"""What "auto" runs when evaluations are many: L-SRTDE fitted to the budget, with local searches."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Brood, Generation, Optimizer, Population
from skde.core.brood import Span
from skde.core.plan import MAX_CELLS
from skde.operators.adaptation import lehmer_mean
from skde.operators.newest import order_some
from skde.optimizers.local import Finish, Opening, Stage
from skde.optimizers.parents import Parents

_FINAL_SIZE, _MEMORY = 6, 5

# Lengths, in evaluations per dimension.
_FIRST_EPOCH, _LONGEST_EPOCH = 200, 50_000  # without max_evals, each is 4 times the last
_OPENING_FROM = 2000  # a shorter epoch has no opening; the others give it a tenth
_HURRY = 2500  # the end of an epoch, in which greedier trials join in
_FINISH = 200  # kept for the finish, but at most a fifth of the epoch


def population_for(n_dims: int, n_evals: float) -> int:
    """Return about the largest population that comes to rest within `n_evals`."""
    return max(round(80 * math.sqrt(n_evals / (500 * n_dims)) * (n_dims / 10) ** 0.6), 8)


class AutoDE(Optimizer):
    """The optimizer behind ``optimizer="auto"`` for all but small budgets.

    A run is one or more epochs, each with a new population that shrinks as in L-SRTDE. A long
    epoch opens with descents from its starting points, and every epoch ends with a descent from
    its best member. docs/choosing.md has the rules. `history_` gains ``success_rate``,
    ``pop_size`` and ``restarts``.
    """

    boundary: str | None = "resample"

    _selects: ClassVar[bool] = True

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        n_dims = max(n_dims, 1)
        return 4, population_for(n_dims, self.max_evals or _FIRST_EPOCH * n_dims)

    def _setup(self, population: Population) -> None:
        self._n_dims, self._n_restarts = max(self._run.space.n_dims, 1), 0
        self._begin_epoch(population, self._epoch_length())

    def _epoch_length(self) -> float:
        plan, spent = self._run.plan, self._run.history.n_evals
        if plan.limits.max_evals is not None and spent < plan.limits.max_evals:
            return plan.limits.max_evals - spent
        length = self._n_dims * min(_FIRST_EPOCH * 4**self._n_restarts, _LONGEST_EPOCH)
        length = max(length, 20 * plan.pop_size)
        return length if plan.budget - spent >= 3 * length else plan.budget - spent

    def _begin_epoch(self, population: Population, length: float) -> None:
        now = self._run.history.n_evals
        self._opens = length >= _OPENING_FROM * self._n_dims
        self._first_eval, self._last_eval = now + self._opens * length / 10, now + length
        self._reserve = min(length / 5, _FINISH * self._n_dims)
        self._first_size = population.size
        self._parents = Parents(population, _MEMORY, first_CR=0.9)
        self._mix = _Mix()
        self._stage: Stage | None = None
        self._probing, self._finished = self._opens, False

    @property
    def _left(self) -> float:
        """The evaluations left in this epoch. `set_params` may have cut the budget."""
        return min(self._last_eval, self._run.plan.budget) - self._run.history.n_evals

    def _breed(self, population: Population, targets: IntArray) -> Brood:
        parents, n, top = self._parents, len(targets), population.order()
        whole = n == population.size
        which = population.members if whole else population.rng.integers(population.size, size=n)
        rows, F, CR = parents.draw(which, top)
        share = self._mix.share if self._left <= _HURRY * self._n_dims else 0.0
        ordered = np.empty(n, np.int64)
        order_some(
            population.stream, share, top, population.fitness, parents.fitness, parents.first_row,
            self._mix.memory, rows, F, CR, ordered,
        )  # fmt: skip
        brood = parents.trials(which, rows, F, CR)
        brood.notes["ordered"] = ordered
        return brood

    def _select(self, population: Population, span: Span, log: FloatArray, at: int) -> None:
        self._parents.select(span, log, at)

    def _adapt(self, population: Population, generation: Generation) -> None:
        ordered, CR, gain = generation["ordered"], generation["CR"], generation.gain
        if np.count_nonzero(ordered):
            self._mix.learn(ordered, generation["F"], CR, gain)
            gain = gain * (1 - ordered)
        self._parents.learn(generation.won, CR, gain)
        left = self._left
        to_go = min(max(left / (self._last_eval - self._first_eval), 0.0), 1.0)
        size = round(_FINAL_SIZE + (self._first_size - _FINAL_SIZE) * to_go)
        if max(size, _FINAL_SIZE) < population.size:
            self._run.shrink(size)
            self._parents.shrink(size)
        if self._stage is not None and not self._stage.over:
            return
        at_rest = _is_at_rest(population)
        if not self._finished and (at_rest or left <= self._reserve):
            self._finished = self._probing = True
            end = self._run.history.n_evals + min(left, 3 * _FINISH * self._n_dims)
            self._stage = Finish(self._run, end)
        elif left <= 0 or (at_rest and self._run.plan.limits.tol is None):
            self._restart()

    def _restart(self) -> None:
        self._n_restarts += 1
        length = self._epoch_length()
        size = min(population_for(self._n_dims, max(length, 0)), MAX_CELLS // self._n_dims)
        size = size if self.pop_size is None else self._run.plan.pop_size
        if length >= 10 * size:  # a new population needs some generations to be of any use
            self._begin_epoch(self._run.restart(size), length)
        else:
            self._n_restarts -= 1

    def _probe(self, population: Population) -> Brood | None:
        if self._stage is None:
            self._stage = Opening(self._run, self._first_eval)
        self._probing = not self._stage.over
        return self._stage.propose() if self._probing else None

    def _probed(self, population: Population, outcomes: Generation) -> None:
        if self._stage is not None:
            self._stage.tell(outcomes)

    def _learned(self) -> Mapping[str, float]:
        return {
            "success_rate": self._parents.success_rate,
            "pop_size": self._run.population.size,
            "restarts": self._n_restarts,
        }


class _Mix:
    """The greedier trials' share, which follows their gain per trial, and their F and CR."""

    def __init__(self) -> None:
        self.share = 0.5
        self.memory = np.tile([0.5, 0.4], (_MEMORY, 1))  # a low CR, for separable problems
        self._yields, self._slot = [1.0, 1.0], 0

    def learn(self, ordered: IntArray, F: FloatArray, CR: FloatArray, gain: FloatArray) -> None:
        """Learn from a generation in which some trials were `ordered`."""
        gains = np.bincount(ordered, gain, 2).tolist()
        n, total = np.count_nonzero(ordered), sum(gains)
        if gains[1] > 0:
            own, entry = gain * ordered, self.memory[self._slot]
            entry[:] = lehmer_mean(F, own), 0.5 * (entry[1] + lehmer_mean(CR, own))
            self._slot = (self._slot + 1) % _MEMORY
        if total > 0 and n < len(gain):
            for k, count in enumerate((len(gain) - n, n)):
                self._yields[k] += 0.1 * (gains[k] / total * len(gain) / count - self._yields[k])
            self.share = min(max(self._yields[1] / sum(self._yields), 0.05), 0.95)


def _is_at_rest(population: Population) -> bool:
    """Whether the members agree to the last digits, in their values or in their coordinates."""
    best, worst = float(population.value.min()), float(population.value.max())
    if worst - best <= 4e-15 * abs(best) and not population.violation.any():
        return True
    x = population.x
    first, last = x[0, 0], x[-1, 0]  # a glance that mostly spares the full comparison
    return math.isclose(first, last, rel_tol=1e-14) and np.allclose(x, x[0], rtol=1e-14, atol=0)
