"""Models of several outputs at once, each by the kernel and the scale that explain it best.

A simulator's outputs are often nearly linear or quadratic, and a Gaussian process with such a trend
finds their zeros far more exactly than one without.
"""

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.numerics.gaussian_process import GaussianProcess, matern

# A row for each kernel, with the weights of its terms: linear, squares of single coordinates, all
# products, a smooth remainder, a rough remainder, and noise.
_KERNELS = np.array(
    [
        [1, 0, 0, 0, 0, 1e-12],
        [1, 1, 1e-5, 1e-5, 0, 1e-12],
        [1, 1, 1, 1e-5, 0, 1e-12],
        [1, 0.1, 0.1, 1, 0, 1e-11],
        [1, 0.1, 0.1, 1, 0, 1e-6],
        [1, 0.1, 0.1, 0, 1, 1e-6],
        [1, 0.3, 0.1, 0, 0.3, 1e-2],
    ]
)
_SMOOTH, _ROUGH = 1.0, 3.0  # inverse length scales, for points at a mean distance of 1
_MOST_CENSORED = 8


class ResponseModel:
    """Predicts the columns of `y` from the rows of `z`, most exactly near the origin.

    Attributes
    ----------
    spread : float
        The typical distance of the known points from the origin.
    unit : ndarray
        The typical size of each output.
    """

    def __init__(self, z: FloatArray, y: FloatArray) -> None:
        self.spread = float(np.sqrt((z * z).sum(axis=1).mean())) or 1.0
        self._z, n, m = z / self.spread, *y.shape
        self.unit = np.maximum(np.median(np.abs(y), axis=0), 1e-9 * np.abs(y).max(axis=0)) + 1e-300
        # Each output is also fitted on a compressed scale, and the likelier fit is used.
        y = y / self.unit
        both = np.hstack([y, np.arcsinh(y)])
        stretch = np.append(np.zeros(m), 0.5 * np.log1p(y * y).sum(axis=0))
        middle = np.median(both, axis=0)
        self._processes, costs = [], np.full((len(_KERNELS), 2 * m), np.inf)
        for k, covariance in enumerate(1 + np.tensordot(_KERNELS[:, :-1], self._terms(self._z), 1)):
            covariance.flat[:: n + 1] += _KERNELS[k, -1] * covariance.diagonal().max()
            self._processes.append(process := GaussianProcess(covariance, both - middle))
            costs[k] = np.inf if process.singular else process.misfit() + stretch
        self._kernel, compressed = np.divmod(costs.reshape(-1, m).round(6).argmin(axis=0), 2)
        self._compressed, columns = compressed == 1, np.arange(m) + m * compressed
        weights = np.array([each.weights for each in self._processes])[self._kernel, :, columns]
        self._variance = np.array([each.variance for each in self._processes])[
            self._kernel, columns
        ]
        self._offset = middle[columns] + weights.sum(axis=1)
        self._weights = _KERNELS[self._kernel, :-1].T[:, None, :] * weights.T

    def _terms(self, z: FloatArray) -> FloatArray:
        known = self._z
        linear = z @ known.T
        squares = (z * z).sum(axis=1)[:, None] + (known * known).sum(axis=1) - 2 * linear
        r = np.multiply.outer([_SMOOTH, _ROUGH], np.sqrt(np.abs(squares)))
        return np.array([linear, (z * z) @ (known * known).T, linear * linear, *matern(r)])

    def predict(self, z: FloatArray) -> FloatArray:
        """Return a row of expected outputs for each point."""
        y = self._offset + (self._terms(z / self.spread) @ self._weights).sum(axis=0)
        return self.unit * np.where(self._compressed, np.sinh(y.clip(-40, 40)), y)

    def log_chance(self, z: FloatArray, limits: FloatArray) -> FloatArray:
        """Return the logarithm of each output's chance to be below `limits`, of shape (k, m).

        The result has the shape (k, points, m).
        """
        z = z / self.spread
        terms, squares = self._terms(z), (z * z).sum(axis=1)
        mean = self._offset + (terms @ self._weights).sum(axis=0)
        own = np.array([squares, (z**4).sum(axis=1), squares**2, *np.ones((2, len(z)))])
        variance = np.empty_like(mean)
        for k in np.unique(self._kernel):
            weights, noise = _KERNELS[k, :-1], _KERNELS[k, -1]
            across = 1 + np.tensordot(weights, terms, 1)
            left = self._processes[k].condition(across, 1 + weights @ own)[1]
            variance[:, self._kernel == k] = np.maximum(left, noise)[:, None]
        limits = limits / self.unit
        limits = np.where(self._compressed, np.arcsinh(limits), limits)[:, None]
        scores = (limits - mean) / np.sqrt(variance * self._variance + 1e-300)
        return scipy.special.log_ndtr(scores.clip(-1e6, 1e6))


def uncensored(z: FloatArray, constraints: FloatArray) -> FloatArray:
    """Guess what lies below 0 in constraints that report 0 wherever they are met."""
    constraints = constraints.copy()
    censored = (constraints.min(axis=0) == 0) & (constraints.max(axis=0) > 0)
    for j in np.flatnonzero(censored)[:_MOST_CENSORED]:
        met = constraints[:, j] == 0
        guess = ResponseModel(z[~met], constraints[~met, j, None]).predict(z[met])[:, 0]
        constraints[met, j] = -np.abs(guess)
    return constraints
