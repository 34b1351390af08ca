"""Quadratic regression, which averages noise over many results."""

import math
from functools import cache

import numpy as np
import scipy

from skde._typing import FloatArray, IntArray

_MOST_CROSSED = 25  # dimensions, past which there are too many products of two
_OUTLIER = 2.4  # residuals, in deviations, at which a result's weight is halved
_TINY = 1e-300


def n_terms(n_dims: int) -> int:
    """Return the number of coefficients of the model with all terms."""
    return 1 + n_dims + len(_pairs(n_dims, n_dims <= _MOST_CROSSED)[0])


def is_crossed(n_rows: float, n_dims: int) -> bool:
    """Whether a model of so many rows has the products of two coordinates."""
    return n_dims <= _MOST_CROSSED and n_rows >= 1.1 * n_terms(n_dims)


class Quadratic:
    """A weighted least-squares fit of each column of `y`, with as many terms as its rows allow.

    The last `n_flags` columns of `z` only shift the values. With `robust`, outliers in the first
    column of `y` count for less.

    Attributes
    ----------
    unseen : ndarray
        For each row, the prediction of a fit without it.
    deviations : ndarray
        Each column's typical residual, at weight 1.
    """

    def __init__(
        self, z: FloatArray, y: FloatArray, weights: FloatArray, n_flags: int, robust: bool = False
    ) -> None:
        n, self.n_dims = len(z), z.shape[1] - n_flags
        squared = self.n_dims * (n >= 1.1 * (2 * self.n_dims + 1))
        self._i, self._j = _pairs(squared, is_crossed(n, self.n_dims))
        terms, offset, used = self._terms(z), y[0], weights
        y = y - offset
        for _ in range(3 if robust else 1):
            weighted = terms * used[:, None]
            gram = weighted.T @ weighted
            gram.flat[:: len(gram) + 1] += 1e-10 * gram.diagonal() + 1e-12 * gram[0, 0]
            self._root = scipy.linalg.lapack.dtrtri(
                scipy.linalg.lapack.dpotrf(gram, lower=1)[0], lower=1
            )[0]
            basis = weighted @ self._root.T
            self._coefficients = self._root.T @ (basis.T @ (used[:, None] * y))
            free = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), 1e-6)[:, None]
            residuals = y - terms @ self._coefficients
            sizes = np.abs(residuals) * weights[:, None] / np.sqrt(free)
            # Unlike the median, this mean is not 0 where most values coincide.
            self.deviations = 1.48 * np.sqrt(sizes).mean(axis=0) ** 2
            used = weights / np.hypot(1, sizes[:, 0] / (_OUTLIER * self.deviations[0] + _TINY))
        self.unseen = offset + y - residuals / free
        self._coefficients[0] += offset

    def _terms(self, z: FloatArray) -> FloatArray:
        return np.hstack([np.ones((len(z), 1)), z, z[:, self._i] * z[:, self._j]])

    def predict(self, z: FloatArray) -> FloatArray:
        """Return a row of values for each row of `z`."""
        return self._terms(z) @ self._coefficients

    def slopes(self) -> FloatArray:
        """Return each column's gradient at the origin, as a row."""
        return self._coefficients[1 : 1 + self.n_dims].T

    def curvatures(self) -> FloatArray:
        """Return each column's Hessian."""
        upper = np.zeros((self._coefficients.shape[1], self.n_dims, self.n_dims))
        upper[:, self._i, self._j] = self._coefficients[len(self._coefficients) - len(self._i) :].T
        return upper + upper.transpose(0, 2, 1)

    def uncertainty(self, z: FloatArray) -> float:
        """Return the standard error of the prediction at one point, in deviations."""
        return math.hypot(*(self._root @ self._terms(z[None])[0]))

    def slope_uncertainties(self, axes: FloatArray) -> FloatArray:
        """Return the standard error of the slope along each column of `axes`, in deviations."""
        return np.linalg.norm(self._root[:, 1 : 1 + self.n_dims] @ axes, axis=0)


def least_within(slope: FloatArray, curvature: FloatArray, radius: float) -> FloatArray:
    """Return about the lowest point of a quadratic within `radius` of the origin."""
    bends, axes = np.linalg.eigh(curvature)
    slope = slope @ axes
    steepness = math.hypot(*slope) / radius + _TINY
    shifts = steepness * np.append(1e-12, 2.0 ** np.arange(-20, 1))
    steps = -slope / (bends - min(bends[0], 0) + shifts[:, None])
    return axes @ steps[np.argmax(np.hypot.reduce(np.abs(steps), axis=1) <= 1.001 * radius)]


def rank_correlation(a: FloatArray, b: FloatArray) -> float:
    """Return Spearman's correlation, with ties ranked in their order."""
    u, v = (np.argsort(np.argsort(each)) - (len(each) - 1) / 2 for each in (a, b))
    return float(u @ v / (u @ u or 1.0))


@cache
def _pairs(n_dims: int, crossed: bool) -> tuple[IntArray, ...]:
    return np.triu_indices(n_dims) if crossed else (np.arange(n_dims),) * 2
