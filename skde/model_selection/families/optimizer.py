"""The optimizer of a search across families: one small ScreenedDE for each, taking turns."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, Offspring, Parts, Population, Proposer
from skde.core.parts import Breed
from skde.numerics.blas import one_thread
from skde.numerics.coverage import to_centred
from skde.optimizers.auto.screened import ScreenedDE
from skde.space.slices import Slice
from skde.space.union import UnionSpace
from skde.surrogate.screening.memory import ResultMemory
from skde.surrogate.screening.model import Surrogate

_BEST, _LATEST = 30, 20  # results of a family that its surrogate knows
_PARENTS, _TRIALS = 4, 96
_REDRAWN = 1.0  # of the family's coordinates, for each trial
_TOO_COSTLY = 1e6


class FamilyTurns(NamedTuple):
    """What the search tells its optimizer.

    Attributes
    ----------
    choice : str
        The parameter that names the family.
    starts : dict
        Each family's starting points.
    order : callable
        Takes the number of the trial, and how many each family has had. Returns the families that
        may have it, the most deserving first.
    penalty : callable
        Returns what to take from the logarithm of each point's promise.
    """

    choice: str
    starts: dict[str, list[dict[str, Any]]]
    order: Callable[[int, Counter[str]], Iterable[str]]
    penalty: Callable[[FloatArray], FloatArray]


class FamilyDE(ScreenedDE):
    """Tries a family's starting points, and then breeds from that family's results alone."""

    def follow(self, turns: FamilyTurns) -> None:
        """Take the turns, before the run starts."""
        self._turns = turns

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return 1, 1

    def _make_parts(self, population: Population) -> Parts:
        super()._make_parts(population)
        return Parts(proposer=_ByFamily(population, self._turns))


class _ByFamily(Proposer):
    def __init__(self, population: Population, turns: FamilyTurns) -> None:
        self._turns = turns
        self._families = {name: _Family(population, turns, name) for name in turns.starts}

    def observe(self, population: Population, outcomes: Generation) -> None:
        outputs = outcomes.outputs(population.equality_tol)
        for family in self._families.values():
            if (own := family.holds(outcomes.x)).any():
                family.memory.add(outcomes.x[own], outputs[own], outcomes.violation[own])
                family.tried = np.vstack([family.tried, outcomes.x[own]])

    def propose(self, population: Population, breed: Breed) -> Offspring | None:
        pending, families = np.vstack([population.x[:0], *population.pending_points()]), {}
        for name, family in self._families.items():
            families[name] = family, pending[family.holds(pending)]
        counts = Counter({name: len(f.tried) + len(own) for name, (f, own) in families.items()})
        for name in self._turns.order(population.n_asked, counts):
            family, own = families[name]
            with one_thread():
                x = family.pick(population, breed, own)
            if x is not None:
                return Offspring(x[None].copy())
        return None


class _Family:
    """One family's part of the space, its results, and its surrogate."""

    def __init__(self, population: Population, turns: FamilyTurns, name: str) -> None:
        self._space = space = population.space
        self._seed = int(population.rng.integers(2**32))
        self._slice, self._penalty = Slice(space, {turns.choice: name}), turns.penalty
        self._starts = np.array([space.encode(params) for params in turns.starts[name]])
        drawn = space.snap(self._moved_in(np.random.default_rng(0).random((64, space.n_dims))))
        self._free = np.fmax.reduce(drawn) > np.fmin.reduce(drawn)
        self._fixed = ~self._free & ~np.isnan(drawn[0])
        self._place = drawn[0, self._fixed]
        self._surrogate = Surrogate(space.levels[self._free], space.categorical[self._free])
        self.memory, self.tried = ResultMemory(space.n_dims, _BEST, _LATEST), self._starts[:0]

    def holds(self, x: FloatArray) -> np.ndarray:
        """Mark the family's points."""
        return np.isclose(self._space.snap(x)[:, self._fixed], self._place).all(axis=1)

    def _moved_in(self, x: FloatArray) -> FloatArray:
        if isinstance(self._space, UnionSpace):  # whose other dicts are single points
            x[:, 0] = self._starts[0, 0]
        return self._slice.moved_in(x)

    def pick(self, population: Population, breed: Breed, pending: FloatArray) -> FloatArray | None:
        """Return the next starting point, or else the most promising trial, if there is any."""
        known = self._centred(np.vstack([self.tried, pending]))

        def first_new(x: FloatArray) -> FloatArray | None:
            for point, own in zip(x, self._centred(x), strict=True):
                is_known = np.isclose(known, own, equal_nan=True).all(axis=1).any()
                if not is_known and population.admits(point[None])[0]:
                    return point
            return None

        starts = self._starts
        if len(self.memory):
            starts = starts[self._penalty(starts) < _TOO_COSTLY]
        if (start := first_new(starts)) is not None or not self._free.any():
            return start
        trials = self._trials(population, breed)
        scores = -self._penalty(trials)
        if len(self.memory) > 1 and not self.memory.is_flat():
            seen = self._centred(np.vstack([self.memory.x, pending]))
            # With no picks left the surrogate explores least, which suits a family's few.
            scores += self._surrogate.scorer(self.memory, seen, 0)(self._centred(trials))
        return first_new(trials[np.argsort(-scores, kind="stable")])

    def _trials(self, population: Population, breed: Breed) -> FloatArray:
        pool = np.vstack([self.memory.x[: 2 * _PARENTS], self._starts])
        parents = population.with_pool(pool, size := min(_PARENTS, len(self.memory) or 1))
        # A replay asks only the family that had the trial, so no draw may depend on the others'.
        parents.rng = rng = np.random.default_rng([self._seed, population.n_asked])
        x = breed(parents, rng.integers(size, size=_TRIALS)).x
        redrawn = rng.random(x.shape) < _REDRAWN / self._surrogate.n_free
        # Half of the way to a random value, since the starting points are good ones.
        return self._moved_in(np.where(redrawn, (x + rng.random(x.shape)) / 2, x))

    def _centred(self, x: FloatArray) -> FloatArray:
        return to_centred(self._space, x)[:, self._free]
