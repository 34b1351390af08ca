"""A model of each objective, and the hypervolume that they expect a point to add."""

from collections.abc import Callable

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.numerics.gaussian_process import GaussianProcess, tune
from skde.numerics.hypervolume import HypervolumeGain
from skde.surrogate.screening.acquisition import isolated_failures
from skde.surrogate.screening.constraints import are_dummies
from skde.surrogate.screening.embedding import Embedding
from skde.surrogate.screening.model import GROWTH, ISOLATED_NOISE, MOST_UNTUNED, Surrogate
from skde.surrogate.screening.pareto_memory import ParetoMemory

_PESSIMISM = 1.4  # times that for one objective
_MOST_OPTIMISM = 2.5  # in standard deviations; each pick draws its own, mostly far less
_WIDE_SHARE = 0.4  # of the picks, which count volume as far out as the starting points lay
_LEAST_WIDTH = 0.02  # of that distance: a front that has shrunk to a point must grow again
_WIDEST_GAP = 1e4  # in widths: a penalty of 1e300 is no more telling than a bad value


class ParetoSurrogate(Surrogate):
    """Carries along the length scales of each objective."""

    def __init__(self, levels: IntArray, categorical: BoolArray, n_objectives: int) -> None:
        super().__init__(levels, categorical)
        self._thetas = [self._prior] * n_objectives
        self._tune_all_at = 0.0

    def gain_scorer(
        self,
        memory: ParetoMemory,
        known: FloatArray,
        counted: BoolArray,
        rng: np.random.Generator,
        noisy: bool,
    ) -> Callable[[FloatArray], FloatArray]:
        """Return a function for the logarithm of the volume that points may add.

        `known` holds the points of `memory`, which has a feasible one, and then the pending points.
        `counted` marks those that are feasible, or expected to be.
        """
        front = memory.objectives[: memory.n_on_front]
        ideal, nadir = front.min(axis=0), front.max(axis=0)
        measured = _are_measured(memory)
        objectives = memory.objectives[measured]
        wide = np.maximum(memory.typical, nadir) - ideal
        width = np.maximum(np.median(objectives, axis=0), nadir) - ideal
        width = np.maximum(width, _LEAST_WIDTH * wide)
        width = np.where(width > 1e-150, width, np.maximum(np.ptp(objectives, axis=0), 1e-150))
        scaled = (memory.objectives - ideal) / width
        predict = self._fit(memory, known, _drawn_in(scaled), measured)

        believed = predict(known, 0.0)
        if not noisy:
            believed[: len(memory)] = scaled
        top = (nadir - ideal) / width
        reference = top + (0.1 + 0.5 * rng.random() ** 2) * np.maximum(top, 0.5)
        if rng.random() < _WIDE_SHARE:
            reference = np.maximum(reference, 1.1 * wide / width)
        gain = HypervolumeGain(1 - believed[counted] / reference, rng)
        optimism = _MOST_OPTIMISM * rng.random() ** 2
        return lambda points: gain.log_gain(1 - predict(points, optimism) / reference)

    def _fit(
        self, memory: ParetoMemory, known: FloatArray, y: FloatArray, measured: BoolArray
    ) -> Callable[[FloatArray, float], FloatArray]:
        """Return a function of points and of the standard deviations to take off the means."""
        n, embed = len(memory), Embedding(known, self.categorical)
        y[~measured] = y[measured].max(axis=0) + 0.1
        centre, spread = y.mean(axis=0), y.std(axis=0) + 1e-12
        # Rounding hides the last digits, which a shift of an objective does change.
        residuals = ((y - centre) / spread).round(6).T - self._expected(known[:n])
        z, extra_noise = embed(known), np.zeros(len(known))
        extra_noise[:n] = ISOLATED_NOISE * isolated_failures(z[:n], ~measured)
        if memory.n_seen >= self._tune_all_at:
            self._tune_all_at = min(GROWTH * memory.n_seen, memory.n_seen + MOST_UNTUNED)
            self._thetas = [
                tune(z[:n], values, embed.owner, theta, self._prior, extra_noise[:n])
                for values, theta in zip(residuals, self._thetas, strict=True)
            ]
        models = [
            GaussianProcess(z, values, embed.owner, theta, extra_noise)
            for values, theta in zip(residuals, self._thetas, strict=True)
        ]

        def predict(points: FloatArray, optimism: float) -> FloatArray:
            z = embed(points)
            mean, deviation = np.transpose([model.predict(z) for model in models], (1, 2, 0))
            hoped = mean + self._expected(points)[:, None] - optimism * deviation
            return _let_out(hoped * spread + centre)

        return predict

    def _expected(self, points: FloatArray) -> FloatArray:
        return _PESSIMISM * self._prior_mean(points, local=False)


def _are_measured(memory: ParetoMemory) -> BoolArray:
    """Mark the results whose values are real: neither failed, nor stand-ins for infeasible ones."""
    violation = memory.fitness[1]
    infeasible = (violation > 0) & (violation < np.inf)
    return violation == 0 if are_dummies(memory.objectives[infeasible]) else violation < np.inf


def _drawn_in(y: FloatArray) -> FloatArray:
    """Put values past 1 and -1 on a logarithmic scale."""
    return y.clip(-1, 1) + np.sign(y) * np.log(np.abs(y).clip(1, _WIDEST_GAP))


def _let_out(y: FloatArray) -> FloatArray:
    """Undo `_drawn_in`."""
    return y.clip(-1, 1) * np.exp((np.abs(y) - 1).clip(0, 20))
