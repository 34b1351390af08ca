"""Brings points into the part of the unit cube that linear constraints leave.

A point outside is mirrored in the constraint that it breaks most, again and again: the relaxation
method of Motzkin and Schoenberg (1954). For ordered parameters that sorts them. Unlike a
projection, it does not pile points up on the boundary.
"""

import numpy as np

from skde._typing import FloatArray, IntArray

_THIN = 1e-3  # two opposite constraints this close together are one equality
_MARGIN = 1e-12  # how far inside a constraint a point must be, so that rounding leaves it there
# Moves per dimension. The first kind mirror a point, or put it on the boundary. The later ones go
# halfway between, which ends the bouncing or the creeping in a narrow corner.
_PURE_MOVES, _MOST_MOVES = 5, 20


class Polytope:
    """The points z of the unit cube with ``rows @ z <= limits``.

    A coordinate whose entry in `levels` is above 0 stands for the middle of one of that many cells.

    Attributes
    ----------
    dependent : list of int
        For each equality, a continuous coordinate that follows from the others, if there is one.
    """

    def __init__(self, rows: FloatArray, limits: FloatArray, levels: IntArray) -> None:
        lengths, n = np.linalg.norm(rows, axis=1), rows.shape[1]
        rows, limits = rows / lengths[:, None], limits / lengths
        facing = (rows @ rows.T < -1 + 1e-9) & (limits[:, None] + limits < _THIN)
        first, second = np.nonzero(np.triu(facing))
        self._planes, self._heights = rows[first], (limits[first] - limits[second]) / 2
        self._inverse = np.linalg.pinv(self._planes, 1e-7)
        loose = ~facing.any(axis=1)
        rows = np.vstack([rows[loose], -np.eye(n), np.eye(n)])
        limits = np.concatenate([limits[loose], np.zeros(n), np.ones(n)])
        # A point moves within the planes of the equalities.
        normals = rows - rows @ self._inverse @ self._planes
        lengths = np.linalg.norm(normals, axis=1)
        kept = lengths > 1e-7
        self._normals = normals[kept] / lengths[kept, None]
        self._rows, self._limits = rows[kept] / lengths[kept, None], limits[kept] / lengths[kept]
        self._levels, self._makeups = levels, self._rounding_makeups(levels)
        self.dependent: list[int] = []
        left = self._planes * (levels == 0)
        while len(self.dependent) < n - 1 and (sizes := np.linalg.norm(left, axis=0)).max() > 1e-7:
            self.dependent.append(j := int(sizes.argmax()))
            left = left - np.outer(left[:, j], left[:, j] @ left) / sizes[j] ** 2
        self._solver = np.linalg.pinv(self._planes[:, self.dependent], 1e-7)

    def _rounding_makeups(self, levels: IntArray) -> dict[int, FloatArray]:
        """For each discrete coordinate, how those not yet rounded make up for its rounding."""
        makeups, planes = {}, self._planes.copy()
        for j in np.flatnonzero((levels > 0) & planes.any(axis=0)).tolist():
            own = planes[:, j].copy()
            planes[:, j] = 0
            makeups[j] = -np.linalg.pinv(planes, 1e-7) @ own
        return makeups

    def move_in(self, z: FloatArray, mirror: bool, solve: bool) -> FloatArray:
        """Return the rows of `z` moved inside. A few may be left outside, so check them.

        Without `mirror` they stop at the boundary. With `solve`, the `dependent` coordinates alone
        move to meet the equalities.
        """
        z, n = z.copy(), z.shape[1]
        if solve:
            z[:, self.dependent] -= (z @ self._planes.T - self._heights) @ self._solver.T
        z -= (z @ self._planes.T - self._heights) @ self._inverse.T
        outside, moving = np.arange(len(z)), z
        for k in range(_MOST_MOVES * n * bool(len(self._rows))):
            excess = moving @ self._rows.T - self._limits
            worst, depth = excess.argmax(axis=1), excess.max(axis=1)
            if not (breaks := depth > 0).all():
                z[outside] = moving
                outside, moving, worst, depth = (a[breaks] for a in (outside, moving, worst, depth))
                if not len(outside):
                    break
            moves = (1.5 if k >= _PURE_MOVES * n else 2.0 if mirror else 1.0) * depth + _MARGIN
            moving = moving - moves[:, None] * self._normals[worst]
        z[outside] = moving
        for j, makeup in self._makeups.items():
            cells = self._levels[j]
            rounded = (np.floor(z[:, j] * cells).clip(0, cells - 1) + 0.5) / cells
            z += np.outer(rounded - z[:, j], makeup)
            z[:, j] = rounded
        return z.clip(0, 1)
