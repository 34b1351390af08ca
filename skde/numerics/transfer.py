"""Carries a model of an old objective over to a related one, and says whether that holds.

The new objective is taken to be the old one, shifted and rescaled, plus a smooth remainder. This is
space mapping (Bandler and others, 1994), with a Gaussian process for what the mapping misses.
Points are rows as `to_centred` makes them, and less is better.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import BoolArray, FloatArray
from skde.numerics.embedding import Embedding
from skde.numerics.gaussian_process import GaussianProcess, matern
from skde.numerics.response import ResponseModel

# Prior deviations: of the shift in widths of the box, of the scale's logarithm, and of the offset
# in spreads of the new values.
_SHIFT, _LOG_SCALE, _OFFSET = 0.08, 0.7, 3.0
_MOST_SHIFTED = 40  # dimensions, past which a shift cannot be told from a few results
# The sizes of remainder that are tried, in spreads of the new values, and the noise's share of it.
_REMAINDERS, _NOISE = (0.8, 0.25, 0.06, 0.01), 0.05
_LENGTH = 0.35  # of the remainder, in diagonals of the box
_KNEE = 0.5  # of the median gap to the best: larger gaps count by their logarithm
_STEP, _MOST_STEPS = 1e-4, 8


class OldObjective:
    """A model of the old results, of which the first is the best."""

    def __init__(
        self, points: FloatArray, values: FloatArray, categorical: BoolArray, free: BoolArray
    ) -> None:
        self.embed = Embedding(points, categorical)
        self.movable = np.flatnonzero(free & ~categorical)
        self.length = _LENGTH * math.sqrt(max(free.sum(), 1))
        self._origin = self.embed(points[:1])
        gaps = values - values[0]
        self._model = ResponseModel(self.embed(points) - self._origin, gaps[:, None])

    def gaps(self, points: FloatArray) -> FloatArray:
        """Return by how much each point is expected to miss the old best value."""
        return self._model.predict(self.embed(points) - self._origin)[:, 0]


class _Mapping(NamedTuple):
    """Fitted parameters, each in its prior deviations: offset, scale, and any shifts."""

    evidence: float
    theta: FloatArray
    remainder: float


class Transfer:
    """Predicts the new objective from the `old` one and a few of its own results.

    Attributes
    ----------
    evidence : float
        The logarithm of how much likelier the results are with the old objective than without.
    shift : ndarray
        How far the old objective has moved.
    best : float
        The best result, on the scale of the predictions.
    """

    def __init__(
        self, old: OldObjective, points: FloatArray, values: FloatArray, pending: FloatArray
    ) -> None:
        self._old, self._points, gaps = old, points, values - values.min()
        self._knee = _KNEE * float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
        self._unit = float(np.arcsinh(gaps / self._knee).std()) or 1.0
        self._y, self.best = np.arcsinh(gaps / self._knee) / self._unit, 0.0
        self._centre_priors(gaps, old.gaps(points))
        known = np.vstack([points, pending])
        self._z = old.embed(known)
        near = self._closeness(self._z) + _NOISE * np.eye(len(known))
        self._near = near[: len(points), : len(points)]
        self._whiten = np.linalg.inv(np.linalg.cholesky(self._near))
        self._mapping = mapping = max(self._mappings(), key=lambda each: round(each.evidence, 6))
        self.evidence = mapping.evidence - self._evidence_without()
        self.shift = self._shift_of(mapping.theta)
        # Linearized, the mapping's parameters are a further kernel of the process.
        mean, self._slopes = self._linearized(known, mapping.theta)
        misses = self._y - (mean - self._slopes @ mapping.theta)[: len(points)]
        covariance = self._slopes @ self._slopes.T + mapping.remainder**2 * near
        self._process = GaussianProcess(covariance, misses)

    def _centre_priors(self, gaps: FloatArray, old_gaps: FloatArray) -> None:
        """Expect the old scale, unless the values are clearly in other units."""
        ratio = float(np.ptp(gaps) / (np.ptp(old_gaps) or np.inf))
        self._scale = 1.0 if 0.2 < ratio < 5 or not ratio else ratio
        self._offset = -self._scale * float(old_gaps[gaps.argmin()])

    def _shift_of(self, theta: FloatArray) -> FloatArray:
        shift = np.zeros(self._points.shape[1])
        shift[self._old.movable[: len(theta) - 2]] = _SHIFT * theta[2:]
        return shift

    def _closeness(self, z: FloatArray) -> FloatArray:
        return matern(math.sqrt(5) / self._old.length * scipy.spatial.distance.cdist(z, self._z))

    def _gaps(self, old_gaps: FloatArray, theta: FloatArray) -> tuple[FloatArray, float]:
        """Return the mapped gaps in knees, and the scale."""
        scale = self._scale * math.exp(_LOG_SCALE * min(theta[1], 20.0)) / self._knee
        return scale * old_gaps + self._offset / self._knee + _OFFSET * theta[0], scale

    def _mapped(self, points: FloatArray, theta: FloatArray) -> FloatArray:
        gaps, _ = self._gaps(self._old.gaps(points - self._shift_of(theta)), theta)
        return np.arcsinh(gaps) / self._unit

    def _linearized(self, points: FloatArray, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mapped values, and a row of their slopes in `theta` for each."""
        moved = np.tile(points - self._shift_of(theta), (len(theta) - 1, 1, 1))
        for k, j in enumerate(self._old.movable[: len(theta) - 2], 1):
            moved[k, :, j] -= _STEP
        old_gaps = self._old.gaps(moved.reshape(-1, points.shape[1])).reshape(len(moved), -1)
        gaps, scale = self._gaps(old_gaps[0], theta)
        by_shift = (old_gaps[1:] - old_gaps[0]) * (scale * _SHIFT / _STEP)
        slopes = np.vstack(
            [np.full(len(gaps), _OFFSET), _LOG_SCALE * scale * old_gaps[0], by_shift]
        )
        return np.arcsinh(gaps) / self._unit, (slopes / (np.hypot(1, gaps) * self._unit)).T

    def _mappings(self) -> list[_Mapping]:
        """Fit a mapping with and without a shift, for each size of remainder from the largest."""
        n_movable, found = len(self._old.movable), []
        for n_shifts in {0, n_movable * (n_movable <= _MOST_SHIFTED)}:
            theta = np.zeros(2 + n_shifts)
            for remainder in _REMAINDERS:
                found.append(self._fit(theta, remainder))
                theta = found[-1].theta
                if len(found) > 1 and found[-1].evidence < found[-2].evidence - 10:
                    break
        return found

    def _fit(self, theta: FloatArray, remainder: float) -> _Mapping:
        """Take damped Gauss-Newton steps. The evidence is Laplace's approximation."""
        whiten, points = self._whiten / remainder, self._points

        def misfit(theta: FloatArray) -> float:
            misses = whiten @ (self._y - self._mapped(points, theta))
            return float(misses @ misses + theta @ theta)

        least = misfit(theta)
        for _ in range(_MOST_STEPS):
            mean, slopes = self._linearized(points, theta)
            slopes = whiten @ slopes
            curvature = slopes.T @ slopes + np.eye(len(theta))
            step = np.linalg.lstsq(curvature, slopes.T @ whiten @ (self._y - mean) - theta, None)[0]
            tried = ((misfit(theta + t * step), t) for t in (1.0, 0.4, 0.1))
            lower, t = next((each for each in tried if each[0] < least), (least, 0.0))
            theta, least, gain = theta + t * step, lower, least - lower
            if gain < 0.05:
                break
        spread = np.linalg.slogdet(curvature)[1] - 2 * np.log(whiten.diagonal()).sum()
        return _Mapping(-0.5 * float(least + spread), theta, remainder)

    def _evidence_without(self) -> float:
        """Return the evidence of a process that has a free offset, and no old objective."""
        covariance = self._near + _OFFSET**2
        misfit = self._y @ np.linalg.solve(covariance, self._y)
        return -0.5 * float(misfit + np.linalg.slogdet(covariance)[1])

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return means and deviations. Pending points count as observed at their means."""
        theta, variance = self._mapping.theta, self._mapping.remainder**2
        mean, slopes = self._linearized(points, theta)
        across = slopes @ self._slopes.T + variance * self._closeness(self._old.embed(points))
        miss, left = self._process.condition(across, (slopes * slopes).sum(axis=1) + variance)
        return mean - slopes @ theta + miss, np.sqrt(left)
