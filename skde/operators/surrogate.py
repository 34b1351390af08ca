"""A Gaussian process with a Matérn-5/2 kernel, for points with ordered and unordered coordinates.

Equation numbers are those of Rasmussen and Williams (2006).
"""

import math

import numpy as np
from scipy.linalg import lapack

from skde._typing import BoolArray, FloatArray

_STEPS = 15


class GaussianProcess:
    """Models standardised values. `theta` holds the logarithms of length scales and noise."""

    def __init__(self, categorical: BoolArray) -> None:
        self.categorical = categorical
        n_dims = len(categorical)
        self.prior = np.append(np.full(n_dims, math.log(0.3 * math.sqrt(n_dims))), -6.0)
        self.precision = np.append(np.ones(n_dims), 0.25)
        self.theta = self.prior.copy()

    def distances(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return squared distances in length scales: Hamming's on unordered coordinates."""
        scale = np.exp(-self.theta[:-1])
        u, v = a * (scale * ~self.categorical), b * (scale * ~self.categorical)
        r2 = (u * u).sum(axis=1)[:, None] + (v * v).sum(axis=1) - 2 * u @ v.T
        for j in np.flatnonzero(self.categorical):
            r2 += scale[j] ** 2 * (a[:, j, None] != b[:, j])
        return np.maximum(r2, 0)

    def kernel(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Return the covariances of two sets of points, eq. 4.17."""
        r = np.sqrt(5 * self.distances(a, b))
        return (1 + r + r * r / 3) * np.exp(-r)

    def _inverse_factor(self, x: FloatArray) -> FloatArray:
        covariance = self.kernel(x, x) + (math.exp(self.theta[-1]) + 1e-8) * np.eye(len(x))
        return lapack.dtrtri(lapack.dpotrf(covariance, lower=1)[0], lower=1)[0]

    def tune(self, x: FloatArray, y: FloatArray) -> None:
        """Climb the posterior of `theta` (eq. 5.9) by steps that follow the gradient's signs."""
        step, last = np.full(len(self.theta), 0.2), np.zeros(len(self.theta))
        for _ in range(_STEPS):
            root = self._inverse_factor(x)
            inverse = root.T @ root
            alpha = inverse @ y
            outer = np.outer(alpha, alpha) - inverse
            r = np.sqrt(5 * self.distances(x, x))
            slope = outer * (1 + r) * np.exp(-r) * (5 / 6)
            sums = 2 * (slope.sum(axis=1) @ (x * x) - ((slope @ x) * x).sum(axis=0))
            for j in np.flatnonzero(self.categorical):
                sums[j] = slope[x[:, j, None] != x[:, j]].sum()
            noise = 0.5 * math.exp(self.theta[-1]) * np.trace(outer)
            gradient = np.append(sums * np.exp(-2 * self.theta[:-1]), noise)
            sign = np.sign((gradient - self.precision * (self.theta - self.prior)).round(4))
            step *= np.where(sign * last < 0, 0.5, 1.2)
            self.theta = np.clip(self.theta + sign * step, self.prior - 6, self.prior + 6)
            last = sign

    def predict(
        self, x: FloatArray, y: FloatArray, candidates: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return means and standard deviations, eq. 2.25 and 2.26.

        Rows of `x` past the end of `y` count as observed at their predicted mean.
        """
        root, n = self._inverse_factor(x), len(y)
        v = self.kernel(candidates, x) @ root.T
        variance = 1 - (v * v).sum(axis=1)
        return v[:, :n] @ (root[:n, :n] @ y), np.sqrt(np.maximum(variance, 1e-12))
