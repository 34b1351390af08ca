"""The members, their archive, and the means to breed from them."""

from functools import cache
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.brood import Brood
from skde.operators.donors import draw_rows
from skde.operators.sampling import sample
from skde.operators.selection import WORST, best_of, rank
from skde.operators.streams import new_stream
from skde.operators.trials import BINOMIAL, BOUNDARIES, EXPONENTIAL, make_trials
from skde.space import Space

_CROSSOVERS = {"bin": np.array([BINOMIAL]), "exp": np.array([EXPONENTIAL])}


class Population:
    """What an algorithm's hooks work with. Members are known by their row numbers.

    Attributes
    ----------
    size : int
        The number of members.
    x : ndarray of shape (size, D)
        Their coordinates.
    rng : numpy.random.Generator
        The run's source of randomness.
    """

    def __init__(
        self, space: Space, size: int, boundary: str | None, rng: np.random.Generator
    ) -> None:
        self.size = size
        self.rng = rng
        self.stream = new_stream(rng)
        self.box = np.array([space.low, space.high], np.float64)
        self.boundary = BOUNDARIES[boundary]
        columns = np.flatnonzero(space.categorical)
        pairs = np.column_stack([columns, space.levels[columns]])
        self.categories = pairs if len(columns) else None
        self.pool = np.zeros((size, space.n_dims))  # members, then the archive, then spare rows
        self.fitness = np.full((2, size), np.inf)
        self.members = np.arange(size)
        self._scratch = np.zeros(space.n_dims)
        self.n_filled = 0
        self.n_archived = 0
        self.archive_size = 0

    @property
    def x(self) -> FloatArray:
        return self.pool[: self.size]

    @property
    def value(self) -> FloatArray:
        """The members' values, signed so that less is better. To compare them, use `order`."""
        return self.fitness[0]

    @property
    def violation(self) -> FloatArray:
        """The members' violations: 0 if feasible, infinite if failed."""
        return self.fitness[1]

    def order(self) -> IntArray:
        """Return the members from best to worst."""
        return rank(self.fitness[0], self.fitness[1])

    def best(self) -> int:
        """Return the best member."""
        return best_of(self.fitness[0], self.fitness[1])

    def draw(self, targets: IntArray, k: int) -> IntArray:
        """Draw `k` members per target, all different from it and from each other."""
        return draw_rows(self.stream, targets, self.size, _plain_pattern(k), 0)

    def trials(
        self,
        targets: IntArray,
        rows: IntArray,
        F: Any,
        CR: Any,
        crossover: Any = "bin",
        partners: IntArray | None = None,
        **notes: Any,
    ) -> Brood:
        """Mutate, cross over and repair: one trial per target.

        Parameters
        ----------
        targets : ndarray of shape (n,)
            The members that the trials will meet.
        rows : ndarray of shape (n, 1 + 2 k)
            Members ``base, a1, b1, a2, b2, ...``, for the donor ``base + F1 (a1 - b1) + ...``.
        F : float, or ndarray of shape (n,) or (n, k)
            The weights of the differences.
        CR : float, or ndarray of shape (n,)
            The crossover rate. At 1 the trial is the donor.
        crossover : {"bin", "exp"}, or ndarray of shape (n,)
            In an array, 0 stands for "bin" and 1 for "exp".
        partners : ndarray of shape (n,), optional
            The members that the donors are crossed with, if not the targets.
        **notes : ndarray of shape (n, ...)
            Anything that `_adapt` should get back beside each trial's outcome.
        """
        notes["F"], notes["CR"] = F, CR
        if type(F) is not np.ndarray:
            F = np.array(F, np.float64, ndmin=1)
        if type(CR) is not np.ndarray:
            CR = np.array(CR, np.float64, ndmin=1)
        x = np.empty((len(targets), len(self._scratch)))
        if not make_trials(
            x,
            self.stream,
            self.pool,
            targets if partners is None else partners,
            rows,
            F if F.ndim == 2 else F[:, None],
            CR,
            _CROSSOVERS[crossover] if type(crossover) is str else crossover,
            self.box,
            self.boundary,
            self.categories,
            self._scratch,
        ):
            raise ValueError(
                "Each target needs a base and one or more pairs of members in rows; F, CR and "
                "crossover must be single values or one per target."
            )
        return Brood(x, targets, notes)

    def random_points(self, n: int) -> FloatArray:
        """Draw `n` points uniformly in the box."""
        return sample(self.rng, n, self.box)

    def spare(self, n: int) -> int:
        """Return the first of `n` rows of `pool` that may hold anything until the next call."""
        first = self.size + self.archive_size
        if len(self.pool) < first + n:
            self.pool = np.vstack([self.pool[:first], np.zeros((n, self.pool.shape[1]))])
        return first

    def keep_archive(self, size: int) -> None:
        """Keep up to `size` beaten members, in the rows of `pool` that follow the living."""
        if self.n_archived > size:
            kept = self.size + self.rng.choice(self.n_archived, size, replace=False)
            self.pool[self.size : self.size + size] = self.pool[kept]
            self.n_archived = size
        missing = self.size + size - len(self.pool)
        if missing > 0:
            self.pool = np.vstack([self.pool, np.zeros((missing, self.pool.shape[1]))])
        self.archive_size = size

    def shrink(self, size: int) -> IntArray:
        """Drop the worst members. Returns each old member's new row, or WORST if it is gone."""
        kept = np.sort(self.order()[:size])
        rows = np.full(self.size, WORST)
        rows[kept] = np.arange(size)
        self.pool[:size] = self.pool[kept]
        archive = self.pool[self.size : self.size + self.n_archived]
        self.pool[size : size + self.n_archived] = archive
        self.fitness = np.ascontiguousarray(self.fitness[:, kept])
        self.members = np.arange(size)
        self.size = self.n_filled = size
        return rows


@cache
def _plain_pattern(k: int) -> IntArray:
    return np.arange(k)
