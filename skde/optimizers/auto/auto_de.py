"""What "auto" runs when evaluations are many: L-SRTDE fitted to the budget, with local searches."""

import math
from collections.abc import Mapping

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Generation, LocalSearch, Offspring, Optimizer, Parts, Population
from skde.core.config import MAX_CELLS
from skde.core.selection.two_populations import TwoPopulations
from skde.local_search.in_turn import InTurn
from skde.local_search.plans import Continuation, Finish, Multistart, Opening, can_follow_slopes
from skde.local_search.scheduler import LocalScheduler
from skde.local_search.trust_region.searches import ModelSearches
from skde.operators.adaptation import lehmer_mean
from skde.operators.trials import BOUNDARIES
from skde.operators.two_populations import order_some

_FINAL_SIZE, _MEMORY = 6, 5

# Lengths, in evaluations per dimension.
_FIRST_EPOCH, _LONGEST_EPOCH = 200, 50_000  # without max_evals, each is 4 times the last
_OPENING_FROM = 2000  # a shorter epoch has no opening; the others give it a tenth
_GREEDY_END = 2500  # the end of an epoch, in which greedier trials join in
_FINISH = 200  # kept for the finish, but at most a fifth of the epoch
_FIRST_SQP = 500  # under constraints, SQP goes first for this long, but at most half of the epoch


def population_for(n_dims: int, n_evals: float) -> int:
    """Return about the largest population that converges within `n_evals`."""
    return max(round(80 * math.sqrt(n_evals / (500 * n_dims)) * (n_dims / 10) ** 0.6), 8)


class _Unset(str):
    """Marks a default, which the run may change. The user's own choice is kept."""


class AutoDE(Optimizer):
    """The optimizer behind ``optimizer="auto"`` for all but small budgets.

    A run is one or more epochs, each with a new population that shrinks as in L-SRTDE. A long
    epoch opens with descents from its starting points, and every epoch ends with a descent from
    its best member. Under constraints, SQP runs beside the population and replaces the opening.
    docs/algorithms.md has the rules. `history_` gains ``success_rate``, ``pop_size`` and
    ``restarts``.
    """

    boundary: str | None = _Unset("resample")
    may_be_smooth = True  # without it, there are no trust-region searches

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        n_dims = max(n_dims, 1)
        return 4, population_for(n_dims, self.max_evals or _FIRST_EPOCH * n_dims)

    def _setup(self, population: Population) -> None:
        self._population = population
        self._n_dims, self._n_restarts = max(population.space.n_dims, 1), 0
        length = self._epoch_length()
        self._scheduler = LocalScheduler(keeps_results=can_follow_slopes(population))
        self._multistart = Multistart(min(_FIRST_SQP * self._n_dims, length / 2))
        self._scheduler.plans += [self._multistart, Continuation()]
        self._parents = TwoPopulations(population, _MEMORY, first_CR=0.9)
        self._begin_epoch(length)

    def _make_parts(self, population: Population) -> Parts:
        local_search: LocalSearch = self._scheduler
        if self.may_be_smooth and not population.noisy:
            local_search = InTurn(ModelSearches(population), self._scheduler)
        return Parts(selection=self._parents, local_search=local_search)

    def _epoch_length(self) -> float:
        population = self._population
        spent, budget = population.n_evals, population.budget
        if self.max_evals is not None and spent < self.max_evals:
            return self.max_evals - spent
        length = self._n_dims * min(_FIRST_EPOCH * 4**self._n_restarts, _LONGEST_EPOCH)
        length = max(length, 20 * population.first_size)
        return length if budget - spent >= 3 * length else budget - spent

    def _begin_epoch(self, length: float) -> None:
        now, opens = self._population.n_evals, length >= _OPENING_FROM * self._n_dims
        self._first_eval, self._last_eval = now + opens * length / 10, now + length
        self._reserve = min(length / 5, _FINISH * self._n_dims)
        self._first_size = self._population.size
        self._parents.reset()
        self._greedy, self._finished = _GreedyTrials(), False
        if opens:
            self._scheduler.plans.append(Opening(self._first_eval))

    @property
    def _left(self) -> float:
        """The evaluations left in this epoch. `set_params` may have cut the budget."""
        return min(self._last_eval, self._population.budget) - self._population.n_evals

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        parents, n, top = self._parents, len(targets), population.order()
        whole = n == population.size
        which = population.members if whole else population.rng.integers(population.size, size=n)
        rows, F, CR = parents.draw(which, top)
        constrained = self._scheduler.constrained
        if constrained and isinstance(self.boundary, _Unset):  # the optimum is often on a bound
            population.boundary = BOUNDARIES["midpoint"]
        share = self._greedy.share * (constrained or self._left <= _GREEDY_END * self._n_dims)
        ordered = np.empty(n, np.int64)
        order_some(
            population.stream, share, top, population.fitness, parents.fitness, parents.first_row,
            self._greedy.memory, rows, F, CR, ordered,
        )  # fmt: skip
        offspring = parents.trials(which, rows, F, CR)
        offspring.notes["ordered"] = ordered
        return offspring

    def _adapt(self, population: Population, generation: Generation) -> None:
        ordered, CR, gain = generation["ordered"], generation["CR"], generation.gain
        if np.count_nonzero(ordered):
            self._greedy.learn(ordered, generation["F"], CR, gain)
            gain = gain * (1 - ordered)
        self._parents.learn(generation.won, CR, gain)
        left = self._left
        to_go = min(max(left / (self._last_eval - self._first_eval), 0.0), 1.0)
        size = round(_FINAL_SIZE + (self._first_size - _FINAL_SIZE) * to_go)
        if max(size, _FINAL_SIZE) < population.size:
            population.resize(size)
            self._parents.shrink(size)
        if self._scheduler.has_equalities:
            self._parents.relax_equalities(1 - to_go)
        if self._scheduler.busy:
            return
        converged = _has_converged(population)
        if not self._finished and (converged or left <= self._reserve):
            self._finished = True
            end = population.n_evals + min(left, 3 * _FINISH * self._n_dims)
            self._scheduler.plans.append(Finish(population, end))
            if self._scheduler.constrained:
                self._multistart.polish(population)
        elif left <= 0 or (converged and population.may_restart):
            self._restart()

    def _restart(self) -> None:
        self._n_restarts += 1
        length = self._epoch_length()
        size = min(population_for(self._n_dims, max(length, 0)), MAX_CELLS // self._n_dims)
        size = size if self.pop_size is None else self._population.first_size
        if length >= 10 * size:  # a new population needs some generations to be of any use
            self._population.restart(size)
            self._begin_epoch(length)
        else:
            self._n_restarts -= 1

    def _learned(self) -> Mapping[str, float]:
        return {
            "success_rate": self._parents.success_rate,
            "pop_size": self._population.size,
            "restarts": self._n_restarts,
        }


class _GreedyTrials:
    """Learns the greedier trials' F and CR, and their share, which follows their mean gain."""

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


def _has_converged(population: Population) -> bool:
    """Whether the members agree to the last digits, in their values or in their coordinates."""
    best, worst = float(population.value.min()), float(population.value.max())
    if worst - best <= 4e-15 * abs(best) and not population.violation.any():
        return True
    x = population.x
    first, last = x[0, 0], x[-1, 0]  # a quick test that mostly saves the full one
    return math.isclose(first, last, rel_tol=1e-14) and np.allclose(x, x[0], rtol=1e-14, atol=0)
