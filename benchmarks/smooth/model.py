"""What every problem of this benchmark is made of."""

from collections.abc import Callable
from typing import NamedTuple

from skde._typing import FloatArray


class Outputs(NamedTuple):
    """What a simulator prints: a series to fit or a single value, and its constraints."""

    simulated: FloatArray
    inequalities: FloatArray
    equalities: FloatArray


class Model(NamedTuple):
    """A simulator with a first guess and its own bounds, which may be infinite.

    A fit has `measured` data, and `truth` if those were simulated.
    """

    outputs: Callable[[FloatArray], Outputs]
    guess: FloatArray
    low: FloatArray
    high: FloatArray
    measured: FloatArray | None = None
    truth: FloatArray | None = None
