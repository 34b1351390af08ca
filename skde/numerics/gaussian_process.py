"""A Gaussian process with a Matérn-5/2 kernel and a length scale per dimension.

Equation numbers are those of Rasmussen and Williams (2006).
"""

import math

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray

_LOG_NOISE, _LOG_NOISE_DEVIATION = -7.0, 2.0  # the prior of the noise's share of the variance
_JITTER = 1e-7
_STEPS, _FIRST_STEP = 6, 0.2
_PRIOR_RESULTS = 2  # the signal's variance is drawn towards 1 as if by this many results


def prior_for(length_scales: FloatArray) -> FloatArray:
    """Return the most likely `theta`: the logarithms of the length scales, then of the noise."""
    return np.append(np.log(length_scales), _LOG_NOISE)


class GaussianProcess:
    """The posterior of a process with mean zero, given values `y` at the first rows of `z`.

    Further rows of `z` count as observed at their predicted mean. Column j of `z` has the length
    scale ``exp(theta[owner[j]])``. `extra_noise` is further noise for each row, in variances.
    """

    def __init__(
        self,
        z: FloatArray,
        y: FloatArray,
        owner: IntArray,
        theta: FloatArray,
        extra_noise: FloatArray | float = 0.0,
    ) -> None:
        self._scale = math.sqrt(5) * np.exp(-theta[owner])
        self._z = z * self._scale
        self._squares = np.einsum("ij,ij->i", self._z, self._z)
        self._r = self._distances(z)
        covariance = _matern(self._r)
        noise = math.exp(theta[-1])
        # Rounding in the distances grows with the squares.
        covariance.flat[:: len(z) + 1] += noise + extra_noise + _JITTER + 1e-13 * self._squares
        factor = scipy.linalg.lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)[0]
        self._root = scipy.linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self._white = self._root[: len(y), : len(y)] @ y
        self.variance = (self._white @ self._white + _PRIOR_RESULTS) / (len(y) + _PRIOR_RESULTS)
        self._weights = self._white @ self._root[: len(y), : len(y)]
        self._owner, self._theta = owner, theta

    def _distances(self, z: FloatArray) -> FloatArray:
        z = z * self._scale
        r = (-2 * z) @ self._z.T
        r += np.einsum("ij,ij->i", z, z)[:, None]
        r += self._squares
        return np.sqrt(np.abs(r, out=r), out=r)

    def means(self) -> FloatArray:
        """Return the predicted values at the rows of `z`."""
        return _matern(self._r[:, : len(self._weights)]) @ self._weights

    def predict(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return means and standard deviations, eq. 2.25 and 2.26."""
        v = _matern(self._distances(z)) @ self._root.T
        share = np.maximum(1 - np.einsum("ij,ij->i", v, v), 1e-12)
        return v[:, : len(self._white)] @ self._white, np.sqrt(self.variance * share)

    def gradient(self) -> FloatArray:
        """Return the log likelihood's gradient in `theta`, eq. 5.9. Each row needs its value."""
        z, r, weights = self._z, self._r, self._weights
        outer = np.outer(weights, weights / self.variance) - self._root.T @ self._root
        slope = outer * (1 + r) * np.exp(-r)
        columns = (slope.sum(axis=1) @ (z * z) - np.einsum("ij,ij->j", slope @ z, z)) / 3
        gradient = np.bincount(self._owner, columns, len(self._theta)).astype(float)
        gradient[-1] = 0.5 * math.exp(self._theta[-1]) * np.trace(outer)
        return gradient


def _matern(r: FloatArray) -> FloatArray:
    """Eq. 4.17, for distances that include the factor of root five."""
    k = r * (1 / 3)
    k += 1
    k *= r
    k += 1
    k *= np.exp(-r)
    return k


def tune(
    z: FloatArray,
    y: FloatArray,
    owner: IntArray,
    theta: FloatArray,
    prior: FloatArray,
    extra_noise: FloatArray | float = 0.0,
) -> FloatArray:
    """Move `theta` up its posterior, under normal priors centred on `prior`.

    Steps follow the gradient's signs alone (Rprop), so a fixed few suffice and none can diverge.
    """
    precision = np.append(np.ones(len(theta) - 1), _LOG_NOISE_DEVIATION**-2)
    step, last = np.full(len(theta), _FIRST_STEP), np.zeros(len(theta))
    for _ in range(_STEPS):
        gradient = GaussianProcess(z, y, owner, theta, extra_noise).gradient() - precision * (
            theta - prior
        )
        sign = np.sign(gradient.round(4))
        step *= np.where(sign * last < 0, 0.5, 1.2)
        theta, last = theta + sign * step, sign
    return theta
