"""How much a point would add to the volume that a front dominates."""

import numpy as np

from skde._typing import FloatArray

_N_RAYS = 256
_NO_GAIN = -15.0  # below the logarithm of any gain that matters


class HypervolumeGain:
    """Estimates volumes along random rays from the reference point.

    Points are given as their distances below the reference point, so that more is better.
    """

    def __init__(self, front: FloatArray, rng: np.random.Generator) -> None:
        rays = np.abs(rng.standard_normal((front.shape[1], _N_RAYS))) + 1e-9
        self._inverse_rays = np.linalg.norm(rays, axis=0) / rays
        self._covered = self._reach(front).max(axis=0, initial=0)

    def _reach(self, points: FloatArray) -> FloatArray:
        """Return how far each ray runs inside each point's box."""
        reach = points[:, :1] * self._inverse_rays[0]
        for j in range(1, points.shape[1]):
            np.minimum(reach, points[:, j, None] * self._inverse_rays[j], out=reach)
        return reach

    def log_gain(self, points: FloatArray) -> FloatArray:
        """Return the logarithm of each gain. Points without one rank by their gap to the front."""
        reach, k = self._reach(points), points.shape[1]
        beyond = reach - self._covered
        rows, rays = np.nonzero(beyond > 0)
        top = max(reach.max(), 1e-300)  # so that no power overflows
        shells = (reach[rows, rays] / top) ** k - (self._covered[rays] / top) ** k
        gain = np.bincount(rows, shells, len(points))
        logarithm = np.log(np.maximum(gain, 1e-300)) + k * np.log(top)
        return np.where(
            gain > 0, np.maximum(logarithm, _NO_GAIN), _NO_GAIN + 10 * beyond.max(axis=1)
        )
