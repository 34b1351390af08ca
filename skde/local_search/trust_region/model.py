"""Polynomial models of every output around one point, from results that lie anywhere.

Coordinates are steps from that point, in which the trust region is the unit ball. The slopes are
free. The terms of degree 2 to 4 are the least that explain the results, which extends the models
of least Frobenius norm (Powell, 2004). A result counts for less the further away it lies, so none
has to be dropped to keep the system solvable.
"""

from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import FloatArray

_UNKNOWN = 1e-8  # the precision of a slope along which nothing has been tried
_UNMODELLED = 0.01  # the weight of the terms past degree 4
_REACHES, _NOISES = (1.0, 1e3), (1e-6, 1e-2)


class Smoothness(NamedTuple):
    """What a model assumes of the outputs.

    Attributes
    ----------
    reach : float
        The distance at which terms of degree 3 are as large as those of degree 2.
    noise : float
        The variance of an output, in units of that of the terms of degree 2 at a distance of 1.
    """

    reach: float = 5.0
    noise: float = 0.0

    def varied(self, turn: int) -> "Smoothness":
        """Return less reach, more reach, more noise or less noise, for a `turn` from 0 to 3."""
        reach, noise = self
        if turn < 2:
            reach = min(max(reach * (2.0 if turn else 0.5), _REACHES[0]), _REACHES[1])
        elif turn == 2:
            noise = min(max(30 * noise, _NOISES[0]), _NOISES[1])
        else:
            noise = noise / 30 * (noise > _NOISES[0])
        return Smoothness(reach, noise)


class LocalModel:
    """Fits the `changes` of some outputs, a row for each of the `steps`.

    `distrust` is the variance of each row, relative to that of its terms above degree 1. `forms`
    are symmetric matrices, of which the curvature is likely to hold more than of others.

    Attributes
    ----------
    slopes : ndarray of shape (n, outputs)
    doubt : ndarray of shape (n, n)
        The covariance of each output's slopes: the identity after a unit step along each axis.
    """

    def __init__(
        self, steps: FloatArray, changes: FloatArray, smoothness: Smoothness,
        distrust: FloatArray, forms: FloatArray,
    ) -> None:  # fmt: skip
        self._steps, self._decay, self.smoothness = steps, smoothness.reach**-2, smoothness
        products, n, lapack = steps @ steps.T, steps.shape[1], scipy.linalg.lapack
        t = self._decay * products
        kernel = products * products * (1 + t * (1 + 0.5 * t))
        own = kernel.diagonal() * (1e-11 + distrust + _UNMODELLED * t.diagonal() ** 3)
        own += smoothness.noise + 1e-14 * products.diagonal() + 1e-30
        self._forms, terms = forms, np.einsum("kij,ij->ik", steps @ forms, steps)
        if len(forms):
            own += distrust * np.einsum("ik,ik->i", terms, terms)
            kernel += terms @ terms.T
        sizes = np.sqrt(kernel.diagonal() + own)
        kernel.flat[:: len(steps) + 1] += own
        kernel /= sizes * sizes[:, None]
        factor, singular = lapack.dpotrf(kernel, lower=1)
        if singular:
            raise np.linalg.LinAlgError
        both = lapack.dtrtrs(factor, np.hstack([steps, changes]) / sizes[:, None], lower=1)[0]
        linear, targets = both[:, :n], both[:, n:]
        precisions, axes = np.linalg.eigh(linear.T @ linear)
        precisions = np.maximum(precisions, 0) + _UNKNOWN + 1e-15 * precisions[-1]
        self.doubt = (axes / precisions) @ axes.T
        self.slopes = self.doubt @ (linear.T @ targets)
        rest = targets - linear @ self.slopes
        self._weights = lapack.dtrtrs(factor, rest, lower=1, trans=1)[0] / sizes[:, None]
        self._shares = terms.T @ self._weights  # of each form in each output
        self._misfits = np.einsum("ij,ij->j", rest, rest)
        self._log_volume = 2 * np.log(factor.diagonal() * sizes).sum() + np.log(precisions).sum()

    def is_likelier_than(self, other: "LocalModel", n_pooled: int) -> bool:
        """Compare two models of the same results. The first `n_pooled` outputs share one scale."""
        floor = 1e-20 * np.square(other.slopes).sum(axis=0) + 1e-300
        groups = [0, *range(n_pooled, len(floor))]
        own, others, floor = np.add.reduceat([self._misfits, other._misfits, floor], groups, axis=1)
        if not (curved := others > floor).any():
            return False
        ratio = np.log((own + floor) / (others + floor))[curved].mean()
        return bool(np.subtract(*self._steps.shape) * ratio + self._log_volume < other._log_volume)

    def changes(self, step: FloatArray) -> FloatArray:
        """Return by how much each output changes over a step."""
        products = self._steps @ step
        t = self._decay * products
        changes = step @ self.slopes + (products**2 * (1 + t * (1 + 0.5 * t))) @ self._weights
        return changes + self._forms @ step @ step @ self._shares if len(self._forms) else changes

    def slopes_at(self, step: FloatArray) -> FloatArray:
        """Return a column of slopes for each output, at the end of a step."""
        products = self._steps @ step
        t = self._decay * products
        slopes = self.slopes + (self._steps.T * (products * (2 + t * (3 + 2 * t)))) @ self._weights
        return slopes + 2 * (self._forms @ step).T @ self._shares if len(self._forms) else slopes

    def curvature_at(self, step: FloatArray, mix: FloatArray) -> FloatArray:
        """Return the Hessian of the outputs' sum, weighted by `mix`, at the end of a step."""
        t = self._decay * (self._steps @ step)
        bends = (self._steps.T * ((2 + t * (6 + 6 * t)) * (self._weights @ mix))) @ self._steps
        return bends + 2 * self._forms.T @ (self._shares @ mix) if len(self._forms) else bends
