"""The results that trust-region searches begin from, and those that they may meet again."""

from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray, IntArray
from skde.core import Population
from skde.local_search.trust_region.step import RowLayout
from skde.numerics.coverage import to_centred
from skde.problem.identity import point_keys
from skde.space import Space

_MOST_KEPT, _LATEST = 200, 60  # results; the latest are kept however bad they are
_NEAR = 0.05  # in widths of the box: a search has covered what lies this near its start or end


class Start(NamedTuple):
    """A result from which a search can begin."""

    x: FloatArray
    outputs: FloatArray


class Corners:
    """Keeps the latest results in which every coordinate is discrete or on a bound.

    Only there can two searches ask for the very same point.
    """

    def __init__(self) -> None:
        self._rows: dict[bytes, FloatArray] = {}

    def add(self, space: Space, x: FloatArray, rows: FloatArray) -> None:
        """Take in results that have not failed."""
        if (own := _are_corners(space, x)).any():
            self._rows.update(zip(point_keys(space, x[own]), rows[own], strict=True))
            for key in list(self._rows)[:-_MOST_KEPT]:
                del self._rows[key]

    def outputs(self, space: Space, x: FloatArray) -> FloatArray | None:
        """Return the outputs at a point, if they are known."""
        if not (self._rows and _are_corners(space, x[None])[0]):
            return None
        return self._rows.get(point_keys(space, x[None])[0])


def _are_corners(space: Space, x: FloatArray) -> BoolArray:
    gaps = np.minimum(x - space.low, space.high - x)
    is_held = (gaps <= 1e-12 * (space.high - space.low)) | (space.levels > 0)
    return np.asarray(is_held.all(axis=1))


class Starts:
    """Keeps results from which no search has begun yet.

    Attributes
    ----------
    x, rows : ndarray
        Their points and outputs, in the order of arrival.
    """

    def __init__(self, n_dims: int, layout: RowLayout, width: int) -> None:
        self._layout, self.x, self.rows = layout, np.empty((0, n_dims)), np.empty((0, width))
        self._visited = np.empty((0, n_dims))

    def add(self, x: FloatArray, rows: FloatArray) -> None:
        """Take in results that have not failed."""
        self.x, self.rows = np.vstack([self.x, x]), np.vstack([self.rows, rows])
        if (n := len(self.x)) > _MOST_KEPT:
            kept = np.arange(n) >= n - _LATEST
            kept[self._order()[:_LATEST]] = True
            self._keep(kept)

    def _keep(self, kept: BoolArray) -> None:
        self.x, self.rows = self.x[kept], self.rows[kept]

    def _order(self) -> IntArray:
        return np.lexsort([self._layout.value(self.rows), self._layout.violation(self.rows)])

    def visit(self, x: FloatArray) -> None:
        """Note a point at which a search has begun or ended."""
        self._visited = np.vstack([self._visited[-_MOST_KEPT:], x])
        self._keep((x != self.x).any(axis=1))

    def best(self) -> Start | None:
        """Return the best result, if there is any."""
        return self._first(self._order())

    def best_elsewhere(self, population: Population) -> Start | None:
        """Return the best result in a place that no search has covered, if there is one."""
        order = self._order()
        if len(order) and len(self._visited):
            own, visited = (to_centred(population.space, x) for x in (self.x, self._visited))
            gaps = scipy.spatial.distance.cdist(*map(np.nan_to_num, (own, visited)), "chebyshev")
            order = order[gaps.min(axis=1)[order] > _NEAR]
        return self._first(order)

    def _first(self, order: IntArray) -> Start | None:
        return Start(self.x[order[0]], self.rows[order[0]]) if len(order) else None
