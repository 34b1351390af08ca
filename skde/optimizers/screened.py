"""ScreenedDE: DE proposes many trials, and a surrogate picks the one to pay for."""

from typing import Any, ClassVar

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Brood, Optimizer, Population
from skde.core.run import Run
from skde.operators.acquisition import expected_improvement, warp
from skde.operators.blas import one_thread
from skde.operators.donors import current_to_pbest
from skde.operators.selection import rank
from skde.operators.surrogate import GaussianProcess

_CANDIDATES, _MODELLED, _PENDING = 256, 100, 32


class ScreenedDE(Optimizer):
    """DE for costly objectives: a Gaussian process picks each trial from hundreds.

    It takes the arguments of `Optimizer`.

    Examples
    --------
    >>> from skde import ScreenedDE
    >>> screened = ScreenedDE([(-5, 5)] * 2, max_evals=60, random_state=0)
    >>> screened.fit(lambda x: (x**2).sum()).best_value_ < 0.01
    True
    """

    init: Any = "lhs"

    _window: ClassVar[int | None] = 4
    _observes: ClassVar[bool] = True

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, 10

    def _setup(self, population: Population) -> None:
        space = self._run.space
        population.keep_archive(4 * population.size)
        self._x, self._fitness = np.empty((0, space.n_dims)), np.empty((2, 0))
        self._model = GaussianProcess(space.categorical)
        self._n_observed = self._n_tuned = 0

    def _observe(self, x: FloatArray, fitness: FloatArray) -> None:
        self._n_observed += len(x)
        x, fitness = np.vstack([self._x, x]), np.hstack([self._fitness, fitness])
        kept = rank(*fitness)[:_MODELLED]
        self._x, self._fitness = x[kept], fitness[:, kept]

    def _breed(self, population: Population, targets: IntArray) -> Brood:
        rng, n = population.rng, len(targets)
        order = population.order()
        rows = current_to_pbest(population.stream, targets, order, 3, population.n_archived)
        brood = population.trials(targets, rows, rng.uniform(0.3, 1, n), rng.uniform(0.2, 1, n))
        redrawn = rng.random(brood.x.shape) < 0.5 / brood.x.shape[1]
        brood.x[redrawn] = population.random_points(n)[redrawn]
        return brood

    def _next_brood(self, run: Run) -> Brood:
        if not run.ready:
            return run.design() or run.filler(1)
        x = self._breed(run.population, run.rng.integers(run.population.size, size=_CANDIDATES)).x
        with one_thread():
            order = np.argsort(-self._score(run, x), kind="stable")
        for rows in np.split(order, [1, 8, 40]):
            admitted = rows[run.gate.admit(x[rows], set())]
            if len(admitted):
                return Brood(x[admitted[:1]])
        return run.filler(1)

    def _score(self, run: Run, candidates: FloatArray) -> FloatArray:
        space, y = run.space, warp(self._fitness)
        spans = sorted(run.ledger.pending().items())[-_PENDING:]
        x = np.vstack([self._x, *(brood.x[row] for _, (brood, row, _) in spans), candidates])
        half = 0.5 * space.high - 0.5 * space.low
        x = (0.5 * space.snap(x) - 0.5 * space.low) / np.where(half > 0, half, 1) - 0.5
        x = np.clip(np.nan_to_num(x), -1e3, 1e3)
        if self._n_observed >= min(1.1 * self._n_tuned, self._n_tuned + 20):
            self._model.tune(x[: len(y)], y)
            self._n_tuned = self._n_observed
        mean, deviation = self._model.predict(x[: -len(candidates)], y, x[-len(candidates) :])
        return expected_improvement(mean, deviation, y.min())
