"""Finds out whether outputs are noisy although the user has not said so."""

import numpy as np

from skde._typing import FloatArray
from skde.local_search.trust_region.search import TrackedSearch

_STEP = 1e-9  # in widths of the box
_OF_GAIN = 1e-5  # of all that the search has changed: less than this is no noise
_OF_SIZE = 1e-7, 1e-3  # nor is less than this of a value, or of the residuals


class NoiseCheck:
    """Spends one evaluation a hair away from where the first search has ended.

    Attributes
    ----------
    size : float
        By how much the value or the residuals differ at one point, or 0 if that is no noise.
    is_open : bool
        Whether that point is yet to be handed out, or awaits its result.
    """

    def __init__(self) -> None:
        self.size, self.is_open, self._has_begun = 0.0, False, False
        self._point: FloatArray | None = None

    def begin(self, search: TrackedSearch) -> None:
        """Hear that a search has ended."""
        engine, frame = search.engine, search.engine.frame
        if self._has_begun or frame.stepped.all():
            return
        below, above = frame.room(engine.x)
        self._point = frame.moved(
            engine.x, np.where(above > -below, _STEP, -_STEP) * ~frame.stepped
        )
        self._is_fit = engine.layout.n_residuals > 0
        self._columns = engine.layout.residuals if self._is_fit else slice(1)
        self._first, self._last = search.first_outputs, engine.outputs
        self.is_open = self._has_begun = True

    def take(self) -> FloatArray | None:
        """Return the point to evaluate, once."""
        point, self._point = self._point, None
        return point

    def tell(self, outputs: FloatArray | None) -> None:
        """Take in that point's outputs, or None if it has failed."""
        if self.is_open and outputs is not None:
            rows = np.array([outputs - self._last, self._first - self._last, self._last])
            change, gain, size = np.linalg.norm(rows[:, self._columns], axis=1)
            if change > max(_OF_GAIN * gain, _OF_SIZE[self._is_fit] * size):
                self.size = float(change)
        self.is_open = False
