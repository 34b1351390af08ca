"""What measured slopes say of the parameters' errors, and how far that can be trusted."""

import numpy as np

from skde._typing import FloatArray
from skde.fitting.slopes import SlopeFit

_RESOLVED = 5.0  # times its own uncertainty, from which an effect counts as measured
_UNSEEN = 100.0  # the uncertainty of a slope, for a noise of 1, along which no point lies
_ROUNDING = 1e-10  # of the largest effect
# A direction whose effect is lost in the uncertainty has none, if that is below such a share of
# the largest. The larger share needs a step of `LONG_STEP` times the parameters' size, or
# errors that would be huge in any case.
_NIL, _NIL_AFTER_LONG_STEP, LONG_STEP = 3e-5, 1e-2, 0.02
CERTAIN = 1e-7  # of the largest effect, below which a direction is flat beyond doubt
_LOOSE = 0.3  # of the parameters' size: the least error that a flat direction must leave them
WEAK = 1e-2  # a parameter with less than this share of the largest effect may have none


class Directions:
    """The principal directions of the slopes, among the moves that `basis` spans.

    Everything is in the units of the regression's steps. `sizes` has two rows: how large each
    parameter is, and how wide its range. `misfit` is the typical size of one residual, and the
    length of them all.

    Attributes
    ----------
    axes : ndarray of shape (n, k)
    effects, uncertainties : ndarray of shape (k,)
        How much a step along each changes the residuals, and how well that is known.
    vagueness : ndarray of shape (k,)
        The second as a share of the first.
    measured, flat : ndarray of shape (k,)
        Along which the residuals are known to change, and along which they are known not to.
    root : ndarray of shape (n, number measured)
        The covariance is ``root @ root.T``, for residuals with a variance of 1.
    unfixed : ndarray of shape (n,)
        The parameters that move along a flat direction.
    doubts : ndarray of shape (n,)
        By what share each parameter's error may be wrong.
    """

    def __init__(
        self,
        regression: SlopeFit,
        slopes: FloatArray,
        misses: FloatArray,
        basis: FloatArray,
        sizes: FloatArray,
        misfit: FloatArray,
    ) -> None:
        k, columns = basis.shape[1], np.linalg.norm(slopes, axis=0)
        padded = np.vstack([slopes @ basis, np.zeros((max(k - len(slopes), 0), k))])
        left, self.effects, right = np.linalg.svd(padded, full_matrices=False)
        self.axes, self.left = basis @ right.T, left[: len(slopes)]
        weights, along = regression.weights.T @ self.axes, misses @ self.left
        # A miss that a stronger direction can make up for only tilts the weaker one a little.
        beyond = np.square(misses - along @ self.left.T).sum(axis=1, keepdims=True)
        unexplained = beyond + np.cumsum(np.square(along)[:, ::-1], axis=1)[:, ::-1]
        self.uncertainties = np.sqrt((unexplained * weights**2).sum(axis=0))
        spread = np.sqrt(np.einsum("ik,ij,jk->k", self.axes, regression.covariance, self.axes))
        largest, seen = columns.max(initial=0.0), spread < _UNSEEN
        least = np.maximum(_RESOLVED * self.uncertainties, _ROUNDING * largest)
        self.measured = seen & (self.effects > least)
        self.at_most = (self.effects + 2 * self.uncertainties) / max(largest, 1e-300)
        is_weak = columns <= WEAK * largest
        share = np.linalg.norm(self.axes / np.where(is_weak, sizes[1], sizes[0])[:, None], axis=0)
        # Rounding can hide a weak parameter's effect entirely, unless its step is long.
        is_combined = np.linalg.norm(self.axes[is_weak], axis=0) < 0.5
        # An effect that is merely lost in rounding may be enough to fix a parameter.
        least_error = misfit[0] * share / (self.at_most * largest).clip(1e-300)
        is_plain = (share > LONG_STEP * spread) | (is_combined & (least_error > 2 * _LOOSE))
        nil = np.where(is_plain, _NIL_AFTER_LONG_STEP, _NIL * is_combined)
        is_exact = misfit[1] * spread < _RESOLVED / 2 * self.uncertainties
        is_loose = (least_error > _LOOSE) | is_exact | (self.at_most < CERTAIN)
        self.flat = seen & ~self.measured & (self.at_most < nil) & is_loose
        self.vagueness = np.where(seen, self.uncertainties / self.effects.clip(1e-300), np.inf)
        self.root = self.axes[:, self.measured] / self.effects[self.measured]
        self.unfixed = self._moving(np.linalg.norm(self.root, axis=1) * largest)
        self.doubts = np.full(len(basis), np.inf)
        if (self.measured | self.flat).all():
            outside = beyond[:, 0] + np.square(along[:, ~self.measured]).sum(axis=1)
            scaled = weights[:, self.measured] / self.effects[self.measured]
            self.doubts = self._jackknife(scaled, along[:, self.measured], outside)
            self.doubts[self.unfixed] = 0.0

    def _moving(self, errors: FloatArray) -> np.ndarray:
        """Mark the parameters whose part in the flat directions is more than inaccuracy."""
        parts = np.abs(self.axes[:, self.flat])
        tilt = np.outer(errors, self.at_most[self.flat]).clip(1e-6, 0.3 / np.sqrt(len(errors)))
        return np.array((parts > tilt).any(axis=1))

    def _jackknife(self, weights: FloatArray, along: FloatArray, outside: FloatArray) -> FloatArray:
        """Sum how each error changes, to second order, as each point is left out."""
        lengths = np.linalg.norm(self.root, axis=1, keepdims=True)
        rows = (self.root / np.where(lengths > 0, lengths, 1)).T
        pull, miss = weights @ rows, along @ rows
        bias = miss**2 * np.square(weights).sum(axis=1)[:, None] + pull**2 * outside[:, None]
        return np.array(np.sqrt(np.square(pull * miss).sum(axis=0)) + bias.sum(axis=0) / 2)
