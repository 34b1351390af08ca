"""The slopes of many outputs at one point, from results that happen to lie around it.

Near results are spoilt by rounding, and far ones by curvature. So the regression is a generalized
one: its errors are a noise plus random quadratic and cubic terms, and the first two are equal at a
distance of 1. No noise level is assumed. Leaving out each result in turn shows the real accuracy.
"""

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray

_NEAREST, _FURTHEST = 1e-2, 1e2
_LAYERS = 4  # sets of points, each of which spans every direction
_TWIN = 0.3  # two points this close, relative to their distance, cannot check each other
_RIDGE = 1e-5


def useful_points(z: FloatArray) -> IntArray:
    """Return the few rows of steps `z` that say most about the slopes at 0."""
    n, lengths = z.shape[1], np.sqrt(np.einsum("ij,ij->i", z, z))
    pool = np.flatnonzero((lengths > _NEAREST) & (lengths < _FURTHEST))
    pool = pool[np.argsort(np.abs(np.log(lengths[pool])), kind="stable")[: 100 * (n + 1)]]
    chosen: list[int] = []
    while len(pool) and len(chosen) < _LAYERS * (n + 1):
        weighted = z[pool] / np.sqrt(1 + lengths[pool, None] ** 4)
        order = scipy.linalg.qr(weighted.T, mode="r", pivoting=True, check_finite=False)[1]
        layer = pool[order[:n]]
        twins = scipy.spatial.distance.cdist(z[layer], z[pool]) < _TWIN * lengths[layer, None]
        is_first = ~np.triu(twins[:, order[:n]], 1).any(axis=0)
        chosen += layer[is_first].tolist()
        pool = pool[~twins[is_first].any(axis=0)]
    return np.array(chosen, np.int64)


def are_twins(z: FloatArray, step: FloatArray) -> bool:
    """Whether any of the steps `z` would make this one redundant."""
    return bool((np.linalg.norm(z - step, axis=1) < _TWIN * np.linalg.norm(step)).any())


class SlopeFit:
    """Depends on the steps alone, of which the first is 0.

    `bend` is how large the cubic terms are beside the quadratic ones, at a distance of 1.

    Attributes
    ----------
    weights : ndarray of shape (n, k)
        They turn outputs into slopes.
    covariance : ndarray of shape (n, n)
        That of the slopes, for a noise of 1.
    is_checked : ndarray of shape (k,)
        Whether the other points can stand in for each.
    """

    def __init__(self, z: FloatArray, bend: float) -> None:
        (k, n), inner = z.shape, z @ z.T
        errors = inner**2 + bend**2 * inner**3 + np.diag(1 + 1e-8 * inner.diagonal() ** 3)
        scale = np.sqrt(errors.diagonal())
        root = np.linalg.cholesky(errors / scale / scale[:, None])
        whiten = scipy.linalg.solve_triangular(root, np.diag(1 / scale), lower=True)
        terms = whiten @ np.column_stack([np.ones(k), z])
        q, r = np.linalg.qr(np.vstack([terms, _RIDGE * np.eye(n + 1)[1:]]), "complete")
        inverse = np.linalg.inv(r[: n + 1])[1:]
        self.covariance = inverse @ inverse.T
        self.weights = inverse @ q[:k, : n + 1].T @ whiten
        # A second pass takes out what the ridge has shrunk.
        self.weights = self.weights + (np.eye(n) - self.weights @ z) @ self.weights
        spare = whiten.T @ q[:k, n + 1 :]
        self._z, self._precision = z, spare @ spare.T
        self.is_checked = self._precision.diagonal() > 1e-3 * np.square(whiten).sum(axis=0)

    def fit(self, changes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the slopes, a row for each output, and by how much the others miss each point.

        Without point i, the slopes would be less by ``outer(misses[i], weights[:, i])``.
        """
        slopes = self.weights @ changes
        own = self._precision.diagonal().clip(1e-300)[:, None]
        misses = self._precision @ (changes - self._z @ slopes) / own
        alone = own < 1e-9 * np.square(self.weights).sum(axis=0)[:, None]
        return slopes.T, np.where(alone, changes, misses)

    def noise(self, misses: FloatArray) -> float:
        """Return the size of the errors at a distance of 1, over all outputs."""
        return float(np.sqrt(np.mean(np.square(misses).sum(axis=1) * self._precision.diagonal())))
