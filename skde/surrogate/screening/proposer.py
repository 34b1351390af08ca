"""The proposer that breeds hundreds of trials, and lets the surrogate pick the one to pay for."""

from collections.abc import Callable

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.core import Generation, Offspring, Population, Proposer
from skde.core.parts import Breed
from skde.numerics.blas import one_thread
from skde.space import Space
from skde.surrogate.screening.memory import Memory
from skde.surrogate.screening.model import Surrogate

# These bound the cost of an ask.
_BEST, _LATEST, _PENDING = 50, 50, 100  # points that the surrogate knows
_GENERATIONS, _TRIALS = 2, 128  # bred on the surrogate for each pick
_MAX_CELLS = 2_000_000  # of one such generation

_PARENTS, _LOCAL_PARENTS = 5, 14  # before and after the memory overflows
_PATIENCE, _PATIENCE_PER_DIMENSION = 100, 10  # results without a better one before a restart
_ROOM = 0.1  # that a pending trial keeps free, as a share of the distance between the parents
_CONVERGED = 1e-9  # the parents' spread, as a share of the box


class Screening(Proposer):
    """Evolves the best results on a surrogate, and starts again whenever the search is stuck."""

    def __init__(self, population: Population) -> None:
        self.n_restarts = 0
        self._forget(population)

    def _forget(self, population: Population) -> None:
        space = population.space
        levels = np.where(space.low < space.high, space.levels, 1)
        self.surrogate = Surrogate(levels, space.categorical)
        self.memory = Memory(space.n_dims, _BEST, _LATEST)
        self.n_picked = 0
        # Their results would draw the search back to the place that it is leaving.
        self._stale = {x.tobytes() for x in population.pending_points()}

    def observe(self, population: Population, outcomes: Generation) -> None:
        fitness = np.column_stack([outcomes.after, outcomes.violation])
        for point, result in zip(outcomes.x, fitness, strict=True):
            if point.tobytes() not in self._stale:
                self.memory.add(point, result)

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        space, n_left = population.space, population.budget - population.n_asked
        if population.may_restart and self._is_stuck(space, n_left):
            self.n_restarts += 1
            self._forget(population)
        memory = self.memory
        if len(memory) < (population.size if self.n_restarts else 2) or memory.is_flat():
            return None
        known = np.vstack([memory.x, *population.pending_points()[-_PENDING:]])
        with one_thread():
            trials = self._screen(population, breed, self.scorer(population, known, n_left))
        self.n_picked += 1
        for part in (trials[:1], trials[1:8], trials[8:40], trials[40:]):
            for x in part[population.admits(part)]:
                if not (known == x).all(axis=1).any():  # in a box, repeats are admitted
                    return Offspring(x[None].copy())
        return None

    def scorer(
        self, population: Population, known: FloatArray, n_left: float
    ) -> Callable[[FloatArray], FloatArray]:
        """Return a function for the logarithm of points' promise. `known` ends with the pending."""
        space = population.space
        score = self.surrogate.scorer(self.memory, to_centred(space, known), n_left)
        if space.size or len(known) - len(self.memory) < self.max_pending:
            return lambda x: score(to_centred(space, x))
        crowding = self._crowding(space, known)
        return lambda x: score(centred := to_centred(space, x)) - crowding(centred)

    def _crowding(self, space: Space, known: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """Return a penalty for centred points close to a pending one.

        The surrogate expects little of such points, but with many pending it may expect even less
        of all others. "Close" is by the parents' spread, which shrinks as the search converges.
        """
        points = np.nan_to_num(to_centred(space, known))
        parents, pending = points[: min(_PARENTS, len(self.memory))], points[len(self.memory) :]
        radius = _ROOM * np.linalg.norm(parents[1:] - parents[0], axis=1).mean()

        def penalty(centred: FloatArray) -> FloatArray:
            nearest = scipy.spatial.distance.cdist(np.nan_to_num(centred), pending).min(axis=1)
            return 1e9 * (nearest < radius)

        return penalty

    def _screen(
        self, population: Population, breed: Breed, score: Callable[[FloatArray], FloatArray]
    ) -> FloatArray:
        """Evolve the best results on the surrogate. Returns every trial, most promising first."""
        memory, space = self.memory, population.space
        size = min(_LOCAL_PARENTS if memory.overflowed else _PARENTS, len(memory))
        n_trials = max(min(_TRIALS, _MAX_CELLS // space.n_dims), size)
        pool, x, scores = memory.x[: 4 * size], np.empty((0, space.n_dims)), np.empty(0)
        for _ in range(_GENERATIONS):
            targets = population.rng.integers(size, size=n_trials)
            trials = breed(population.with_pool(pool, size), targets).x
            x = np.vstack([x, trials])
            scores = np.append(scores, score(trials))
            order = np.argsort(-scores, kind="stable")
            pool = np.vstack([x[order[:size]], memory.x[:size]])
        return x[order]

    def _is_stuck(self, space: Space, n_left: float) -> bool:
        """Whether the search has converged or stalled, with enough budget left for another."""
        memory = self.memory
        patience = _PATIENCE + _PATIENCE_PER_DIMENSION * self.surrogate.n_free
        if min(self.n_picked, n_left) < patience or not memory.overflowed:
            return False
        spread = np.ptp(memory.x[:_LOCAL_PARENTS], axis=0)
        converged = (spread <= _CONVERGED * (space.high - space.low)).all()
        return bool(converged) or memory.n_stalled >= patience


def to_centred(space: Space, x: FloatArray) -> FloatArray:
    """Snap points, and map the space's box to the cube from -1/2 to 1/2."""
    width = space.high - space.low
    centred = (space.snap(x) - space.low) / np.where(width > 0, width, 1) - 0.5
    return centred.clip(-1e50, 1e50)  # with no boundary, squares could overflow
