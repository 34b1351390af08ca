"""Quasi-Newton descent in a box: L-BFGS on finite differences, with a parabolic line search.

Where the objective is smooth, it gains in tens of gradients what takes DE hundreds of generations.
Where it is not, the descent gives up after a few probes per coordinate.
"""

import math

import numpy as np

from skde._typing import FloatArray
from skde.local_search.solvers.base import ValueSolver
from skde.numerics.frame import Frame
from skde.operators.jit import kernel

# Lengths are in widths of the box. Differences start one-sided, and become central when those are
# too inexact. If no step has worked by then, they become wide, since values may have few digits.
_ONE_SIDED, _CENTRAL, _WIDE = range(3)
_SPACINGS = (1e-9, 3e-8, 1e-4)
_MEMORY, _MAX_TRIES = 100, 12


class Descent(ValueSolver):
    """Starts with a step of `length`, in widths of the box."""

    n_judged = 4

    def __init__(self, frame: Frame, x: FloatArray, value: float, length: float) -> None:
        super().__init__(frame, x, value)
        self.path.append(self.value)
        self._length, self._level, self._n_short = length, _ONE_SIDED, 0
        self._pairs = np.empty((0, 2, len(frame)))  # steps, and the changes of the gradient
        self._unit = 0.0  # of the values, so that no product of gradients overflows
        self._last: tuple[FloatArray, FloatArray] | None = None
        self._differences()

    def is_hopeless(self, best: float) -> bool:
        """Judge only right after a step: during one, `best` may be a point of its own."""
        return self._then == self._aim and self._last is not None and super().is_hopeless(best)

    def _differences(self) -> None:
        (low, high), columns = self.frame.limits, self.frame.columns
        self._here = here = self.x[columns]
        spacing = np.maximum(_SPACINGS[self._level] * self.frame.width, 1e-13 * np.abs(here))
        up, down = np.minimum(here + spacing, high), np.maximum(here - spacing, low)
        if self._level == _ONE_SIDED:
            self._try(np.where(up < high, up, down), self._aim, columns)
        else:
            self._try(np.concatenate([up, down]), self._aim, np.tile(columns, 2))

    def _aim(self, values: FloatArray) -> None:
        here, width = self._here, self.frame.width
        gradient = _gradient(here, self.value, self._to, values, self.frame.limits, width)
        self._unit = self._unit or float(np.abs(gradient).max())
        gradient /= self._unit
        if self._last is not None:
            step, change = (here - self._last[0]) / width, gradient - self._last[1]
            change[gradient == 0] = 0.0
            if (step * change).sum() > 0:
                self._pairs = np.concatenate([self._pairs[1 - _MEMORY :], [(step, change)]])
        self._last = here, gradient
        direction, slope = _direction(gradient, self._pairs, self._length)
        self._direction, self._slope = direction * width, slope * self._unit
        if not (-math.inf < self._slope < 0 and np.isfinite(self._direction).all()):
            return self._refine()
        self._n_tries, self._found = 0, (self.value, here)
        return self._try_step(1.0)

    def _try_step(self, t: float) -> None:
        self._t, self._n_tries = t, self._n_tries + 1
        point, (low, high) = self.x[None].copy(), self.frame.limits
        point[0][self.frame.columns] = np.minimum(
            np.maximum(self._here + t * self._direction, low), high
        )
        self._try(point, self._judge_step)

    def _judge_step(self, values: FloatArray) -> None:
        """Try the minimum of the parabola that fits the start, its slope and this probe."""
        value, t = float(values[0]), self._t
        improved = value < self._found[0]
        if improved:
            self._found = value, self._to[0][self.frame.columns]
        bend = value - self.value - self._slope * t
        factor = -0.5 * self._slope * t / bend if bend > 0 else math.inf
        factor = min(10.0 if improved else 0.5, max(0.1, factor))
        content = 0.75 < factor < 1.35 if improved else self._found[0] < self.value
        if not content and self._n_tries < _MAX_TRIES:
            self._try_step(t * factor)
        elif self._found[0] < self.value:
            self._move()
        else:
            self._refine()

    def _move(self) -> None:
        self.value, self.x[self.frame.columns] = self._found
        self.path.append(self.value)
        length = (np.abs(self._found[1] - self._here) / self.frame.width).max()
        self._n_short += length < 1e-10
        if self._n_short > 2 or (self._level == _ONE_SIDED and length < 1e-7):
            self._refine()
        else:
            self._differences()

    def _refine(self) -> None:
        """Turn to better differences, or give up."""
        self.done = self._level == _WIDE or (self._level == _CENTRAL and len(self.path) > 4)
        if not self.done:
            self._level, self._last, self._n_short = self._level + 1, None, 0
            if self._level == _WIDE:  # what was learned so far is noise
                self._pairs, self._unit = self._pairs[:0], 0.0
            self._differences()


@kernel
def _gradient(
    here: FloatArray,
    value: float,
    to: FloatArray,
    values: FloatArray,
    limits: FloatArray,
    width: FloatArray,
) -> FloatArray:
    """Return slopes per width from one or two probes each; 0 where no step down is possible."""
    n = len(here)
    gradient = np.zeros(n)
    for j in range(n):
        a, value_a, b, value_b = here[j], value, here[j], value
        room_up, room_down = here[j] < limits[1, j], here[j] > limits[0, j]
        for k in range(j, len(to), n):
            if values[k] < math.inf:
                a, value_a, b, value_b = to[k], values[k], a, value_a
            elif to[k] > here[j]:
                room_up = False
            else:
                room_down = False
        slope = (value_a - value_b) / ((a - b) / width[j])
        if (slope > 0 and room_down) or (slope < 0 and room_up):
            gradient[j] = slope
    return gradient


@kernel
def _direction(gradient: FloatArray, pairs: FloatArray, length: float) -> tuple[FloatArray, float]:
    """Return the step of Nocedal's two-loop recursion, and the slope along it.

    With no pairs it is the steepest descent, `length` long. A coordinate without slope stays.
    """
    (m, _, n), q = pairs.shape, gradient.copy()
    alpha, curvature, scale = np.empty(m), np.empty(m), 0.0
    for k in range(m - 1, -1, -1):
        sy = yy = sq = 0.0
        for j in range(n):
            sy += pairs[k, 0, j] * pairs[k, 1, j]
            yy += pairs[k, 1, j] * pairs[k, 1, j]
            sq += pairs[k, 0, j] * q[j]
        alpha[k], curvature[k] = sq / sy, sy
        scale = max(scale, sy / yy)  # the least curvature: a long step is cheap to shorten
        for j in range(n):
            q[j] -= alpha[k] * pairs[k, 1, j]
    squares = 0.0
    for j in range(n):
        squares += q[j] * q[j]
    for j in range(n):
        q[j] *= scale if m else length / math.sqrt(squares)
    for k in range(m):
        yq = 0.0
        for j in range(n):
            yq += pairs[k, 1, j] * q[j]
        for j in range(n):
            q[j] += (alpha[k] - yq / curvature[k]) * pairs[k, 0, j]
    slope = 0.0
    for j in range(n):
        q[j] = -q[j] if gradient[j] != 0 else 0.0
        slope += q[j] * gradient[j]
    return q, slope
