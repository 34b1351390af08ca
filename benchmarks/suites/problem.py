"""What every suite returns."""

from collections.abc import Callable
from dataclasses import dataclass

from skde._typing import FloatArray


@dataclass(frozen=True, eq=False)
class Problem:
    """A function to minimize over a box.

    Attributes
    ----------
    name : str
        As its suite numbers it, such as ``"F9"``.
    function : callable
        Maps ``(n, D)`` points to ``(n,)`` values.
    bounds : ndarray of shape (D, 2)
        The low and high end of each variable.
    optimum : float
        The least value of `function`; a run's error is its best value less this.
    bounded : bool
        False where the box only seeds the start, and the optimum may lie outside it.
    """

    name: str
    function: Callable[[FloatArray], FloatArray]
    bounds: FloatArray
    optimum: float = 0.0
    bounded: bool = True

    @property
    def n_dims(self) -> int:
        """The number of variables."""
        return len(self.bounds)
