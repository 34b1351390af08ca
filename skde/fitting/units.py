"""The user's own numbers behind the coordinates of a point."""

import math
from typing import Any

import numpy as np

from skde._typing import FloatArray, Params
from skde.numerics.frame import Frame
from skde.space import Space
from skde.space.arrays import subscript
from skde.space.axes import is_number

_STEP = 1e-5


def continuous_frame(space: Space, x: FloatArray, bounded: bool) -> Frame:
    """Return the coordinates that can have an error at a point."""
    frame = Frame(space, x, bounded, continuous=True)
    if space.named:  # a count without an upper end has no levels, and yet is discrete
        axes = space.coordinates  # type: ignore[attr-defined]
        frame.keep(np.array([not axes[j].discrete for j in frame.columns], bool))
    return frame


class Units:
    """The parameters of a point as one flat list, in their own order.

    Attributes
    ----------
    labels : list of str
    values : ndarray
        NaN for a choice that is no number.
    places, rates : ndarray of shape (len(frame),)
        Where each coordinate stands in the list, and its parameter's change per width of the box.
    """

    def __init__(self, space: Space, frame: Frame, x: FloatArray) -> None:
        self._params = params = space.decode_one(x)
        self._shapes: dict[Any, tuple[int, ...]] = {"x": (space.n_dims,)}
        if space.named:
            is_array = {name: space.labels[name].is_array(params[name]) for name in params}  # type: ignore[attr-defined]
            self._shapes = {name: params[name].shape if is_array[name] else () for name in params}
        self.labels = [
            f"{name}{subscript(index) if index else ''}"
            for name, shape in self._shapes.items()
            for index in np.ndindex(shape)
        ]
        self.values, self.places, self.rates = self._flat(params), frame.columns, frame.width
        if space.named and len(frame):
            steps = np.diag(
                [1e-2 if j in dict(space.coarse_axes) else _STEP for j in frame.columns]
            )
            above, below = frame.moved(x, steps), frame.moved(x, -steps)
            ends = (np.array([*map(self._flat, space.decode(each))]) for each in (above, below))
            changes = np.nan_to_num(np.subtract(*ends))
            self.places = np.abs(changes).argmax(axis=1)
            self.rates = changes.sum(axis=1) / (above - below).sum(axis=1)

    def _flat(self, params: Params) -> FloatArray:
        if not isinstance(params, dict):
            return np.array(params)
        listed = (params[n].ravel().tolist() if s else [params[n]] for n, s in self._shapes.items())
        return np.array([v if is_number(v) else math.nan for own in listed for v in own], float)

    def shaped(self, numbers: FloatArray) -> Any:
        """Return a number for each label in the form of the parameters."""
        if not isinstance(self._params, dict):
            return numbers.copy()
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(numbers.copy(), ends), strict=False)
        return {n: part.reshape(shape) if shape else float(part[0]) for (n, shape), part in parts}
