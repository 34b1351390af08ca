"""SciPy's constraint objects, measured by how far points miss them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from skde._checks import refusal
from skde._typing import FloatArray
from skde.compat.objective import unmasked
from skde.operators.jit import kernel

_KINDS = (NonlinearConstraint, LinearConstraint, Bounds)


@kernel
def _excess(values: FloatArray, limits: FloatArray) -> FloatArray:
    """Return how far each value lies outside its column's limits. A NaN is infinitely far."""
    excess = np.zeros(values.shape)
    for i in range(len(values)):
        for j in range(values.shape[1]):
            value, low, high = values[i, j], limits[0, j], limits[1, j]
            if value < low:
                excess[i, j] = low - value
            elif value > high:
                excess[i, j] = value - high
            elif math.isnan(value):
                excess[i, j] = math.inf
    return excess


class SciPyConstraints:
    """Zero or more constraints, with `size` components in all.

    Each is called once at `point`, to learn how many components it has.
    """

    def __init__(self, constraints: Any, point: FloatArray, vectorized: bool) -> None:
        is_collection = hasattr(constraints, "__len__") and np.iterable(constraints)
        self.listed = list(constraints) if is_collection else [constraints]
        if not all(isinstance(constraint, _KINDS) for constraint in self.listed):
            allowed = "a NonlinearConstraint, LinearConstraint or Bounds, or a collection of them"
            raise ValueError(refusal("constraints", constraints, allowed))
        self._vectorized = vectorized
        self._parts: list[tuple[Callable[[FloatArray], Any], slice]] = []
        limits = np.empty((2, 0))
        for index, constraint in enumerate(self.listed):
            function = _function(constraint, index, len(point))
            size = np.size(function(point[:, None].copy() if vectorized else point.copy()))
            self._parts.append((function, slice(limits.shape[1], limits.shape[1] + size)))
            limits = np.hstack([limits, _limits(constraint, index, size)])
        self._limits = np.ascontiguousarray(limits)
        self.size = limits.shape[1]

    def violations(self, points: FloatArray) -> FloatArray:
        """Return a row per point and a column per component: 0 where it is met."""
        n = len(points)
        values = np.empty((n, self.size))
        for index, (function, columns) in enumerate(self._parts):
            size = columns.stop - columns.start
            if self._vectorized:
                found = unmasked(function(points.T.copy()))
                fits = found.shape == (size, n) or (1 in (size, n) and found.size == size * n)
                found = found.T
            else:
                found = unmasked([function(points[i].copy()) for i in range(n)])
                fits = found.size == size * n
            if not fits:
                wanted, got = ((size, n), found.T) if self._vectorized else ((size,), found[0])
                raise RuntimeError(
                    f"An array returned from a Constraint has the wrong shape: constraint {index} "
                    f"must return {wanted}, got {got.shape}."
                )
            values[:, columns] = found.reshape(n, size)
        return _excess(values, self._limits) if self.size else values

    def each(self, point: FloatArray) -> list[FloatArray]:
        """Return one point's violations, as an array per constraint."""
        violations = self.violations(point[None])[0]
        return [violations[columns] for _, columns in self._parts]


def _function(constraint: Any, index: int, n_dims: int) -> Callable[[FloatArray], Any]:
    """Return what is held between the limits, for a point or for points as columns."""
    if isinstance(constraint, NonlinearConstraint):
        return constraint.fun
    if isinstance(constraint, Bounds):
        return np.asarray
    if constraint.A.shape[1] != n_dims:
        name = f"The shape of A in constraint {index}"
        raise ValueError(refusal(name, constraint.A.shape, f"(M, {n_dims})"))
    return constraint.A.dot


def _limits(constraint: Any, index: int, size: int) -> FloatArray:
    sides = [np.ravel(side).astype(np.float64) for side in (constraint.lb, constraint.ub)]
    if any(side.size not in (1, size) for side in sides):
        allowed = f"single numbers, or one for each of its {size} components"
        given = (constraint.lb, constraint.ub)
        raise ValueError(refusal(f"The limits of constraint {index}", given, allowed))
    return np.array([np.broadcast_to(side, size) for side in sides])
