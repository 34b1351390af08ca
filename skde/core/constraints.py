"""Cheap constraints, and the search for points that meet them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.core.members import Members
from skde.numerics.frame import Frame
from skde.numerics.repair import repair
from skde.space import Space

# The search for feasible points: random draws, repaired if none is feasible, then DE on the
# violation.
_DRAWS_PER_POINT = 200
_MAX_DRAWS = 20_000
_MEMBERS = 40
_MAX_GENERATIONS = 2_000
_STALL = 50
_MAX_FAILED_REPAIRS = 4  # more than have succeeded
MAX_SLOPED = 200  # dimensions, past which slopes and quadratic programs cost too much


class Constraints:
    """Callables on parameters. A point is feasible where all that they return is ``<= 0``."""

    def __init__(self, constraints: Any, space: Space) -> None:
        listed = [constraints] if callable(constraints) else constraints
        if not isinstance(listed, list | tuple) or not all(map(callable, listed)):
            allowed = "None, a callable or a list of callables that return <= 0 where feasible"
            raise TypeError(refusal("constraints", constraints, allowed))
        self.functions: list[Callable[[Params], Any]] = list(listed)
        self.space = space

    def violation(self, params: Params) -> float:
        """Sum what the constraints return above 0. A NaN makes it infinite."""
        total = 0.0
        for function in self.functions:
            result = function(params.copy())
            if not isinstance(result, float):
                result = float(np.maximum(_numbers(result), 0).sum())
            if not result <= 0:
                total += result
        return np.inf if np.isnan(total) else total

    def violations(self, x: FloatArray) -> FloatArray:
        """Return the violation of each row of coordinates."""
        return np.array([self.violation(params) for params in self.space.decode(x)], np.float64)

    def values(self, x: FloatArray) -> FloatArray:
        """Return all that the constraints return, as a row for each row of coordinates.

        A row that is not as long as the first is NaN.
        """
        rows: list[list[float]] = []
        for params in self.space.decode(x):
            row: list[float] = []
            for function in self.functions:
                result = function(params.copy())
                row += [result] if isinstance(result, float) else _numbers(result).ravel().tolist()
            rows.append(row if not rows or len(row) == len(rows[0]) else [np.nan] * len(rows[0]))
        return np.array(rows, np.float64).clip(-1e150)

    def repaired(self, x: FloatArray, bounded: bool = True) -> FloatArray:
        """Return a copy of `x` with rows moved to feasible points nearby, as far as that works."""
        x, credit = x.copy(), _MAX_FAILED_REPAIRS
        if self.space.levels.all() or self.space.n_dims > MAX_SLOPED:
            return x
        for point in x:
            found = repair(self.values, Frame(self.space, point, bounded, continuous=True), point)
            if found is not None:
                point[:] = found
            credit += -1 if found is None else 1
            if not credit:
                break
        return x

    def search(self, n: int, rng: np.random.Generator) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield points and their violations, ever more likely to be feasible, until hope ends."""
        members = Members(self.space, _MEMBERS, "midpoint", rng)
        x, violation = members.x, members.violation
        n_useless = 0  # rounds of repairs in a row
        for _ in range(min(max(n, 10) * _DRAWS_PER_POINT, _MAX_DRAWS) // _MEMBERS):
            points = members.random_points(_MEMBERS)
            found = self.violations(points)
            if n_useless < 3 and found.all():
                nearest = np.argsort(found, kind="stable")[: max(n, _MAX_FAILED_REPAIRS)]
                points[nearest] = self.repaired(points[nearest])
                found[nearest] = self.violations(points[nearest])
                n_useless = 0 if found.min() == 0 else n_useless + 1
            yield points, found
            closer = found <= violation
            x[closer], violation[closer] = points[closer], found[closer]
        stalled = 0
        for _ in range(_MAX_GENERATIONS):
            rows = members.draw(members.members, 4)[:, [0, 1, 0, 2, 3]]
            rows[:, 1] = rng.choice(members.order()[: _MEMBERS // 4], _MEMBERS)
            F, CR = rng.uniform(0.4, 0.9, _MEMBERS), rng.choice([0.2, 0.9, 1.0], _MEMBERS)
            points = members.trials(members.members, rows, F, CR).x
            found = self.violations(points)
            yield points, found
            stalled = 0 if np.any(found < violation * (1 - 1e-6)) else stalled + 1
            if stalled == _STALL:
                return
            closer = found <= violation
            x[closer], violation[closer] = points[closer], found[closer]


def _numbers(result: Any) -> np.ndarray:
    array = np.asarray(result)
    if array.dtype.kind not in "fiu":  # True would read as "violated"
        allowed = "numbers that are <= 0 where feasible (not True or False)"
        raise TypeError(refusal("What constraints return", result, allowed))
    return array
