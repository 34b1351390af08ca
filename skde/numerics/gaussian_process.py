"""Gaussian processes. Equation numbers are those of Rasmussen and Williams (2006)."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray

_LOG_NOISE, _LOG_NOISE_DEVIATION = -7.0, 2.0  # the prior of the noise's share of the variance
_JITTER = 1e-7
_STEPS, _FIRST_STEP = 6, 0.2
_PRIOR_RESULTS = 2  # the signal's variance is drawn towards 1 as if by this many results


class GaussianProcess:
    """The posterior of a process with mean zero, given each column of `y` at the first points.

    Further points count as observed at their predicted mean. `covariance` includes the noise, and
    is overwritten. It holds up to a factor, `variance`, which is estimated for each column and
    drawn towards 1 as if by `n_prior` results. If it is `singular`, nothing else has a meaning.
    """

    def __init__(self, covariance: FloatArray, y: FloatArray, n_prior: float = 0) -> None:
        factor, self.singular = scipy.linalg.lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        self._root = scipy.linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        self._white = self._root[: len(y), : len(y)] @ y
        self.weights = (self._white.T @ self._root[: len(y), : len(y)]).T
        self.variance = ((self._white**2).sum(axis=0) + n_prior) / (len(y) + n_prior)

    def misfit(self) -> FloatArray:
        """Return each column's negative log likelihood, less a constant: eq. 2.30."""
        n = len(self._white)
        return 0.5 * n * np.log(self.variance + 1e-300) - np.log(self._root.diagonal()[:n]).sum()

    def condition(self, across: FloatArray, own: FloatArray | float) -> tuple[FloatArray, ...]:
        """Return the means at new points, and their variances in units of `variance`.

        `across` holds their covariances with the known points, and `own` their prior variances.
        These are eqs. 2.25 and 2.26.
        """
        v = across @ self._root.T
        left = np.maximum(own - np.einsum("ij,ij->i", v, v), 1e-12)
        return v[:, : len(self._white)] @ self._white, left


def prior_for(length_scales: FloatArray) -> FloatArray:
    """Return the most likely `theta`: the logarithms of the length scales, then of the noise."""
    return np.append(np.log(length_scales), _LOG_NOISE)


class MaternProcess(GaussianProcess):
    """A process on the rows of `z`, whose column j has the length scale ``exp(theta[owner[j]])``.

    `extra_noise` is further noise for each row, in units of `variance`.
    """

    def __init__(
        self, z: FloatArray, y: FloatArray, owner: IntArray, theta: FloatArray,
        extra_noise: FloatArray | float = 0.0,
    ) -> None:  # fmt: skip
        self._owner, self._theta, self._scale = owner, theta, math.sqrt(5) * np.exp(-theta[owner])
        self._z = z * self._scale
        self._squares = np.einsum("ij,ij->i", self._z, self._z)
        self._r = self._distances(z)
        covariance, noise = matern(self._r), math.exp(theta[-1])
        # Rounding in the distances grows with the squares.
        covariance.flat[:: len(z) + 1] += noise + extra_noise + _JITTER + 1e-13 * self._squares
        super().__init__(covariance, y, _PRIOR_RESULTS)

    def _distances(self, z: FloatArray) -> FloatArray:
        z = z * self._scale
        r = (-2 * z) @ self._z.T
        r += np.einsum("ij,ij->i", z, z)[:, None]
        r += self._squares
        return np.sqrt(np.abs(r, out=r), out=r)

    def means(self) -> FloatArray:
        """Return the predicted values at the rows of `z`."""
        return matern(self._r[:, : len(self.weights)]) @ self.weights

    def predict(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return means and standard deviations."""
        mean, left = self.condition(matern(self._distances(z)), 1.0)
        return mean, np.sqrt(self.variance * left)

    def gradient(self) -> FloatArray:
        """Return the log likelihood's gradient in `theta`, eq. 5.9. Each row needs its value."""
        z, r, weights = self._z, self._r, self.weights
        outer = np.outer(weights, weights / self.variance) - self._root.T @ self._root
        slope = outer * (1 + r) * np.exp(-r)
        columns = (slope.sum(axis=1) @ (z * z) - np.einsum("ij,ij->j", slope @ z, z)) / 3
        gradient = np.bincount(self._owner, columns, len(self._theta)).astype(float)
        gradient[-1] = 0.5 * math.exp(self._theta[-1]) * np.trace(outer)
        return gradient


def matern(r: FloatArray) -> FloatArray:
    """Return the Matérn-5/2 kernel, eq. 4.17, of distances that include the factor of root five."""
    k = r * (1 / 3)
    k += 1
    k *= r
    k += 1
    k *= np.exp(-r)
    return k


def tune(
    process: Callable[[FloatArray], MaternProcess], theta: FloatArray, prior: FloatArray
) -> FloatArray:
    """Return a more probable `theta` for a `process`, under normal priors centred on `prior`.

    Steps follow the gradient's signs alone (Rprop), so a fixed few suffice and none can diverge.
    """
    precision = np.append(np.ones(len(theta) - 1), _LOG_NOISE_DEVIATION**-2)
    step, last = np.full(len(theta), _FIRST_STEP), np.zeros(len(theta))
    for _ in range(_STEPS):
        sign = np.sign((process(theta).gradient() - precision * (theta - prior)).round(4))
        step *= np.where(sign * last < 0, 0.5, 1.2)
        theta, last = theta + sign * step, sign
    return theta
