"""Slopes by finite differences, from probes that keep to the bounds and the cheap constraints."""

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Population
from skde.numerics.frame import Frame
from skde.numerics.repair import inside, repair


class Region:
    """Where a search may go: along the coordinates of `frame`, within the cheap constraints.

    `start` is a point near `x` from which a search can begin, or None if there is none.
    """

    def __init__(self, population: Population, x: FloatArray) -> None:
        space, bounded, constraints = population.space, population.bounded, population.constraints
        self.frame = frame = Frame(space, x, bounded)
        self.equality_tol = population.equality_tol
        self.cheap = None if constraints is None else constraints.values
        self._continuous = Frame(space, x, bounded, continuous=True)
        self.start = self.admitted(frame.moved(x, np.zeros(len(frame)))) if len(frame) else None

    def admitted(self, x: FloatArray) -> FloatArray | None:
        """Return `x`, or if it breaks a cheap constraint a point nearby that does not, or None."""
        return x if self.cheap is None else repair(self.cheap, self._continuous, x)

    def centre(self, x: FloatArray, spacing: float) -> FloatArray:
        """Return a point near `x` that has room for probes on all sides, or else `x`."""
        return x if self.cheap is None else inside(self.cheap, self._continuous, x, 1.5 * spacing)


class Stencil:
    """The probes for one set of slopes: evaluate `points`, and `take` their outputs until done.

    Each coordinate in `probed` gets a probe on one side, and on the other too if that one fails,
    if the differences are `central`, or if the coordinate is discrete.
    """

    def __init__(
        self, region: Region, x: FloatArray, probed: BoolArray, spacing: float, central: bool
    ) -> None:
        self._region, frame = region, region.frame
        self._centre = centre = region.centre(x, spacing)
        room = frame.room(centre)
        steps = np.where(room[1] > np.minimum(spacing, -room[0]), spacing, -spacing) * probed
        self._steps, self._one_sided = steps, probed & ~frame.stepped & (not central)
        self._found: list[tuple[FloatArray, FloatArray, FloatArray]] = []
        self._place(steps, -steps * ~self._one_sided)
        self.points: FloatArray = np.vstack([centre, self.points])

    def _place(self, *sides: FloatArray) -> None:
        frame, points, columns = self._region.frame, [], []
        for steps in filter(np.any, sides):
            neighbours = frame.neighbours(self._centre, steps)
            for column in np.flatnonzero(frame.offsets(self._centre, neighbours).diagonal()):
                if (point := self._region.admitted(neighbours[column])) is not None:
                    points.append(point)
                    columns.append(column)
        self.points = np.reshape(points, (-1, len(self._centre)))
        self._columns = np.array(columns, np.int64)

    def take(self, outputs: FloatArray) -> bool:
        """Take in a row for each of `points`. Returns False if there are new `points` to try."""
        first, points = not self._found, self.points
        if first:
            self._at_centre, outputs, points = outputs[0], outputs[1:], points[1:]
        changes = outputs - self._at_centre
        sound = ~np.isnan(changes).any(axis=1)
        offsets = self._region.frame.offsets(self._centre, points[sound])
        self._found.append((self._columns[sound], offsets, changes[sound]))
        lacking = self._one_sided.copy()
        lacking[self._columns[sound]] = False
        if first and lacking.any() and not np.isnan(self._at_centre[0]):
            self._place(-self._steps * lacking)
            return not len(self.points)
        return True

    def slopes(self, old: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Return a row of slopes for each output, and which no continuous probe has changed.

        In a direction that was not probed with success, the `old` slopes remain.
        """
        columns, offsets, changes = map(np.concatenate, zip(*self._found, strict=True))
        stepped, slopes = self._region.frame.stepped, old.copy()
        for kind in (False, True):  # long steps to other cells must not blur the short ones
            rows, own = stepped[columns] == kind, stepped == kind
            if rows.any():
                lengths = np.abs(offsets[rows][:, own]).max(axis=1, keepdims=True) + 1e-300
                surprise = (changes[rows] - offsets[rows] @ slopes.T) / lengths
                directions = offsets[rows][:, own] / lengths
                slopes[:, own] += np.linalg.lstsq(directions, surprise, rcond=1e-2)[0].T
        continuous = changes[~stepped[columns]]
        flat = ~continuous.any(axis=0) & (len(continuous) > 0)
        slopes[np.ix_(flat, ~stepped)] = 0.0
        return slopes, flat
