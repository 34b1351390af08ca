"""Finds out which cheap constraints are linear, so that points can be moved inside them at once.

Ten ordered parameters leave one part in 3.6 million of their box, and ten fractions that sum to 1
leave nothing. Drawing again until a point is feasible gets nowhere there.
"""

from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.numerics.blas import one_thread
from skde.numerics.polytope import Polytope
from skde.operators.sampling import sample
from skde.space import Space
from skde.space.described import dimensions, elements

_GLANCE, _PROBES = 20, 100  # random points: to see if it is worth it, and to test the slopes
_AMPLE = 0.25  # with this share of the box feasible, drawing again does as well
_STEP = 0.01  # of the differences that give the slopes


class LinearRegion:
    """The region within the linear constraints. `find` makes one.

    Attributes
    ----------
    dependent : ndarray of int
        The coordinates that equalities determine from the others.
    """

    def __init__(self, cube: "_Cube", columns: IntArray, polytope: Polytope) -> None:
        self._cube, self._columns, self._polytope = cube, columns, polytope
        self.dependent = columns[polytope.dependent]

    def move_in(self, x: FloatArray, *, mirror: bool = True, solve: bool = False) -> FloatArray:
        """Return a copy of one point or several, moved into the region as `Polytope` does it."""
        rows = np.atleast_2d(x)
        z, moved = self._cube.enter(rows), np.zeros(rows.shape, bool)
        before = z[:, self._columns]
        with one_thread():
            z[:, self._columns] = after = self._polytope.move_in(before, mirror, solve)
        # With no boundary, a row that has left the box stays as it is.
        in_box = (np.abs(before - 0.5) <= 0.5 + 1e-9).all(axis=1, keepdims=True)
        moved[:, self._columns] = in_box & (after != before)
        return np.where(moved, self._cube.leave(z), rows).reshape(x.shape)

    @classmethod
    def find(
        cls, values: Callable[[FloatArray], FloatArray], space: Space
    ) -> "LinearRegion | None":
        """Probe the constraints' `values`. Returns None unless linear ones rule out most points.

        An equality that is written as ``abs(h) - tolerance`` counts as linear if h is.
        """
        cube, rng, n = _Cube(space), np.random.default_rng(0), space.n_dims
        glance = cube.snap(cube.enter(sample(rng, _GLANCE, np.array([space.low, space.high]))))
        excess = np.maximum(values(cube.leave(glance)), 0).sum(axis=1)
        if np.mean(excess == 0) >= _AMPLE or not np.isfinite(excess).any():
            return None
        # The most infeasible point is the furthest from the kink of an abs.
        base = glance[np.argmax(np.nan_to_num(excess, nan=-1, posinf=-1))]
        steps = np.where(base < 0.5, 1, -1) * np.maximum(_STEP, cube.cells)
        stencil = cube.snap(np.vstack([base, base + np.diag(steps)]))
        found, steps = values(cube.leave(stencil)), (stencil[1:] - base).diagonal()
        slopes = (found[1:] - found[0]).T / np.where(steps == 0, np.inf, steps)
        slopes[:, space.categorical] = 0
        slopes[~(np.abs(slopes) < 1e150).all(axis=1)] = 0
        offsets = found[0] - slopes @ base
        # Each constraint is also tested far on its feasible side, which chance may never reach.
        far = np.where(slopes[:_PROBES] > 0, 0.001, 0.999) + rng.uniform(-1e-3, 1e-3, n)
        probes = cube.snap(np.vstack([glance, rng.random((_PROBES, n)), far]))
        seen, lines = values(cube.leave(probes)), probes @ slopes.T + offsets
        if seen.shape != lines.shape:
            return None
        close = 1e-7 * np.abs(slopes).sum(axis=1)
        is_line = (np.abs(seen - lines) < close).all(axis=0)
        floor = (seen + lines).min(axis=0)  # twice the least value, if it is an abs
        is_abs = ~is_line & (np.abs(seen - np.maximum(lines, floor - lines)) < close).all(axis=0)
        rows = np.vstack([slopes[is_line | is_abs], -slopes[is_abs]])
        limits = np.concatenate([-offsets[is_line | is_abs], (offsets - floor)[is_abs]])
        if np.mean((glance @ rows.T <= limits).all(axis=1)) >= _AMPLE:
            return None
        columns = np.flatnonzero((np.abs(rows) > 1e-9 * np.abs(rows).max(axis=1)[:, None]).any(0))
        return cls(cube, columns, Polytope(rows[:, columns], limits, space.levels[columns]))


class _Cube:
    """Maps coordinates to a unit cube that is linear in the parameters, also on a log scale."""

    def __init__(self, space: Space) -> None:
        self._space, self._low, self._width = space, space.low, space.high - space.low
        self.cells = (space.levels > 0) / np.maximum(space.levels, 1)
        self._spans = np.zeros(space.n_dims)  # the logarithm of high / low, on a log scale
        if space.named and (described := space.describe())["kind"] == "named":
            each = [
                one for own in dimensions(described).values() for one in elements(own[0]).values()
            ]
            for j, own in enumerate(each):
                if own.get("log") and not space.levels[j] and own["low"] and own["high"]:
                    self._spans[j] = min(np.log(own["high"]) - np.log(own["low"]), 700)
        self._logs = np.flatnonzero(self._spans)

    def enter(self, x: FloatArray) -> FloatArray:
        z, spans = (
            (x - self._low) / np.where(self._width > 0, self._width, 1),
            self._spans[self._logs],
        )
        z[:, self._logs] = np.expm1(z[:, self._logs] * spans) / np.expm1(spans)
        return z

    def leave(self, z: FloatArray) -> FloatArray:
        z, spans = z.clip(0, 1), self._spans[self._logs]
        z[:, self._logs] = np.log1p(z[:, self._logs] * np.expm1(spans)) / spans
        return np.minimum(self._low + z * self._width, self._space.high)

    def snap(self, z: FloatArray) -> FloatArray:
        """Move each discrete coordinate to the middle of its cell."""
        n = np.maximum(self._space.levels, 1)
        return np.where(self.cells > 0, (np.floor(z * n).clip(0, n - 1) + 0.5) / n, z)
