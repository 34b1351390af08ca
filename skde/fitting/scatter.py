"""How far the measurements scatter, in the terms that errors and intervals need.

Under a robust loss these are Huber's estimates for a regression. The loss per residual would not
do, since it grows with the very outliers that the fit ignores.
"""

from typing import NamedTuple

import numpy as np
import scipy

from skde._typing import FloatArray
from skde.results.loss import Loss

_OUTLIER = 3.0  # known standard errors
_QUANTILES = 1000  # that stand for a normal distribution


class Scatter(NamedTuple):
    """The factor on the inverse of the squared slopes, and the loss's rise over one error."""

    variance: float
    rise: float

    @classmethod
    def of_robust(
        cls, loss: Loss, residuals: FloatArray, weights: FloatArray, n_fixed: int, is_known: bool
    ) -> "Scatter":
        """Return that of residuals whose slopes were multiplied by `weights`.

        They have fixed `n_fixed` parameters. If the scatter `is_known`, it is 1 but for outliers.
        """
        shares, n_spare = np.ones(len(residuals)), len(residuals) - n_fixed
        width = _typical(loss, residuals) * len(residuals) ** -0.2
        if is_known:
            outliers = residuals[np.abs(residuals) > _OUTLIER]
            normal = scipy.special.ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
            each = np.full(_QUANTILES, (len(residuals) - len(outliers)) / _QUANTILES)
            shares, n_spare, n_fixed = np.append(each, np.ones(len(outliers))), len(residuals), 0
            residuals, width = np.append(normal, outliers), 0.1
        above, at, below = (
            loss.softened(np.append(residuals, 0) + h) ** 2 for h in (width, 0, -width)
        )
        bends = (above - 2 * at + below) / (2 * width**2)
        # The fit itself has drawn some residuals to 0, where the loss bends most.
        bend = (shares @ bends[:-1] - n_fixed * bends[-1]) / max(n_spare, 1)
        if n_spare <= 0 or not bend > 0:
            return cls(np.inf, np.inf)
        rise = float(shares @ np.square(pulls(loss, residuals)) / n_spare / bend)
        return cls(rise * float(np.mean(np.square(weights))) / bend, rise)


def slopes(loss: Loss, residuals: FloatArray, width: float = 0.0) -> FloatArray:
    """Return the slope of each softened residual, over `width` to either side or else at it."""
    h = np.maximum(width, 1e-5 * np.maximum(np.abs(residuals), loss.f_scale))
    return np.array((loss.softened(residuals + h) - loss.softened(residuals - h)) / (2 * h))


def pulls(loss: Loss, residuals: FloatArray) -> FloatArray:
    """Return half the slope of the loss in each residual."""
    return loss.softened(residuals) * slopes(loss, residuals)


def weights(loss: Loss, residuals: FloatArray) -> FloatArray:
    """Return how much each residual counts. A small one gains nothing from being so by chance."""
    return slopes(loss, residuals, _typical(loss, residuals))


def _typical(loss: Loss, residuals: FloatArray) -> float:
    return max(1.5 * float(np.median(np.abs(residuals))), 1e-3 * loss.f_scale)
