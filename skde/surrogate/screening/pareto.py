"""Screening for several objectives: the pick is the trial that may add most hypervolume."""

import math
from collections.abc import Callable

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Population
from skde.numerics.coverage import to_centred
from skde.numerics.embedding import Embedding
from skde.numerics.hypervolume import HypervolumeGain
from skde.surrogate.screening.memory import ResultMemory
from skde.surrogate.screening.model import Scorer
from skde.surrogate.screening.output_model import OutputModel, are_dummies
from skde.surrogate.screening.proposer import Screening

_BEST, _LATEST, _FIRST = 70, 40, 12  # results
_PESSIMISM = 1.4  # times the prior mean for one objective
_MOST_OPTIMISM = 2.5  # in standard deviations; each pick draws its own, mostly far less
_WIDE_SHARE = 0.4  # of the picks, which count volume as far out as the starting points lay
_LEAST_WIDTH = 0.02  # of that distance, so that a front that has shrunk to a point can grow again
_WIDEST_GAP = 1e4  # in widths: a penalty of 1e300 says no more than a bad value


class ParetoMemory(ResultMemory):
    """A feasible result's value in `fitness` is its negated margin, as in `operators.dominance`.

    Attributes
    ----------
    typical : ndarray of shape (k,)
        The upper quartile of the first feasible results.
    """

    @property
    def objectives(self) -> FloatArray:
        """The values, limited so that they can be subtracted."""
        return self.outputs[:, : self.n_objectives].clip(-1e150, 1e150)

    def add(self, x: FloatArray, outputs: FloatArray, violation: FloatArray) -> None:
        for i in range(len(x)):  # each result changes the margins of the others
            super().add(x[i : i + 1], outputs[i : i + 1], violation[i : i + 1])
            if 0 < len(feasible := self.objectives[self.fitness[1] == 0]) <= _FIRST:
                self.typical = np.quantile(feasible, 0.75, axis=0)

    def _fitness(self, outputs: FloatArray, violation: FloatArray) -> FloatArray:
        fitness = np.tile(violation, (2, 1))
        if (feasible := violation == 0).any():
            objectives = outputs[feasible, : self.n_objectives].clip(-1e150, 1e150)
            fitness[0, feasible] = -_margins(objectives)
        return fitness

    def is_flat(self) -> bool:
        alike = np.ptp(self.objectives, axis=0).max() == 0 or self.fitness[1, 0] > 0
        return bool(alike and self.fitness[1, 0] == self.fitness[1, -1])


class ParetoScreening(Screening):
    """Has a model of each objective, and breeds from the results that add most to the front."""

    memory: ParetoMemory

    def check(self, population: Population) -> None:
        pass

    def _new_memory(self, population: Population) -> ResultMemory:
        return ParetoMemory(population.space.n_dims, _BEST, _LATEST, population.n_objectives)

    def _step(self, population: Population) -> FloatArray | None:
        """After known results, step towards the least sum of the objectives, weighed at random."""
        memory, k = self.memory, population.n_objectives
        if not (self._has_known and self._steps and memory.whole.any()):
            return None
        values, summed = memory.objectives, ResultMemory(memory.x.shape[1], len(memory), 0)
        widths = np.ptp(values[memory.whole][: max(len(memory) // 4, 2)], axis=0) + 1e-150
        weights = population.rng.dirichlet(np.full(k, 0.7)) / widths
        rows = np.column_stack([values @ weights, memory.outputs[:, k:]])
        order, summed.n_equalities = np.argsort(memory.arrival), memory.n_equalities
        summed.add(memory.x[order], rows[order], memory.fitness[1, order])
        return self._steps.propose(population, summed, self.surrogate.n_free)

    def _promise(
        self, population: Population, known: FloatArray, n_left: float, model: OutputModel | None
    ) -> Scorer:
        memory, rng, n = self.memory, population.rng, len(self.memory)
        if memory.fitness[1, 0] > 0:  # only the violation counts so far
            return super()._promise(population, known, n_left, model)
        front = memory.objectives[: max(np.count_nonzero(memory.fitness[0] < 0), 1)]
        ideal, nadir = front.min(axis=0), front.max(axis=0)
        measured = _are_measured(memory)
        objectives = memory.objectives[measured]
        wide = np.maximum(memory.typical, nadir) - ideal
        width = np.maximum(np.median(objectives, axis=0), nadir) - ideal
        width = np.maximum(width, _LEAST_WIDTH * wide)
        width = np.where(width > 1e-150, width, np.maximum(np.ptp(objectives, axis=0), 1e-150))
        scaled, centred = (memory.objectives - ideal) / width, to_centred(population.space, known)
        predict = self._fit(centred, _compressed(scaled), measured)

        believed, feasible = predict(centred, 0.0), np.ones(len(known), bool)
        feasible[:n] = memory.fitness[1] == 0
        if model is not None and len(known) > n:
            feasible[n:] = model.log_feasibility(known[n:]) > math.log(0.5)
        if population.seems_exact:
            believed[:n] = scaled
        top = (nadir - ideal) / width
        reference = top + (0.1 + 0.5 * rng.random() ** 2) * np.maximum(top, 0.5)
        if rng.random() < _WIDE_SHARE:
            reference = np.maximum(reference, 1.1 * wide / width)
        gain = HypervolumeGain(1 - believed[feasible] / reference, rng)
        optimism = _MOST_OPTIMISM * rng.random() ** 2
        return lambda points: gain.log_gain(1 - predict(points, optimism) / reference)

    def _fit(
        self, known: FloatArray, y: FloatArray, measured: BoolArray
    ) -> Callable[[FloatArray, float], FloatArray]:
        """Return a function of points and of the standard deviations to take off the means."""
        surrogate, embed = self.surrogate, Embedding(known, self.surrogate.categorical)
        y[~measured] = y[measured].max(axis=0) + 0.1
        centre, spread = y.mean(axis=0), y.std(axis=0) + 1e-12
        # Rounding hides the last digits, which a shift of an objective does change.
        y = ((y - centre) / spread).round(6).T - _PESSIMISM * surrogate.prior_mean(known[: len(y)])
        models = surrogate.fit(self.memory.n_seen, embed(known), embed.owner, y, ~measured)

        def predict(points: FloatArray, optimism: float) -> FloatArray:
            z, prior = embed(points), _PESSIMISM * surrogate.prior_mean(points)
            mean, deviation = np.transpose([model.predict(z) for model in models], (1, 2, 0))
            return _expanded((mean + prior[:, None] - optimism * deviation) * spread + centre)

        return predict


def _margins(objectives: FloatArray) -> FloatArray:
    """Return by how much each row escapes being dominated, on the scale of the middle half.

    Of equal rows, the first does not count the others. The margin of a dominated row is minus the
    least improvement in all objectives that would put it on the front.
    """
    n = len(objectives)
    ordered = np.sort(objectives, axis=0)
    widths = ordered[3 * n // 4] - ordered[0]
    ahead, most = np.zeros((n, n)), np.full((n, n), -np.inf)
    for column in (objectives / np.where(widths > 1e-150, widths, 1)).clip(-1e150, 1e150).T:
        lead = column - column[:, None]
        np.maximum(most, lead, out=most)
        ahead += np.maximum(lead, 0, out=lead) ** 2
    later_twins = np.triu((most == 0) & (most.T == 0))
    return np.where(later_twins, np.inf, np.where(most > 0, ahead, most)).min(axis=1)


def _are_measured(memory: ParetoMemory) -> BoolArray:
    """Mark the results whose values are real: neither failed, nor stand-ins for infeasible ones."""
    violation = memory.fitness[1]
    infeasible = (violation > 0) & (violation < np.inf)
    return violation == 0 if are_dummies(memory.objectives[infeasible]) else violation < np.inf


def _compressed(y: FloatArray) -> FloatArray:
    """Put values past 1 and -1 on a logarithmic scale."""
    return y.clip(-1, 1) + np.sign(y) * np.log(np.abs(y).clip(1, _WIDEST_GAP))


def _expanded(y: FloatArray) -> FloatArray:
    """Undo `_compressed`."""
    return y.clip(-1, 1) * np.exp((np.abs(y) - 1).clip(0, 20))
