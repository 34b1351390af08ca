"""A scan across the whole box, along one coordinate after another.

Where variables act on their own, it leads out of a local minimum. It gives up if the first few
coordinates bring nothing.
"""

import numpy as np

from skde._typing import FloatArray
from skde.local_search.solvers.base import ValueSolver
from skde.numerics.frame import Frame


class Sweep(ValueSolver):
    """Tries `n_probes` values of each coordinate in `box`. `n_gains` counts its improvements."""

    def __init__(
        self, frame: Frame, x: FloatArray, value: float, n_probes: int, box: FloatArray,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        super().__init__(frame, x, value)
        self._order = rng.permutation(frame.columns)
        self._offsets = rng.random(len(self._order))
        self._n_probes, self._box = n_probes, box
        self._n_scanned = self.n_gains = 0
        self._scan()

    def _scan(self) -> None:
        k, n = self._n_scanned, len(self._order)
        self.done = k == n or (k >= max(3, n // 5) and not self.n_gains)
        if not self.done:
            self._n_scanned += 1
            self._column = self._order[k]
            low, high = self._box[:, self._column]
            shares = (np.arange(self._n_probes) + self._offsets[k]) / self._n_probes
            grid = np.clip(low + shares * (high - low), low, high)
            self._try(grid, self._aim, np.full(len(grid), self._column))

    def _aim(self, values: FloatArray) -> None:
        """Try the lowest other local minimum, placed by a parabola through three probes."""
        grid, here = self._to, self.x[self._column]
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
            self._try(bottom, self._go_on, np.array([self._column]))
        else:
            self._scan()

    def _go_on(self, values: FloatArray) -> None:
        self._keep_best(values)
        self._scan()

    def _keep_best(self, values: FloatArray) -> None:
        best = values.argmin()
        if values[best] < self.value:
            self.value, self.x[self._column] = float(values[best]), self._to[best]
            self.n_gains += 1
