"""The trust region itself: an ellipsoid that takes the shape of the valley."""

import numpy as np

from skde._typing import BoolArray, FloatArray

_FLOOR = 0.01  # of the mean curvature: flatter directions are all stretched alike
_MOST_STRETCHED, _MOST_LENGTHENED = 1e7, 4.0  # in all, and in one go
_LEAST_EXTENT, _LONGEST = 1e-13, 0.5  # in widths of the box


class Ellipsoid:
    """Maps the unit ball to steps in widths of the box. It starts with these half `extents`.

    Its volume is set by `radius` alone, which starts at 1.
    """

    def __init__(self, extents: FloatArray) -> None:
        self.radius, self._scales = 1.0, extents
        self._shape: FloatArray = np.eye(len(extents))
        self._unshape: FloatArray = self._shape

    @property
    def axes(self) -> FloatArray:
        """The matrix from the ball to the box."""
        return self._scales[:, None] * self._shape * self.radius

    @property
    def inverse(self) -> FloatArray:
        """The matrix from the box to the ball."""
        return self._unshape / (self._scales * self.radius)

    @property
    def extents(self) -> FloatArray:
        """How far it reaches along each coordinate."""
        return np.linalg.norm(self.axes, axis=1)

    @property
    def has_vanished(self) -> bool:
        """Whether it is too small for any step to count."""
        return bool(self.radius < 1e-12 or np.abs(self.axes).max() < _LEAST_EXTENT)

    def lengths(self, slopes: FloatArray) -> FloatArray:
        """Return the length of each column of slopes in the ball, per first extent."""
        return np.linalg.norm(self._unshape.T @ slopes, axis=0) / self.radius

    def widen(self, factors: FloatArray) -> None:
        """Stretch it along each coordinate."""
        self._scales = self._scales * factors

    def keep_within_box(self) -> None:
        """Shorten the axes that reach further than half of the box."""
        if self.extents.max() > _LONGEST:
            ways, lengths, turn = np.linalg.svd(self.axes)
            axes = (ways * np.minimum(lengths, _LONGEST)) @ turn
            self._shape = axes / (self._scales[:, None] * self.radius)
            self._unshape = np.linalg.inv(self._shape)

    def follow(self, curvature: FloatArray, rate: float) -> None:
        """Stretch it a little towards the shape in which a curvature is the same all round."""
        if not 0 < (size := curvature.trace() / len(curvature)) < np.inf:
            return
        bends, axes = np.linalg.eigh(curvature / size)
        logs = np.log(np.maximum(bends, 0) + _FLOOR)
        shape = self._shape @ (axes * np.exp(-0.5 * rate * (logs - logs.mean()))) @ axes.T
        if np.abs(shape).max() < _MOST_STRETCHED:
            self._shape, self._unshape = shape, np.linalg.inv(shape)

    def reach(self, squares: FloatArray, least: float) -> None:
        """Lengthen the axes along which a change, whose square is this form, is under `least`."""
        sizes, axes = np.linalg.eigh(squares)
        factors = (least / np.sqrt(np.maximum(sizes, 1e-300))).clip(1, _MOST_LENGTHENED)
        growth = float(np.exp(np.log(factors).mean()))
        self._shape = self._shape @ (axes * (factors / growth)) @ axes.T
        self._unshape, self.radius = np.linalg.inv(self._shape), self.radius * growth

    def cut(self, kept: BoolArray) -> None:
        """Become the slice through the centre in which only the `kept` coordinates vary."""
        self._scales = self._scales[kept]
        self._unshape = np.linalg.qr(self._unshape[:, kept]).R
        self._shape = np.asarray(np.linalg.inv(self._unshape), float)
