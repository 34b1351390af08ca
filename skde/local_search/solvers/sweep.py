"""A scan across the whole box, along one coordinate after another.

Where variables act on their own, it leads out of a local minimum. It gives up if the first few
coordinates bring nothing.
"""

import numpy as np

from skde._typing import FloatArray
from skde.local_search.base import PointSearch


class Sweep(PointSearch):
    """Call `start` with the probes for each coordinate. `n_gains` counts those that paid."""

    def start(self, n_probes: int, box: FloatArray, rng: np.random.Generator) -> "Sweep":
        """Begin with the first coordinate of a random order."""
        self._order = rng.permutation(self.columns)
        self._offsets = rng.random(len(self._order))
        self._n_probes, self._box = n_probes, box
        self._n_scanned = self.n_gains = 0
        self._scan()
        return self

    def _scan(self) -> None:
        k, n = self._n_scanned, len(self._order)
        self.done = k == n or (k >= max(3, n // 5) and not self.n_gains)
        if not self.done:
            self._n_scanned += 1
            low, high = self._box[:, self._order[k]]
            shares = (np.arange(self._n_probes) + self._offsets[k]) / self._n_probes
            grid = np.clip(low + shares * (high - low), low, high)
            self._try_moves(np.full(len(grid), self._order[k]), grid, self._aim)

    def _aim(self, values: FloatArray) -> None:
        """Try the bottom of the deepest other valley, as a parabola through three probes has it."""
        grid, here = self._to, self.x[self._moved[0]]
        left, middle, right = values[:-2], values[1:-1], values[2:]
        bend, spacing = (left - middle) + (right - middle), grid[1] - grid[0]
        shift = 0.5 * (left - right) / bend
        depth = middle - 0.5 * bend * shift**2
        lowest = (middle <= left) & (middle <= right) & np.isfinite(depth)
        valleys = np.flatnonzero(lowest & (np.abs(grid[1:-1] - here) > spacing))
        self._keep_best(values)
        if len(valleys):
            k = valleys[depth[valleys].argmin()]
            bottom = grid[k + 1 : k + 2] + shift[k] * spacing
            self._try_moves(self._moved[:1], bottom, self._go_on)
        else:
            self._scan()

    def _go_on(self, values: FloatArray) -> None:
        self._keep_best(values)
        self._scan()

    def _keep_best(self, values: FloatArray) -> None:
        best = values.argmin()
        if values[best] < self.value:
            self.value, self.x[self._moved[0]] = float(values[best]), self._to[best]
            self.n_gains += 1
