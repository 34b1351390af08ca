"""The means behind a few noisy values, with errors that allow for not knowing the noise."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray
from skde.numerics.gaussian_process import GaussianProcess, MaternProcess, matern, tune

# Expected before any value: a share of the cube's diagonal, and of the signal's variance.
_LENGTH_SCALE, _LOG_NOISE = 0.25, -2.5
_STRETCHES = np.array([0.3, 0.55, 1, 1.8, 3.2])  # of the tuned length scales
_UNLIKELY = 7.0  # a process is left out if its log likelihood lies this far below the best
_NOISES = np.logspace(-6, 2, 17)  # as shares of the signal's variance
_LEVEL = 4.0  # the variance of the mean level, likewise
_LINEAR = 2.0  # median gaps above the least value, beyond which values are drawn in


class Smoothed(NamedTuple):
    """Means, their standard errors, and the noise's standard deviation there."""

    mean: FloatArray
    error: FloatArray
    noise: FloatArray


class Smoother:
    """Averages Gaussian processes with many length scales and noises, by how well each fits.

    One tuned process would be too sure of itself on a few dozen values. `z` and `owner` are as for
    `MaternProcess`. With `low_matters`, values far above the least count on a logarithmic scale.
    """

    def __init__(self, z: FloatArray, owner: IntArray, y: FloatArray, low_matters: bool) -> None:
        self._origin = float(np.quantile(y, 0.1) if low_matters else np.median(y))
        gaps = np.abs(y - self._origin)
        self._unit = _LINEAR * float(np.median(gaps) or gaps.max() or 1.0)
        y = np.arcsinh((y - self._origin) / self._unit)
        self._centre, self._spread = y.mean(), y.std()
        y, n = (y - self._centre) / (self._spread or 1.0), len(y)
        n_free = max(len(set(owner[np.ptp(z, axis=0) > 0].tolist())), 1)
        scales = np.full(owner.max() + 1, np.log(_LENGTH_SCALE * np.sqrt(n_free)))
        theta = prior = np.append(scales, _LOG_NOISE)
        for _ in range(2):
            theta = tune(partial(MaternProcess, z, y, owner), theta, prior)
        self._scale = np.sqrt(5) * np.exp(-theta[owner])
        self._z = z * self._scale
        every = [
            (k, noise, GaussianProcess(covariance + noise * np.eye(n), y))
            for k, covariance in enumerate(self._covariances(z))
            for noise in _NOISES
        ]
        costs = np.array([each.misfit() + np.log(_STRETCHES[k]) ** 2 / 2 for k, _, each in every])
        likely = np.flatnonzero(costs < costs.min() + _UNLIKELY)
        self._processes = [every[i] for i in likely]
        self._weights = scipy.special.softmax(-costs[likely])
        self._unbiased = n / max(n - 2, 1)

    def _covariances(self, z: FloatArray) -> FloatArray:
        distances = scipy.spatial.distance.cdist(z * self._scale, self._z)
        return matern(distances / _STRETCHES[:, None, None]) + _LEVEL

    def at(self, z: FloatArray) -> Smoothed:
        """Return what is believed of the rows of `z`."""
        across, weights, processes = self._covariances(z), self._weights, self._processes
        found = [each.condition(across[k], 1 + _LEVEL) for k, _, each in processes]
        means, left = np.transpose(found, (1, 0, 2))
        variances = self._unbiased * np.array([each.variance for *_, each in processes])
        mean = weights @ means
        error = np.sqrt(weights @ (variances[:, None] * left + (means - mean) ** 2))
        noise = np.sqrt(weights @ (variances * [share for _, share, _ in processes]))
        level = self._centre + self._spread * mean
        slope = self._unit * np.cosh(level) * self._spread
        return Smoothed(self._origin + self._unit * np.sinh(level), slope * error, slope * noise)
