"""The latest results of a noisy search, and regressions on them."""

import copy
import math

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Population
from skde.numerics.regression import Quadratic, is_crossed
from skde.surrogate.evolution.distribution import TrialDistribution
from skde.surrogate.evolution.merit import Merit

_KEPT = 5000  # results, at least
_LARGEST = 1e150  # values are clipped to this, so that the sums of a fit stay finite


class Regression:
    """A regression in the standard coordinates of a distribution, as that was at the time."""

    def __init__(
        self, frame: TrialDistribution, points: FloatArray, y: FloatArray, weights: FloatArray,
        robust: bool,
    ) -> None:  # fmt: skip
        self.frame = copy.copy(frame)
        self.frame.centre = frame.centre.copy()
        # Without products, a model can only be right along the space's own axes.
        self.turned = is_crossed(len(points), len(frame.ordered))
        z = self.inputs(points)
        self.fit = Quadratic(z, y, weights, frame.n_flags, robust)
        self._z = z[:, : self.fit.n_dims]

    def reach(self, axes: FloatArray) -> FloatArray:
        """Return how far the points typically lie from the centre, along each column of `axes`."""
        return np.maximum(np.linalg.norm(self._z @ axes, axis=0) / math.sqrt(len(self._z)), 1.0)

    def inputs(self, points: FloatArray) -> FloatArray:
        """Return what the regression sees of points of the unit cube."""
        z = self.frame.standardize(points, self.turned).clip(-1e30, 1e30)
        return np.hstack([z, self.frame.flags(points)]) if self.frame.n_flags else z

    def predict(self, points: FloatArray) -> FloatArray:
        """Return the value, constraints and equalities expected at each point."""
        return self.fit.predict(self.inputs(points))

    def locate(self, z: FloatArray) -> FloatArray:
        """Return the point of the unit cube with these standard coordinates."""
        return self.frame.locate(z[None], self.turned)[0]


class Archive:
    """Points of the unit cube, each with a row: a total violation, and the outputs for `Merit`.

    Methods that take `n` speak of the latest `n` results.
    """

    def __init__(self, population: Population) -> None:
        self._space, self._bounded = population.space, population.bounded
        self._low, self._high = population.box
        self._region = None if population.constraints is None else population.constraints.linear
        self._width = np.where(self._high > self._low, self._high - self._low, 1.0)
        self.merit, self._n = Merit(0, 0), 0
        self._points, self._rows = np.empty((64, len(self._low))), np.empty((64, 2))

    def __len__(self) -> int:
        return self._n

    def clear(self) -> None:
        """Forget all results."""
        self._n = 0

    def to_box(self, points: FloatArray) -> FloatArray:
        """Return the coordinates of points of the unit cube, within the linear constraints."""
        x = self._low + points * (self._high - self._low)
        x = x.clip(self._low, self._high) if self._bounded else x
        return self._region.move_in(x, mirror=False, solve=True) if self._region else x

    def clipped_in(self, point: FloatArray) -> FloatArray:
        """Return the point of the unit cube that `to_box` really takes."""
        return self.to_cube(self.to_box(point)) if self._region else point

    def mirrored_in(self, points: FloatArray) -> FloatArray:
        """Return random points within the linear constraints, without piling them on the edge."""
        if self._region is None:
            return points
        return self.to_cube(self._region.move_in(self._low + points * self._width, solve=True))

    def to_cube(self, x: FloatArray) -> FloatArray:
        """Undo `to_box`."""
        return (x - self._low) / self._width

    def expect(self, n_constraints: int, n_equalities: int) -> None:
        """Make room for these. Results that were added, or failed, may have had none."""
        if (extra := 2 + n_constraints + n_equalities - self._rows.shape[1]) > 0:
            self.merit = Merit(n_constraints, n_equalities)
            self._rows = np.hstack([self._rows, np.zeros((len(self._rows), extra))])

    def add(self, x: FloatArray, outputs: FloatArray) -> None:
        """Take in one result, as `output_rows` lays it out."""
        if self._n == len(self._rows):
            self._n = kept = min(self._n, _KEPT)
            self._points = np.vstack([self._points[-kept:]] * 2)
            self._rows = np.vstack([self._rows[-kept:]] * 2)
        self._points[self._n], row = self.to_cube(x), self._rows[self._n]
        row[:] = 0.0
        row[: len(outputs)] = np.where(np.isnan(outputs), 0.0, outputs).clip(-_LARGEST, _LARGEST)
        row[:2] = outputs[1], row[0] if outputs[1] < math.inf else math.nan
        self._n += 1

    def _latest(self, n: int) -> slice:
        return slice(max(self._n - n, 0), self._n)

    def points(self, n: int) -> FloatArray:
        """Return the points."""
        return self._points[self._latest(n)]

    def outputs(self, n: int) -> FloatArray:
        """Return the outputs of those that did not fail."""
        rows = self._rows[self._latest(n)]
        return rows[rows[:, 0] < math.inf, 1:]

    def outputs_at(self, rows: IntArray) -> FloatArray:
        """Return the outputs in the rows that `nearest` gave."""
        return self._rows[rows, 1:]

    def merits(self, n: int) -> FloatArray:
        """Return the merits, with NaN for failures."""
        return self.merit(self._rows[self._latest(n), 1:])

    def order(self, n: int) -> IntArray:
        """Return the results from best to worst."""
        return np.lexsort([self.merits(n), self._rows[self._latest(n), 0]])

    def is_plain(self, n: int) -> bool:
        """Whether so few have a total violation that their outputs alone can rank them."""
        return bool(np.count_nonzero(self._rows[self._latest(n), 0]) <= 0.15 * n)

    def spread(self, n: int) -> float:
        """Return a typical difference between two merits; infinite if only violations differ."""
        merits = self.merit(self.outputs(n))
        gaps = np.abs(merits - np.roll(merits, len(merits) // 2))
        if gaps.any():
            return float(np.sqrt(gaps).mean() ** 2)
        totals = self._rows[self._latest(n), 0]
        return math.inf if totals.min() < totals.max() else 0.0

    def nearest(self, distribution: TrialDistribution, n: int) -> tuple[IntArray, FloatArray]:
        """Return the rows of the successes, nearest first, and their mean squared deviations."""
        latest = self._latest(n)
        rows = latest.start + np.flatnonzero(self._rows[latest, 0] < math.inf)
        z = distribution.standardize(self._points[rows])
        distances = np.einsum("ij,ij->i", z, z) / z.shape[1]
        order = np.argsort(distances, kind="stable")
        return rows[order], distances[order]

    def model(
        self, frame: TrialDistribution, rows: IntArray, weights: FloatArray, robust: bool = False
    ) -> Regression:
        """Fit the results in `rows`."""
        return Regression(
            frame, self.snap(self._points[rows]), self._rows[rows, 1:], weights, robust
        )

    def snap(self, points: FloatArray) -> FloatArray:
        """Move the discrete coordinates that are active to the middles of their cells."""
        if not self._space.discrete:
            return points
        snapped = self.to_cube(self._space.snap(self.to_box(points)))
        return np.where(np.isnan(snapped), points, snapped)
