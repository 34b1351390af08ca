"""The best step within the trust region, as the models of all outputs have it."""

import math
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.local_search.trust_region.model import LocalModel
from skde.numerics.ball import closest_step, constrained_step

_ITERATIONS, _CORRECTIONS = 4, 3


class RowLayout(NamedTuple):
    """A row of outputs: a number, residuals whose squares add to it, and constraints."""

    n_residuals: int

    @property
    def residuals(self) -> slice:
        return slice(1, 1 + self.n_residuals)

    @property
    def constraints(self) -> slice:
        return slice(1 + self.n_residuals, None)

    def value(self, outputs: FloatArray) -> FloatArray:
        """Return the value of one row or of several."""
        residuals = outputs[..., self.residuals]
        return outputs[..., 0] + np.einsum("...j,...j", residuals, residuals)

    def violation(self, outputs: FloatArray) -> FloatArray:
        """Return by how much one row or several miss the constraints."""
        return np.maximum(outputs[..., self.constraints], 0).sum(axis=-1)

    def fitness(self, outputs: FloatArray) -> tuple[float, float]:
        """Return the violation and the value of one row, by which results are ranked."""
        return float(self.violation(outputs)), float(self.value(outputs))


class _Limits(NamedTuple):
    """Linear constraints of length 1: those of `kept`, which had these `lengths`."""

    rows: FloatArray
    limits: FloatArray
    kept: IntArray
    lengths: FloatArray
    n_hard: int


class Subproblem:
    """Minimizes the modelled value where the modelled constraints hold, by a few steps of SQP.

    Parameters
    ----------
    rows, limits : ndarray
        Linear constraints that are never broken, such as the bounds. A step of 0 meets them.
    margins : ndarray
        How far inside each modelled constraint a step aims.
    """

    def __init__(
        self, model: LocalModel, layout: RowLayout, outputs: FloatArray,
        rows: FloatArray, limits: FloatArray, margins: FloatArray,
    ) -> None:  # fmt: skip
        self.model, self._layout, self._outputs = model, layout, outputs
        self._rows, self._limits, self._margins = rows, limits, margins
        self.multipliers, self.meets = np.zeros(len(margins)), True
        lengths = np.linalg.norm(model.slopes[:, layout.constraints], axis=0)
        self._lengths = np.where(lengths > 0, lengths, np.inf)

    def predict(self, step: FloatArray) -> FloatArray:
        """Return the outputs that are expected after a step."""
        return self._outputs + self.model.changes(step)

    def quadratic(
        self, step: FloatArray, outputs: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the Lagrangian's curvature, the value's slope and the constraints' at a step."""
        layout, slopes = self._layout, self.model.slopes_at(step)
        residuals, jacobian = outputs[layout.residuals], slopes[:, layout.residuals]
        mix = np.concatenate([[1.0], 2 * residuals, self.multipliers])
        curvature = self.model.curvature_at(step, mix) + 2 * jacobian @ jacobian.T
        slope = slopes[:, 0] + 2 * jacobian @ residuals
        return curvature, slope, slopes[:, layout.constraints].T

    def solve(self, radius: float = 1.0, only_feasible: bool = False) -> FloatArray:
        """Return the best step up to this length, or else the shortest to a feasible point."""
        step, outputs = np.zeros(len(self.model.slopes)), self._outputs
        for _ in range(_ITERATIONS):
            way = self._goal(step, outputs, radius, only_feasible) - step
            for share in (1.0, 0.5, 0.2, 0.05):
                tried = self.predict(step + share * way)
                if self._is_better(tried, outputs):
                    step, outputs = step + share * way, tried
                    break
            else:
                break
            if way @ way <= 1e-3 * (step @ step):
                break
        return self._corrected(step, outputs, radius) if len(self._margins) and self.meets else step

    def _is_better(self, tried: FloatArray, outputs: FloatArray) -> bool:
        """Judge a move. One along the constraints always stands, since it is corrected later."""
        if not len(self._margins):
            return bool(self._layout.value(tried) < self._layout.value(outputs))
        return self.meets or self._miss(tried) < self._miss(outputs)

    def solve_within(self, step: FloatArray, fixed: FloatArray) -> FloatArray:
        """Improve a step by moves that leave its product with the `fixed` rows as it is."""
        free = np.linalg.svd(fixed)[2][len(fixed) :]
        for _ in range(2):
            outputs = self.predict(step)
            curvature, slope, normals = self.quadratic(step, outputs)
            values = outputs[self._layout.constraints] + self._margins
            rows = np.vstack([self._rows, normals]) @ free.T
            limits = np.append(np.maximum(self._limits - self._rows @ step, 0), -values)
            lengths = np.linalg.norm(rows, axis=1)
            kept = (limits < lengths) & (lengths > 1e-9 * lengths.max())
            rows, limits = rows[kept] / lengths[kept, None], limits[kept] / lengths[kept]
            move = np.zeros(len(free))
            if (limits < 0).any():
                move = closest_step(rows, limits, int(kept[: len(self._rows)].sum()))[0]
                limits = np.maximum(limits, rows @ move)
            bends, pull = free @ curvature @ free.T, free @ slope
            unit = np.abs(bends).max() + np.abs(pull).max() + 1e-300
            step = step + constrained_step(bends / unit, pull / unit, rows, limits, move)[0] @ free
        return step

    def _goal(
        self, step: FloatArray, outputs: FloatArray, radius: float, only_feasible: bool
    ) -> FloatArray:
        """Solve the quadratic program that holds at the end of a step."""
        curvature, slope, normals = self.quadratic(step, outputs)
        rows, limits, kept, lengths, n_hard = self._linearized(step, outputs, normals, radius)
        goal, self.meets = np.zeros(len(step)), True
        if (limits < 0).any():
            goal, self.meets = closest_step(rows, limits, n_hard)
            limits = np.maximum(limits, rows @ goal)
        multipliers = np.zeros(len(self._rows) + len(self._margins))
        if not only_feasible:
            unit = radius * np.abs(curvature).max() + np.abs(slope).max() + 1e-300
            pull = (slope - curvature @ step) / unit
            goal, found = constrained_step(curvature * (radius / unit), pull, rows, limits, goal)
            multipliers[kept] = found * unit / lengths * self.meets
        self.multipliers = multipliers[len(self._rows) :]
        return radius * goal

    def _corrected(self, step: FloatArray, outputs: FloatArray, radius: float) -> FloatArray:
        """Bring a step back to curved constraints, by Newton's method."""
        for _ in range(_CORRECTIONS):
            if self._miss(outputs) <= 1e-12 * radius:
                break
            normals = self.model.slopes_at(step)[:, self._layout.constraints].T
            rows, limits, _, _, n_hard = self._linearized(step, outputs, normals, 2 * radius)
            way, meets = closest_step(rows, limits - rows @ step / (2 * radius), n_hard)
            tried = self.predict(step + 2 * radius * way)
            if not (meets and way @ way < 0.1 and self._miss(tried) < self._miss(outputs)):
                break
            step, outputs = step + 2 * radius * way, tried
        return step

    def _linearized(
        self, step: FloatArray, outputs: FloatArray, normals: FloatArray, radius: float
    ) -> _Limits:
        """Return the constraints within reach, for steps in units of `radius`."""
        values = outputs[self._layout.constraints] + self._margins
        rows = np.vstack([self._rows, normals])
        limits = np.concatenate([self._limits, normals @ step - values]) / radius
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        kept = np.flatnonzero((limits < lengths) & (lengths > 0))
        if len(kept) > (most := len(self._rows) + 100 + 4 * len(step)):
            kept = np.sort(kept[np.argsort(limits[kept] / lengths[kept], kind="stable")[:most]])
        lengths, n_hard = lengths[kept], int(np.count_nonzero(kept < len(self._rows)))
        return _Limits(rows[kept] / lengths[:, None], limits[kept] / lengths, kept, lengths, n_hard)

    def _miss(self, outputs: FloatArray) -> float:
        misses = np.maximum(outputs[self._layout.constraints] + self._margins, 0) / self._lengths
        return math.sqrt(misses @ misses)
