"""Which points may be handed out: those that are feasible and, where repeats can occur, new."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core.offspring import Offspring
from skde.core.run.feasible_points import search
from skde.operators.sampling import sample
from skde.problem.constraints import Constraints
from skde.problem.identity import point_keys
from skde.space import Space

# A finite space up to this size is walked to its last point. In a larger one, the search ends
# when random draws find nothing new.
MAX_WALKED = 1_000_000
_RANDOM_ROUNDS = 20


class TrialFilter:
    """Filters candidates, remembers what was handed out, and finds new points on demand."""

    def __init__(
        self, space: Space, constraints: Constraints | None, rng: np.random.Generator
    ) -> None:
        self.space = space
        self.rng = rng
        self.constraints = constraints
        self.seen: set[bytes] | None = set() if space.discrete or space.size else None
        self.active = constraints is not None or self.seen is not None
        self.can_run_out = space.size is not None and space.size <= MAX_WALKED
        self._any_feasible = False
        self._walk: Iterator[FloatArray] | None = None
        self._n_walked = 0
        self._ahead: dict[bytes, FloatArray] = {}  # feasible points that the walk has passed

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_walk": None}

    def forbid_repeats(self) -> None:
        """Remember points from now on in a continuous space too."""
        self.seen, self.active = self.seen or set(), True

    def keys(self, x: FloatArray) -> list[bytes]:
        """Return what tells the rows' parameters apart."""
        return point_keys(self.space, x)

    def keyed(self, offspring: Offspring) -> Offspring:
        """Give `offspring` its keys, if repeats can occur."""
        if self.seen is not None:
            offspring.keys = self.keys(offspring.x)
        return offspring

    def mark(self, offspring: Offspring) -> None:
        """Count the trials of `offspring` as seen."""
        if self.seen is not None:
            self.seen.update(offspring.keys or self.keys(offspring.x))

    def hand_out(self, keys: list[bytes], start: int, stop: int, by_user: bool) -> int:
        """Count keys as seen, up to the first repeat, whose index is returned; else `stop`.

        Trials may have been overtaken since they were admitted. Only in a space without end does
        the user's wish to repeat a point stand.
        """
        assert self.seen is not None
        for row in range(start, stop):
            if keys[row] in self.seen and not (by_user and self.space.size is None):
                return row
            self.seen.add(keys[row])
        return stop

    def folded(self, x: FloatArray) -> FloatArray:
        """Return `x` with its rows moved within the linear constraints, where that pays."""
        region = self.constraints and self.constraints.linear
        return region.move_in(x) if region else x

    def admit(self, x: FloatArray, taken: set[bytes]) -> BoolArray:
        """Mark the rows that may be handed out, and add their keys to those already `taken`."""
        admitted = np.ones(len(x), bool)
        if self.seen is not None:
            for i, key in enumerate(self.keys(x)):
                admitted[i] = key not in self.seen and key not in taken
                taken.add(key)
        if self.constraints is not None and admitted.any():
            admitted[admitted] = self.constraints.violations(x[admitted]) == 0
            self._any_feasible |= bool(admitted.any())
        return admitted

    def fresh(self, n: int, taken: set[bytes]) -> FloatArray:
        """Return `n` random points that may be handed out, or as many as can be found."""
        found: list[FloatArray] = []
        for x in self._candidates(n):
            found.extend(x[self.admit(x, taken)])
            if len(found) >= n:
                break
        return np.array(found[:n]).reshape(-1, self.space.n_dims)

    def exhausted(self) -> bool:
        """Whether every feasible point has been seen. It draws no random number."""
        assert self.seen is not None
        while self._ahead or self._step():
            key = next(iter(self._ahead))
            if key not in self.seen:
                return False
            del self._ahead[key]
        return True

    def _step(self) -> bool:
        """Walk on until some feasible points are ahead. False at the end of the space."""
        if self._walk is None:
            self._walk = itertools.islice(self.space.points(), self._n_walked, None)
        walk, self._walk = self._walk, None  # if a constraint raises, these rows are walked again
        while not self._ahead and (rows := list(itertools.islice(walk, 64))):
            x = np.array(rows)
            if self.constraints is not None:
                x = x[self.constraints.violations(x) == 0]
            self._ahead = dict(zip(self.keys(x), x, strict=True))
            self._n_walked += len(rows)
        self._walk = walk
        self._any_feasible |= bool(self._ahead)
        if not self._any_feasible:
            raise ValueError("No point of the space meets the constraints: all were tried.")
        return bool(self._ahead)

    def _candidates(self, n: int) -> Iterator[FloatArray]:
        """Yield batches of points, from the cheapest source to the most thorough."""
        if self.can_run_out and self.exhausted():
            return
        box = np.array([self.space.low, self.space.high])
        for attempt in range(_RANDOM_ROUNDS):
            yield self.folded(sample(self.rng, n + 4 * attempt, box))
        if self.constraints is not None and not self.can_run_out:
            yield from self._feasible(self.constraints, n)
        if self.can_run_out:
            yield np.array(list(self._ahead.values()))

    def _feasible(self, constraints: Constraints, n: int) -> Iterator[FloatArray]:
        least, nearest = np.inf, None
        for x, violation in search(constraints, n, self.rng):
            if violation.min() <= least:
                least, nearest = violation.min(), x[violation.argmin()]
            if violation.min() == 0:
                yield x[violation == 0]
        if not self._any_feasible and nearest is not None:
            raise ValueError(
                "Found no point that meets the constraints, which must all return <= 0. The least "
                f"violation was {least:g}, at {self.space.decode_one(nearest)!r}. If you know a "
                "feasible point, pass it to enqueue or init."
            )
