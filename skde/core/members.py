"""The members, their archive, and the means to breed from them."""

import copy
from functools import cache
from typing import Any, Self

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.offspring import Generation, Offspring
from skde.operators.donors import draw_rows
from skde.operators.sampling import sample
from skde.operators.selection import best_of, meet_targets, rank
from skde.operators.streams import new_stream
from skde.operators.trials import BINOMIAL, BOUNDARIES, EXPONENTIAL, make_trials
from skde.space import Space

_CROSSOVERS = {"bin": np.array([BINOMIAL]), "exp": np.array([EXPONENTIAL])}


class Members:
    """Points with their results, and the means to breed from them. Each is known by its row.

    Attributes
    ----------
    size : int
        The number of members.
    x : ndarray of shape (size, D)
        Their coordinates.
    rng : numpy.random.Generator
        The run's source of randomness.
    stream : ndarray
        The same for kernels.
    box : ndarray of shape (2, D)
        The lower and upper bounds of the coordinates.
    pool : ndarray
        The rows that `trials` reads: the members, then the archive, then spare rows.
    fitness : ndarray of shape (2, size)
        The members' `value` and `violation`.
    n_filled : int
        How many places are taken. All are, whenever `_breed` is called.
    n_archived : int
        How many rows of the archive are filled.
    """

    def __init__(
        self, space: Space, size: int, boundary: str | None, rng: np.random.Generator
    ) -> None:
        self.rng = rng
        self.box = np.array([space.low, space.high], np.float64)
        self.boundary = BOUNDARIES[boundary]
        columns = np.flatnonzero(space.categorical)
        pairs = np.column_stack([columns, space.levels[columns]])
        self.categories = pairs if len(columns) else None
        self._scratch = np.zeros(space.n_dims)
        self._empty(size)

    def _empty(self, size: int) -> None:
        self.size = size
        self.stream = new_stream(self.rng)
        self.pool = np.zeros((size, len(self._scratch)))
        self.fitness = np.full((2, size), np.inf)
        self.members = np.arange(size)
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
    ) -> Offspring:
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
        return Offspring(x, targets, notes)

    def meet_targets(self, outcomes: Generation, accept_ties: bool = True) -> None:
        """Compare trials that were made together with their targets, and replace the beaten."""
        ((offspring, start, stop),) = outcomes.spans
        self.n_filled, self.n_archived = meet_targets(
            self.stream, self.pool, self.fitness, offspring.x, offspring.targets, start, stop,
            outcomes.log, outcomes.at, self.n_filled, self.n_archived, self.archive_size,
            accept_ties,
        )  # fmt: skip

    def put(self, member: int, x: FloatArray, value: float, violation: float) -> None:
        """Make a point a member, in place of `member` or in the vacant place `n_filled`."""
        self.pool[member], self.fitness[:, member] = x, (value, violation)
        self.n_filled = max(self.n_filled, member + 1)

    def with_pool(self, pool: FloatArray, size: int) -> Self:
        """Return a copy that breeds from other points, of which the first `size` are members."""
        other = copy.copy(self)
        other.pool, other.size = pool, size
        return other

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
        """Keep up to `size` beaten members, in the rows of `pool` that follow the members."""
        if self.n_archived > size:
            kept = self.size + self.rng.choice(self.n_archived, size, replace=False)
            self.pool[self.size : self.size + size] = self.pool[kept]
            self.n_archived = size
        missing = self.size + size - len(self.pool)
        if missing > 0:
            self.pool = np.vstack([self.pool, np.zeros((missing, self.pool.shape[1]))])
        self.archive_size = size


@cache
def _plain_pattern(k: int) -> IntArray:
    return np.arange(k)
