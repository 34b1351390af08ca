"""Models of several outputs at once, each by the kernel and the scale that explain it best.

A simulator's outputs are often nearly linear or quadratic, and a Gaussian process with such a trend
finds their zeros far more exactly than one without.
"""

import numpy as np
import scipy

from skde._typing import FloatArray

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


class Responses:
    """Predicts the columns of `y` from the rows of `z`, most exactly near the origin.

    Attributes
    ----------
    spread : float
        The typical distance of the known points from the origin.
    """

    def __init__(self, z: FloatArray, y: FloatArray) -> None:
        self.spread = float(np.sqrt((z * z).sum(axis=1).mean())) or 1.0
        self._z, n, m = z / self.spread, *y.shape
        self._unit = np.maximum(np.median(np.abs(y), axis=0), 1e-9 * np.abs(y).max(axis=0)) + 1e-300
        # Each output competes with a version whose large values are drawn in.
        y = y / self._unit
        both = np.hstack([y, np.arcsinh(y)])
        stretch = np.append(np.zeros(m), 0.5 * np.log1p(y * y).sum(axis=0))
        middle = np.median(both, axis=0)
        terms = self._terms(self._z)
        covariances = 1 + np.tensordot(_KERNELS[:, :-1], terms, 1)
        costs, self._roots = np.full((len(_KERNELS), 2 * m), np.inf), {}
        whites = np.zeros((len(_KERNELS), n, 2 * m))
        for k, covariance in enumerate(covariances):
            covariance.flat[:: n + 1] += _KERNELS[k, -1] * covariance.diagonal().max()
            factor, singular = scipy.linalg.lapack.dpotrf(covariance, lower=1)
            if not singular:
                self._roots[k] = scipy.linalg.lapack.dtrtri(factor, lower=1)[0]
                whites[k] = self._roots[k] @ (both - middle)
                misfit = np.log((whites[k] ** 2).sum(axis=0) + 1e-300)
                costs[k] = 0.5 * n * misfit + np.log(factor.diagonal()).sum() + stretch
        self._kernel, drawn_in = np.divmod(costs.reshape(-1, m).round(6).argmin(axis=0), 2)
        columns = np.arange(m) + m * drawn_in
        white = whites[self._kernel, :, columns]
        self._drawn_in, self._middle = drawn_in == 1, middle[columns]
        self._variance = (white * white).mean(axis=1)
        weights = np.array([w @ self._roots[k] for k, w in zip(self._kernel, white, strict=True)])
        self._offset = self._middle + weights.sum(axis=1)
        self._weights = _KERNELS[self._kernel, :-1].T[:, None, :] * weights.T

    def _terms(self, z: FloatArray) -> FloatArray:
        known = self._z
        linear = z @ known.T
        squares = (z * z).sum(axis=1)[:, None] + (known * known).sum(axis=1) - 2 * linear
        r = np.multiply.outer([_SMOOTH, _ROUGH], np.sqrt(np.abs(squares)))
        matern = (1 + r * (1 + r / 3)) * np.exp(-r)
        return np.array([linear, (z * z) @ (known * known).T, linear * linear, *matern])

    def predict(self, z: FloatArray) -> FloatArray:
        """Return a row of expected outputs for each point."""
        y = self._offset + (self._terms(z / self.spread) @ self._weights).sum(axis=0)
        return self._unit * np.where(self._drawn_in, np.sinh(y.clip(-40, 40)), y)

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
            explained = (1 + np.tensordot(weights, terms, 1)) @ self._roots[k].T
            left = 1 + weights @ own - (explained * explained).sum(axis=1)
            variance[:, self._kernel == k] = np.maximum(left, noise)[:, None]
        limits = limits / self._unit
        limits = np.where(self._drawn_in, np.arcsinh(limits), limits)[:, None]
        scores = (limits - mean) / np.sqrt(variance * self._variance + 1e-300)
        return scipy.special.log_ndtr(scores.clip(-1e6, 1e6))


def uncensored(z: FloatArray, constraints: FloatArray) -> FloatArray:
    """Guess what lies below 0 in constraints that report 0 wherever they are met."""
    constraints = constraints.copy()
    censored = (constraints.min(axis=0) == 0) & (constraints.max(axis=0) > 0)
    for j in np.flatnonzero(censored)[:_MOST_CENSORED]:
        met = constraints[:, j] == 0
        guess = Responses(z[~met], constraints[~met, j, None]).predict(z[met])[:, 0]
        constraints[met, j] = -np.abs(guess)
    return constraints
