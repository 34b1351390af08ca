"""What local searches share: they go in rounds of probes that can be evaluated together."""

from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray, IntArray

_MAX_CELLS = 1_000_000  # a larger round is handed out in parts


class PointSearch:
    """Moves the point `x` along `columns`, and only ever to a lower `value`.

    `limits` holds those coordinates' lower and upper bounds, which may be infinite, and `width`
    their scale. A probe that failed or was infeasible is told as infinite.
    """

    def __init__(
        self, x: FloatArray, value: float, columns: IntArray, limits: FloatArray, width: FloatArray
    ) -> None:
        self.x, self.value = x.copy(), float(value)
        self.columns, self.limits, self.width = columns, limits, width
        self.done = False

    def _try_moves(self, columns: IntArray, to: FloatArray, then: Callable) -> None:
        """Begin a round whose i-th probe has coordinate ``columns[i]`` at ``to[i]``."""
        self._moved, self._to, self._then = columns, to, then
        self._values, self._n_handed, self._n_told = np.empty(len(to)), 0, 0

    def _try_point(self, coordinates: FloatArray, then: Callable) -> None:
        """Begin a round of one probe, which has these coordinates in `columns`."""
        self._try_moves(self.columns, coordinates[None], then)

    def propose(self) -> tuple[FloatArray, range] | None:
        """Return the probes that can be made now, if any, and their places in the round."""
        if self.done or self._n_handed == len(self._to):
            return None
        start = self._n_handed
        self._n_handed = stop = min(len(self._to), start + 1 + _MAX_CELLS // len(self.x))
        probes = self.x[None].repeat(stop - start, axis=0)
        if self._to.ndim == 2:
            probes[:, self._moved] = self._to
        else:
            probes[np.arange(stop - start), self._moved[start:stop]] = self._to[start:stop]
        return probes, range(start, stop)

    def tell(self, place: int, value: float) -> None:
        """Take in one probe's value. The last of a round leads to the next round, or the end."""
        self._values[place] = value
        self._n_told += 1
        if self._n_told == len(self._values):
            with np.errstate(all="ignore"):  # values may be infinite, or their differences
                self._then(self._values)
