"""The model on which SQP plans a step: quadratic in the value, and linear in each constraint."""

import numpy as np

from skde._typing import FloatArray
from skde.numerics.frame import Frame
from skde.numerics.quadratic import PlannedStep, best_step, shortest_step
from skde.numerics.repair import MARGIN

_MAX_COMPARED = 6  # discrete coordinates for which a step tries both ways of rounding
_LEAST_CURVATURE = 1e-5  # of the slope: the quadratic programs lose digits below this


class SQPModel:
    """Slopes at one point, with the curvature and the penalty weights learned on the way there.

    Attributes
    ----------
    outputs : ndarray of shape (1 + m,)
        The value and the constraints at that point.
    slopes : ndarray of shape (1 + m, n)
    """

    def __init__(self, frame: Frame, outputs: FloatArray, equality_tol: float) -> None:
        self.frame, self.outputs = frame, outputs
        self._widest_margin = equality_tol / 4  # or the two ends of an equality would cross
        self.slopes = np.zeros((len(outputs), len(frame)))
        self._curvature: FloatArray | None = None
        self._penalties = np.zeros(len(outputs) - 1)
        self._last: tuple[FloatArray, FloatArray] | None = None  # a move, and its multipliers

    def move(self, step: PlannedStep, outputs: FloatArray) -> None:
        """Go to the end of a step. The slopes are those of its start until `update`."""
        self.outputs = outputs
        self._last = None if step.multipliers is None else (step.move, step.multipliers)

    def update(self, slopes: FloatArray) -> None:
        """Take new slopes, and learn from how they changed by Powell's damped BFGS formula."""
        change, self.slopes = slopes - self.slopes, slopes
        self._lengths = np.linalg.norm(slopes[1:], axis=1)
        last, self._last = self._last, None
        if last is None or self._curvature is None:
            return
        (s, multipliers), curvature = last, self._curvature
        y, expected = (change[0] + multipliers @ change[1:]) / self._unit, curvature @ s
        if not s @ expected > 0:
            return
        ratio = (s @ y) / (s @ expected)
        if ratio < 1:  # the curvature is too large along this step, and so probably along others
            shrink = max(ratio, 0.5)
            curvature, expected, ratio = shrink * curvature, shrink * expected, ratio / shrink
        if ratio < 0.2:
            y = expected + 0.8 / (1 - ratio) * (y - expected)
        curvature = (
            curvature + np.outer(y, y) / (s @ y) - np.outer(expected, expected) / (s @ expected)
        )
        self._curvature = curvature if np.isfinite(curvature).all() else None

    def forget_curvature(self) -> None:
        """Start again from a guess, as after slopes that proved false."""
        self._curvature = self._last = None

    def plan(self, x: FloatArray, box: FloatArray, constraints: FloatArray) -> PlannedStep:
        """Return the best step within `box`, if the constraints at `x` had these values.

        Discrete coordinates are rounded one after another, and the others make up for each.
        """
        frame, box = self.frame, box.copy()
        step = self._relaxed(box, constraints)
        undecided = np.flatnonzero(frame.stepped & (box[0] < box[1]))
        undecided = undecided[np.argsort(-frame.cells[undecided], kind="stable")]
        for column in undecided[:_MAX_COMPARED]:
            nearest = frame.offsets(x, frame.moved(x, step.move))[column]
            beyond = step.move.copy()
            beyond[column] = nearest + np.sign(beyond[column] - nearest) * frame.cells[column]
            other = frame.offsets(x, frame.moved(x, beyond))[column]
            options = []
            for choice in dict.fromkeys([nearest, other]):
                box[:, column] = choice
                options.append(self._relaxed(box, constraints))
            step = min(options, key=lambda option: self._rank(option, constraints))
            box[:, column] = step.move[column]
        if len(rest := undecided[_MAX_COMPARED:]):
            box[:, rest] = frame.offsets(x, frame.moved(x, step.move))[rest]
            step = self._relaxed(box, constraints)
        return step

    def retreat(self, box: FloatArray, caution: float) -> PlannedStep:
        """Return the shortest step into the constraints, overshooting by `caution` times."""
        constraints = self.outputs[1:]
        limits = self._limits(constraints) - caution * np.maximum(constraints, 0)
        return PlannedStep(shortest_step(self.slopes[1:], limits, box).move, None)

    def _limits(self, constraints: FloatArray) -> FloatArray:
        continuous = self.slopes[1:, ~self.frame.stepped]
        return -constraints - np.minimum(
            MARGIN * np.linalg.norm(continuous, axis=1), self._widest_margin
        )

    def _relaxed(self, box: FloatArray, constraints: FloatArray) -> PlannedStep:
        if self._curvature is None:  # the unit keeps products of slopes from overflowing
            self._unit = float(np.abs(self.slopes[0]).max()) or 1.0
            self._curvature = np.eye(len(self.frame)) / (np.abs(box).max() or 1.0)
        slope = self.slopes[0] / self._unit
        floor = max(_LEAST_CURVATURE * np.abs(slope).max(), 1e-13 * self._curvature.trace())
        curvature = self._curvature + floor * np.eye(len(slope))
        move, multipliers = best_step(
            curvature, slope, self.slopes[1:], self._limits(constraints), box
        )
        return PlannedStep(move, None if multipliers is None else self._unit * multipliers)

    def _rank(self, step: PlannedStep, constraints: FloatArray) -> tuple[bool, float]:
        outputs = self.predict(step.move)
        outputs[1:] += constraints - self.outputs[1:]
        return (True, self.distance(outputs)) if step.multipliers is None else (False, outputs[0])

    def predict(self, move: FloatArray) -> FloatArray:
        """Return the outputs that are expected after a move."""
        outputs = self.outputs + self.slopes @ move
        if self._curvature is not None:
            outputs[0] += 0.5 * self._unit * (move @ self._curvature @ move)
        return outputs

    def follow_multipliers(self, multipliers: FloatArray) -> None:
        """Move each constraint's penalty weight to its multiplier: up at once, down slowly."""
        self._penalties = np.maximum(1.5 * multipliers, 0.5 * (self._penalties + 1.5 * multipliers))

    def merit(self, outputs: FloatArray) -> float:
        """Return the value plus the penalties for the violations."""
        return float(outputs[0] + self._penalties @ np.maximum(outputs[1:], 0))

    def distance(self, outputs: FloatArray) -> float:
        """Return about how far a point with these outputs is from the feasible region."""
        lengths = np.where(self._lengths > 0, self._lengths, np.inf)
        return float(np.linalg.norm(np.maximum(outputs[1:], 0) / lengths))
