"""Cheap constraints: functions of the parameters, which run before any evaluation."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray, Params
from skde.numerics.blas import one_thread
from skde.numerics.frame import Frame
from skde.numerics.repair import repair
from skde.problem.linear import LinearRegion
from skde.space import Space

MAX_FAILED_REPAIRS = 4  # more than have succeeded
MAX_SLOPED = 200  # dimensions, past which slopes and quadratic programs cost too much
_SAMPLED = 32  # points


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

    @cached_property
    def sample(self) -> str:
        """A digest of what they return at a few fixed points, by which a change can be seen."""
        low, high = self.space.low, self.space.high
        x = low + (high - low) * np.random.default_rng(0).random((_SAMPLED, len(low)))
        with np.errstate(all="ignore"):
            text = " ".join(f"{value:.6g}" for value in self.values(x).ravel())
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def linear(self) -> LinearRegion | None:
        """The region within those that are linear, if it is a small part of the space."""
        if not 0 < self.space.n_dims <= MAX_SLOPED:
            return None
        with one_thread(), np.errstate(all="ignore"):
            return LinearRegion.find(self.values, self.space)

    def repaired(self, x: FloatArray, bounded: bool = True) -> FloatArray:
        """Return a copy of `x` with rows moved to feasible points nearby, as far as that works."""
        x, credit = x.copy(), MAX_FAILED_REPAIRS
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


def _numbers(result: Any) -> np.ndarray:
    array = np.asarray(result)
    if array.dtype.kind not in "fiu":  # True would read as "violated"
        allowed = "numbers that are <= 0 where feasible (not True or False)"
        raise TypeError(refusal("What constraints return", result, allowed))
    return array
