"""ScreenedDE: DE proposes many trials, and a surrogate picks the one to pay for."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Brood, Optimizer, Population
from skde.core.run import Run
from skde.core.supply import Supply
from skde.operators.blas import one_thread
from skde.operators.memory import Memory
from skde.operators.surrogate import Surrogate
from skde.space import Space

# These bound the cost of an ask.
_BEST, _LATEST, _PENDING = 50, 50, 100  # points that the surrogate knows
_GENERATIONS, _TRIALS = 2, 128  # bred on the surrogate for each pick

_PARENTS, _LOCAL_PARENTS = 5, 14  # before and after the memory overflows
_MAX_F, _LOCAL_MAX_F = 1.0, 1.4
_REDRAWN = 0.7  # coordinates per trial that are drawn afresh
_PATIENCE, _PATIENCE_PER_DIMENSION = 100, 10  # results without a better one before a restart
_CONVERGED = 1e-9  # the parents' spread, as a share of the box


class ScreenedDE(Optimizer):
    """DE for costly objectives: a Gaussian process picks each trial from hundreds.

    It takes the arguments of `Optimizer`, and suits budgets from tens of evaluations to a few
    thousand. `pop_size` is the number of starting points, by default 8 to 10, and the members are
    the best results so far. A long run starts again whenever it is stuck, unless `tol` is set.
    `history_` gains ``restarts``.

    Examples
    --------
    >>> from skde import ScreenedDE
    >>> screened = ScreenedDE([(-5, 5)] * 2, max_evals=60, random_state=0)
    >>> screened.fit(lambda x: ((x - 1) ** 2).sum()).best_value_ < 0.01
    True
    """

    init: Any = "lhs"

    _window: ClassVar[int | None] = 4
    _observes: ClassVar[bool] = True

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 4, 10

    def _setup(self, population: Population) -> None:
        self._n_restarts = 0
        self._forget(self._run)

    def _forget(self, run: Run) -> None:
        space = run.space
        levels = np.where(space.low < space.high, space.levels, 1)
        self._surrogate = Surrogate(levels, space.categorical)
        self._memory = Memory(space.n_dims, _BEST, _LATEST)
        self._n_picked = 0
        # Their results would draw the search back to the place that it is leaving.
        self._stale = {brood.x[row].tobytes() for brood, row, _ in run.ledger.pending().values()}

    def _observe(self, x: FloatArray, fitness: FloatArray) -> None:
        for point, result in zip(x, fitness.T, strict=True):
            if point.tobytes() not in self._stale:
                self._memory.add(point, result)

    def _learned(self) -> Mapping[str, float]:
        return {"restarts": self._n_restarts}

    def _next_brood(self, supply: Supply) -> Brood:
        if design := supply.design():
            return design
        run = self._run
        n_left = run.plan.budget - run.ledger.n_asked
        if self._is_stuck(run.space, n_left):
            self._n_restarts += 1
            self._forget(run)
        memory = self._memory
        if len(memory) < (run.population.size if self._n_restarts else 2) or memory.is_flat():
            return supply.filler(1)
        pending = run.ledger.pending()
        awaited = [pending[i][0].x[pending[i][1]] for i in sorted(pending)[-_PENDING:]]
        known = np.vstack([memory.x, *awaited])
        with one_thread():
            score = self._surrogate.scorer(memory, _centred(run.space, known), n_left)
            trials = self._screen(run, score)
        self._n_picked += 1
        for part in (trials[:1], trials[1:8], trials[8:40], trials[40:]):
            for x in part[run.gate.admit(part, set())]:
                if not (known == x).all(axis=1).any():  # in a box, the gate lets repeats pass
                    return Brood(x[None].copy())
        return supply.filler(1)

    def _screen(self, run: Run, score: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Evolve the best results on the surrogate. Returns every trial, most promising first."""
        memory = self._memory
        scouts = copy.copy(run.population)
        scouts.size = size = min(_LOCAL_PARENTS if memory.overflowed else _PARENTS, len(memory))
        scouts.pool = memory.x[: 4 * size]
        x, scores = np.empty((0, run.space.n_dims)), np.empty(0)
        for _ in range(_GENERATIONS):
            trials = self._breed(scouts, run.rng.integers(size, size=_TRIALS)).x
            x = np.vstack([x, trials])
            scores = np.append(scores, score(_centred(run.space, trials)))
            order = np.argsort(-scores, kind="stable")
            scouts.pool = np.vstack([x[order[:size]], memory.x[:size]])
        return x[order]

    def _breed(self, population: Population, targets: IntArray) -> Brood:
        """Breed by current-to-pbest/1/bin from a pool that is sorted, best first."""
        rng, n, size = population.rng, len(targets), population.size
        local = self._memory.overflowed
        limits = [min(3, size), size, len(population.pool)]
        pbest, r1, r2 = (rng.random((n, 3)) * limits).astype(np.int64).T
        rows = np.column_stack([targets, pbest, targets, r1, r2])
        F = rng.uniform(0.3, _LOCAL_MAX_F if local else _MAX_F, n)
        brood = population.trials(targets, rows, F, rng.uniform(0.2, 1, n))
        # A local model knows nothing of far places, and would favour them for that.
        if not local or self._n_picked % 2:
            redrawn = np.nonzero(rng.random(brood.x.shape) < _REDRAWN / self._surrogate.n_free)
            low, high = population.box[:, redrawn[1]]
            brood.x[redrawn] = np.minimum(low + rng.random(len(low)) * (high - low), high)
        return brood

    def _is_stuck(self, space: Space, n_left: float) -> bool:
        """Whether the search has converged or stalled, with enough budget left for another."""
        memory = self._memory
        patience = _PATIENCE + _PATIENCE_PER_DIMENSION * self._surrogate.n_free
        if min(self._n_picked, n_left) < patience or not memory.overflowed or self.tol is not None:
            return False
        spread = np.ptp(memory.x[:_LOCAL_PARENTS], axis=0)
        converged = (spread <= _CONVERGED * (space.high - space.low)).all()
        return bool(converged) or memory.n_stalled >= patience


def _centred(space: Space, x: FloatArray) -> FloatArray:
    """Snap points, and map the space's box to the cube from -1/2 to 1/2."""
    width = space.high - space.low
    centred = (space.snap(x) - space.low) / np.where(width > 0, width, 1) - 0.5
    return centred.clip(-1e50, 1e50)  # with no boundary, squares could overflow
