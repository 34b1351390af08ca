"""Points as the surrogate sees them: vectors whose distances say how alike the points are."""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray

_ABSENT = 0.5  # the distance between having a conditional dimension and not having it
_MAX_ROTATED = 40  # with more dimensions, too few results are at hand to tell a valley's direction


class Embedding:
    """Maps snapped points of the cube from -1/2 to 1/2, NaN where inactive, to vectors.

    An ordered coordinate stays one column. An unordered one gets a column for each value among
    the `known` points and one for all other values. `owner` names each column's coordinate.
    """

    def __init__(self, known: FloatArray, categorical: BoolArray) -> None:
        self._ordered, self._unordered = np.flatnonzero(~categorical), np.flatnonzero(categorical)
        absent = np.isnan(known)
        self._conditional = np.flatnonzero(absent.any(axis=0) & ~categorical)
        codes = np.where(absent, 1.0, known)
        values = [sorted(set(codes[:, j].tolist())) for j in self._unordered]
        counts = np.array([len(each) for each in values], np.int64)
        self._values = np.array([value for each in values for value in each])
        self._columns = np.repeat(self._unordered, counts)
        self._starts = np.cumsum(counts) - counts
        parts = [self._ordered, self._conditional, self._columns, self._unordered]
        self.owner: IntArray = np.concatenate(parts)
        self._frame: tuple[FloatArray, FloatArray, FloatArray | None] | None = None

    def focus(self, elite: FloatArray, levels: IntArray) -> None:
        """Shift, stretch and turn the ordered columns until `elite` looks like the whole cube."""
        elite, levels = elite[:, self._ordered], levels[self._ordered]
        absent = np.isnan(elite)
        count = np.maximum(len(elite) - absent.sum(axis=0), 1)
        centre = np.where(absent, 0, elite).sum(axis=0) / count
        offsets = np.where(absent, 0, elite - centre)
        cell = np.where(levels > 0, 2 / np.maximum(levels, 1), 1e-14)
        width = np.maximum(np.sqrt(12 * (offsets * offsets).sum(axis=0) / count), cell)
        width[count == 1] = 1.0
        rotation = None
        if 1 < len(width) <= _MAX_ROTATED and not (levels.any() or absent.any()):
            offsets /= width
            spreads, axes = np.linalg.eigh(12 / len(elite) * offsets.T @ offsets)
            # Sampling alone makes some spreads small, the more so the more dimensions there are.
            floor = 3 * (len(width) / len(elite)) ** 2
            rotation = (axes / np.sqrt(np.abs(spreads) + floor)) @ axes.T
        self._frame = centre, width, rotation

    def __call__(self, points: FloatArray) -> FloatArray:
        absent = np.isnan(points)
        ordered = points[:, self._ordered]
        if self._frame is not None:
            ordered = (ordered - self._frame[0]) / self._frame[1]
        ordered[absent[:, self._ordered]] = 0.0
        if self._frame is not None:
            rotation = self._frame[2]
            # Large distances are compressed, or they would hide those among the near points.
            ordered = 2 * np.arcsinh(0.5 * (ordered if rotation is None else ordered @ rotation))
        parts = [ordered, _ABSENT * absent[:, self._conditional]]
        if len(self._unordered):
            same = np.where(absent, 1.0, points)[:, self._columns] == self._values
            other = ~np.logical_or.reduceat(same, self._starts, axis=1)
            parts += [same * math.sqrt(0.5), other * math.sqrt(0.5)]
        return np.concatenate(parts, axis=1)
