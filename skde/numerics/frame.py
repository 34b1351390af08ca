"""The coordinates along which a point can be moved by small steps."""

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.space import Space


class Frame:
    """The ordered coordinates that are active at a point. Steps are in widths of the box.

    Attributes
    ----------
    columns, width : ndarray of shape (n,)
    limits : ndarray of shape (2, n)
        The bounds, which may be infinite.
    cells : ndarray of shape (n,)
        The mean step between two values of a discrete coordinate, and 0 for a continuous one.
    stepped : ndarray of shape (n,)
        Which are discrete. With `continuous`, those are left out.
    """

    def __init__(
        self, space: Space, x: FloatArray, bounded: bool = True, continuous: bool = False
    ) -> None:
        with np.errstate(over="ignore"):
            width = space.high - space.low
        ordered = space.levels == 0 if continuous else ~space.categorical & (space.levels != 1)
        active = ~np.isnan(space.snap(x[None])[0])
        self.columns = np.flatnonzero(ordered & active & (width > 0) & (width < np.inf))
        self.width, levels = width[self.columns], space.levels[self.columns]
        self.stepped = levels > 0
        self.cells = self.stepped / np.maximum(levels, 1)
        self._space, self._any_stepped = space, bool(self.stepped.any())
        self.limits = np.array([space.low, space.high]).take(self.columns, axis=1)
        if not bounded:
            self.limits = np.outer([-np.inf, np.inf], self.width)

    def __len__(self) -> int:
        return len(self.columns)

    def keep(self, kept: np.ndarray) -> None:
        """Leave out the coordinates that are not marked."""
        self.columns, self.width = self.columns[kept], self.width[kept]
        self.stepped, self.cells = self.stepped[kept], self.cells[kept]
        self.limits = self.limits[:, kept]

    def confine(self, x: FloatArray, radius: float) -> None:
        """Draw the bounds in to `radius` around `x`, or to the next cell if that is further."""
        radii = np.maximum(radius, 1.01 * self.cells)
        near = x[self.columns] + np.outer([-1, 1], radii * self.width)
        self.limits = near.clip(*self.limits)

    def reaches(self, x: FloatArray, points: FloatArray) -> BoolArray:
        """Mark the points that differ from `x` only along these coordinates."""
        others = np.delete(self._space.snap(np.vstack([x, points])), self.columns, axis=1)
        return ((others == others[0]) | np.isnan(others) & np.isnan(others[0]))[1:].all(axis=1)

    def room(self, x: FloatArray) -> FloatArray:
        """Return the steps from `x` to the lower bounds, and to the upper."""
        return (self.limits - x[self.columns]) / self.width

    def offsets(self, x: FloatArray, points: FloatArray) -> FloatArray:
        """Return the steps from `x` to one point or several."""
        return (points[..., self.columns] - x[self.columns]) / self.width

    def moved(self, x: FloatArray, steps: FloatArray) -> FloatArray:
        """Return where one step or several lead, within bounds and in the middle of each cell."""
        points = np.tile(x, (*steps.shape[:-1], 1))
        points[..., self.columns] = (x[self.columns] + steps * self.width).clip(*self.limits)
        if self._any_stepped:
            columns = self.columns[self.stepped]
            cells = self._space.snap(np.atleast_2d(points)).reshape(points.shape)[..., columns]
            points[..., columns] = np.where(np.isnan(cells), points[..., columns], cells)
        return points

    def neighbours(self, x: FloatArray, steps: FloatArray) -> FloatArray:
        """Return a point for each coordinate, moved by its step or else to the next cell.

        A point equals `x` where its step is 0, or a bound is in the way.
        """
        least = np.maximum(self.cells, 1e-13 * np.abs(x[self.columns]) / self.width)
        steps = np.sign(steps) * np.maximum(np.abs(steps), least)
        while True:  # on a logarithmic scale, some cells are much wider than the mean
            points = self.moved(x, np.diag(steps))
            stuck = self.stepped & (self.offsets(x, points).diagonal() == 0) & (steps != 0)
            stuck &= np.abs(steps) < np.abs(np.where(steps < 0, *self.room(x)))
            if not stuck.any():
                return points
            steps[stuck] *= 1.5
