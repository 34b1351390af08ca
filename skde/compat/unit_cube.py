"""The bounds, and the unit cube that stands for them.

Unlike skde's own optimizers, this search runs in the unit cube, as SciPy's does. Its `tol` depends
on that: near a minimum of 0 the values never agree in relative terms, so such a run ends only
because the cube's resolution makes the members equal.
"""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from skde._checks import check_choice, check_int, refusal
from skde._typing import FloatArray
from skde.compat.objective import unmasked
from skde.operators.jit import lean_kernel
from skde.operators.sampling import sample
from skde.space.box import Box

MIN_MEMBERS = 5
_DESIGNS = {"latinhypercube": "lhs", "sobol": "sobol", "halton": "halton", "random": "random"}
_LOW, _HIGH, _CENTRE, _WIDTH, _INTEGRAL = range(5)


@lean_kernel
def fill_points(points: FloatArray, unit: FloatArray, table: FloatArray) -> None:
    """Write the points that rows of the cube stand for. `table` is a `UnitCube`'s."""
    for i in range(len(unit)):
        for j in range(unit.shape[1]):
            value = table[_CENTRE, j] + (unit[i, j] - 0.5) * table[_WIDTH, j]
            value = np.rint(value) if table[_INTEGRAL, j] else value
            points[i, j] = min(max(value, table[_LOW, j]), table[_HIGH, j])


class UnitCube:
    """Checks `bounds` and `integrality`, and converts between points and the cube."""

    def __init__(self, bounds: Any, integrality: Any) -> None:
        self._given = given = _as_box(bounds)
        self.n_dims = given.n_dims
        self.integral = integral = _as_mask(integrality, self.n_dims)
        self.low = np.where(integral, np.ceil(given.low), given.low)
        self.high = np.where(integral, np.floor(given.high), given.high)
        for j in np.flatnonzero(self.low > self.high):
            raise ValueError(
                f"One of the integrality constraints cannot be met: dimension {j} has no integer "
                f"from {given.low[j]} to {given.high[j]}."
            )
        width = self.high - self.low + integral  # the outer integers get a whole share too
        self.table = np.array([self.low, self.high, (self.low + self.high) / 2, width, integral])
        self.limits = np.repeat([[0.0], [1.0]], self.n_dims, axis=1)

    def points(self, unit: FloatArray) -> FloatArray:
        """Return the points that rows of the cube stand for."""
        points = np.empty(unit.shape)
        fill_points(points, unit, self.table)
        return points

    def unit(self, points: FloatArray) -> FloatArray:
        """Return the coordinates of points, which leave the cube where those leave the bounds."""
        width = self.table[_WIDTH]
        return (points - self.table[_CENTRE]) / np.where(width > 0, width, np.inf) + 0.5

    def start(self, init: Any, popsize: Any, x0: Any, rng: np.random.Generator) -> FloatArray:
        """Return the first members' coordinates."""
        if isinstance(init, str):
            n_free = max(int(np.count_nonzero(self.table[_WIDTH])), 1)
            size = max(check_int("popsize", popsize, 1) * n_free, MIN_MEMBERS)
            members = self._design(init, size, rng)
        else:
            members = self.unit(self._as_members(init))
        if x0 is not None:
            members[0] = self.unit(self._as_point(x0))
        return np.ascontiguousarray(members.clip(0.0, 1.0))

    def _design(self, init: str, size: int, rng: np.random.Generator) -> FloatArray:
        check_choice("init", init, _DESIGNS)
        if init == "halton":
            from scipy.stats import qmc

            return qmc.Halton(self.n_dims, rng=rng).random(size)
        if init == "sobol":
            size = 1 << (size - 1).bit_length()
        return sample(rng, size, self.limits, _DESIGNS[init])

    def _as_members(self, init: Any) -> FloatArray:
        members = _as_floats(init)
        if members.shape[1:] != (self.n_dims,) or len(members) < MIN_MEMBERS:
            names = ", ".join(map(repr, _DESIGNS))
            allowed = f"{names}, or an array of shape (S, {self.n_dims}) with S >= {MIN_MEMBERS}"
            raise ValueError(refusal("init", init, allowed))
        if np.isnan(members).any():
            raise ValueError(refusal("init", init, "free of NaN"))
        return members.clip(self.low, self.high)

    def _as_point(self, x0: Any) -> FloatArray:
        point, low, high = _as_floats(x0), self._given.low, self._given.high
        if point.size not in (1, self.n_dims):
            raise ValueError(refusal("x0", x0, f"a sequence of {self.n_dims} numbers"))
        point = np.broadcast_to(point.ravel(), self.n_dims)
        for j in np.flatnonzero(~((low <= point) & (point <= high))):
            raise ValueError(refusal(f"x0[{j}]", float(point[j]), f"from {low[j]} to {high[j]}"))
        return point


def _as_floats(data: Any) -> FloatArray:
    """Return `data` as an array, which is empty if it is anything but numbers."""
    try:
        return np.array(unmasked(data))
    except (TypeError, ValueError):
        return np.empty(0)


def _as_box(bounds: Any) -> Box:
    pairs = _as_floats(np.c_[bounds.lb, bounds.ub] if isinstance(bounds, Bounds) else bounds)
    if pairs.shape[1:] != (2,) or not len(pairs):
        raise ValueError(refusal("bounds", bounds, "a sequence of (min, max) pairs, or a Bounds"))
    return Box(*pairs.T)


def _as_mask(integrality: Any, n_dims: int) -> np.ndarray:
    flags = _as_floats(False if integrality is None else integrality)
    if flags.shape not in ((), (1,), (n_dims,)):
        allowed = f"None, True, False, or a sequence of {n_dims} booleans"
        raise ValueError(refusal("integrality", integrality, allowed))
    return np.broadcast_to(flags != 0, n_dims)
