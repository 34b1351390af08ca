"""What optimizers know of a search space."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray, Params


class Space(ABC):
    """A map between the user's parameters and the coordinates that optimizers search.

    A box is searched in its own coordinates. A named space is searched in the unit cube, with one
    coordinate per dimension or element of an array, and for a list of dicts one more that chooses
    among them.

    Attributes
    ----------
    low, high : ndarray of shape (D,)
        The bounds of the coordinates, both included.
    levels : ndarray of shape (D,)
        How many values each coordinate stands for; 0 for a continuum or an unbounded count.
    categorical : ndarray of shape (D,)
        Which coordinates have no order. These are cut into `levels` equal cells.
    named : bool
        Whether parameters are dicts.
    discrete : bool
        Whether different coordinates can stand for the same parameters.
    size : int or None
        The number of points in a finite space, or a bound on it from above.
    coarse_axes : sequence of (int, Axis)
        The continuous coordinates whose range holds few floats, such as 1e9 ± 1e-4.
    """

    low: FloatArray
    high: FloatArray
    levels: IntArray
    categorical: BoolArray
    named: bool
    discrete: bool
    size: int | None
    coarse_axes: Sequence[tuple[int, Any]] = ()

    @property
    def n_dims(self) -> int:
        """The number of coordinates."""
        return len(self.low)

    @abstractmethod
    def decode(self, x: FloatArray) -> Any:
        """Return the parameters of the rows of `x`: a new array, or a list of new dicts."""

    @abstractmethod
    def decode_one(self, x: FloatArray) -> Params:
        """Return the parameters of one point, as a new object."""

    @abstractmethod
    def encode(self, params: Params, *, bounded: bool = True) -> FloatArray:
        """Return coordinates that stand for `params`, or raise an error that names the fault.

        With ``bounded=False`` a box accepts finite points outside of it.
        """

    def locate(self, params: Params, *, bounded: bool = True) -> tuple[FloatArray, Params]:
        """Like `encode`, but also return new `params` as a trial would have them.

        Those hold the active names only, the space's own choices, and numbers to their last digit.
        """
        x = self.encode(params, bounded=bounded)
        return x, self.decode_one(x)

    def copy_params(self, params: Params) -> Params:
        """Return a copy that shares no array with `params`. Choices stay the objects they are."""
        return params.copy()

    def same_params(self, first: Params, second: Params) -> bool:
        """Whether two trials have the same parameters. Unlike ``==``, it compares arrays too."""
        return np.array_equal(first, second)

    def columns(self, x: FloatArray) -> dict[str, np.ndarray]:
        """Return the parameters of the rows of `x` as the columns of a table.

        They are ``param_0`` and so on in a box, ``param_<name>`` for a name, and ``param_w[1,2]``
        for an element of an array. An inactive parameter is NaN.
        """
        return {f"param_{j}": column for j, column in enumerate(np.array(x.T, order="C"))}

    def json_columns(self, points: Sequence[Any]) -> dict[str, np.ndarray]:
        """Like `columns`, for valid points in the form of `to_json`. Labels stay labels."""
        return self.columns(np.array(points, np.float64).reshape(-1, self.n_dims))

    @abstractmethod
    def snap(self, x: FloatArray) -> FloatArray:
        """Return new rows that are equal, byte for byte, where the parameters are equal.

        A discrete coordinate moves to the middle of its cell, and an inactive one becomes NaN.
        """

    @abstractmethod
    def points(self) -> Iterator[FloatArray]:
        """Yield the coordinates of every point of a finite space, lazily."""

    @abstractmethod
    def describe(self) -> Any:
        """Return the space as strict JSON data, the same in every process."""

    @abstractmethod
    def to_json(self, params: Params) -> Any:
        """Return `params` as strict JSON data, from which `from_json` restores them exactly."""

    def check_json(self, data: Any) -> Any:
        """Return stored parameters as `to_json` would write them, or refuse as `from_json` does."""
        return self.to_json(self.from_json(data))

    @abstractmethod
    def from_json(self, data: Any) -> Params:
        """Return the parameters that `to_json` turned into `data`.

        Anything that is not a point of the space raises a ValueError that names the parameter.
        A box accepts points outside of it, because a search with no boundary stores them.
        """
