"""Where trust-region searches begin."""

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray
from skde.core import Population
from skde.local_search.trust_region.step import Layout
from skde.numerics.coverage import to_centred
from skde.numerics.frame import Frame

_MOST_KEPT, _LATEST = 200, 60  # results; the latest are kept however bad they are
_DECADES = 100.0  # a range whose ends differ by this factor is also sampled by its logarithm
_NEAR = 0.05  # in widths of the box: a search has covered what lies this near its way
_LONGEST_STEP, _OWN_SIZE = 0.1, 0.2  # first steps, in widths of the box and in a parameter's size


def first_extents(frame: Frame, x: FloatArray) -> FloatArray:
    """Return first steps that suit each parameter's own size, however wide its bounds are."""
    sizes = _OWN_SIZE * np.abs(x[frame.columns]) / frame.width
    return np.where(sizes > 0, sizes.clip(1e-9, _LONGEST_STEP), _LONGEST_STEP)


class Starts:
    """Keeps results from which no search has begun yet.

    Attributes
    ----------
    x, rows : ndarray
        Their points and outputs, in the order of arrival.
    """

    def __init__(self, n_dims: int, layout: Layout, width: int) -> None:
        self._layout, self.x, self.rows = layout, np.empty((0, n_dims)), np.empty((0, width))
        self._visited = np.empty((0, n_dims))

    def __len__(self) -> int:
        return len(self.x)

    def add(self, x: FloatArray, rows: FloatArray) -> None:
        """Take in results that have not failed."""
        self.x, self.rows = np.vstack([self.x, x]), np.vstack([self.rows, rows])
        if len(self) > _MOST_KEPT:
            kept = np.arange(len(self)) >= len(self) - _LATEST
            kept[self._order()[:_LATEST]] = True
            self._keep(kept)

    def _keep(self, kept: BoolArray) -> None:
        self.x, self.rows = self.x[kept], self.rows[kept]

    def _order(self) -> np.ndarray:
        return np.lexsort([self._layout.value(self.rows), self._layout.violation(self.rows)])

    def visit(self, x: FloatArray) -> None:
        """Note a point at which a search has begun or ended."""
        self._visited = np.vstack([self._visited[-_MOST_KEPT:], x])
        self._keep((x != self.x).any(axis=1))

    def best(self) -> tuple[FloatArray, FloatArray]:
        """Return the best point and its outputs."""
        return self.x[row := self._order()[0]], self.rows[row]

    def best_new(self, population: Population) -> tuple[FloatArray, FloatArray] | None:
        """Return the best result in a place that no search has covered, if there is one."""
        order = self._order()
        order = order[self._are_new(population)[order]]
        return (self.x[order[0]], self.rows[order[0]]) if len(order) else None

    def _are_new(self, population: Population) -> BoolArray:
        if not (len(self._visited) and len(self)):
            return np.ones(len(self), bool)
        own, visited = (
            np.nan_to_num(to_centred(population.space, x)) for x in (self.x, self._visited)
        )
        return scipy.spatial.distance.cdist(own, visited, "chebyshev").min(axis=1) > _NEAR


def random_points(population: Population, n: int) -> FloatArray:
    """Draw points in the box. In half of them, ranges that span decades count by the decade."""
    x, (low, high), rng = population.random_points(n), population.box, population.rng
    wide = (low > 0) & (high > _DECADES * low) & (population.space.levels == 0)
    if wide.any():
        by_decade = low[wide] * (high[wide] / low[wide]) ** rng.random((n, wide.sum()))
        x[:, wide] = np.where(
            rng.random((n, 1)) < 0.5, np.minimum(by_decade, high[wide]), x[:, wide]
        )
    return x
