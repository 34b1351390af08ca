"""The scalable functions that Yao's suite and SOCO's share, each of one point `z`.

All are least, and zero, at the origin. Cosines are written as squared sines, so that values near
the optimum keep their digits.
"""

import math
from typing import Any

import numba
import numpy as np

from benchmarks.suites.elementary import exp, log, sin_pi_squared
from skde._typing import FloatArray

# Reordering lets sums and products use vector instructions.
compiled = numba.njit(cache=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")

_TINY = 1e-300
_LOG_HUGE = 690.0


@compiled
def sphere(z: FloatArray) -> float:
    total = 0.0
    for j in range(len(z)):
        total += z[j] * z[j]
    return total


@compiled
def schwefel_1_2(z: FloatArray) -> float:
    total = partial = 0.0
    for j in range(len(z)):
        partial += z[j]
        total += partial * partial
    return total


@compiled
def schwefel_2_21(z: FloatArray) -> float:
    # Magnitudes sort as their bits do, and an integer maximum vectorises.
    largest: Any = 0
    for j in range(len(z)):
        largest = max(largest, np.float64(abs(z[j])).view(np.int64))
    return np.int64(largest).view(np.float64)


@compiled
def schwefel_2_22(z: FloatArray) -> float:
    """The sum plus the product of ``|z|``.

    At 1000 dimensions the product passes the largest float. From ``e**690`` up it goes on along
    its tangent in log space, which keeps the order of points, and that is all DE looks at.
    """
    total = logs = 0.0
    for j in range(len(z)):
        size = abs(z[j])
        total += size
        logs += log(size) if size > _TINY else -math.inf
    return total + math.exp(min(logs, _LOG_HUGE)) * (1 + max(logs - _LOG_HUGE, 0.0))


@compiled
def rosenbrock(z: FloatArray) -> float:
    """Rosenbrock's function of ``z + 1``."""
    total = 0.0
    for j in range(len(z) - 1):
        total += 100 * (z[j] * (z[j] + 2) - z[j + 1]) ** 2 + z[j] * z[j]
    return total


@compiled
def _ripple(z: FloatArray) -> float:
    """The sum of ``1 - cos(2 pi z)``."""
    total = 0.0
    for j in range(len(z)):
        total += sin_pi_squared(z[j])
    return 2 * total


@compiled
def rastrigin(z: FloatArray) -> float:
    return sphere(z) + 10 * _ripple(z)


@compiled
def ackley(z: FloatArray) -> float:
    radius = math.sqrt(sphere(z) / len(z))
    return -20 * math.expm1(-0.2 * radius) - math.e * math.expm1(-_ripple(z) / len(z))


@compiled
def griewank(z: FloatArray) -> float:
    product = 1.0
    for j in range(len(z)):
        product *= 1 - 2 * sin_pi_squared(z[j] / (2 * math.pi * math.sqrt(j + 1.0)))
    return sphere(z) / 4000 + (1 - product)


@compiled
def bohachevsky(z: FloatArray) -> float:
    total = 0.0
    for j in range(len(z) - 1):
        x, y = z[j], z[j + 1]
        total += x * x + 2 * y * y + 0.6 * sin_pi_squared(1.5 * x) + 0.8 * sin_pi_squared(2 * y)
    return total


@numba.njit(fastmath={"contract"}, error_model="numpy", forceinline=True)
def _schaffer_pair(x: float, y: float) -> float:
    square = x * x + y * y
    root = exp(0.05 * log(square))  # one power serves for both 0.1 and 0.25
    tenth = root * root
    value = tenth * tenth * root * (sin_pi_squared(50 / math.pi * tenth) + 1)
    return value if square > _TINY else 0.0


@compiled
def schaffer(z: FloatArray) -> float:
    total = 0.0
    for j in range(len(z) - 1):
        total += _schaffer_pair(z[j], z[j + 1])
    return total


@compiled
def extended_f10(z: FloatArray) -> float:
    """Schaffer's function with the last variable also paired to the first."""
    return schaffer(z) + _schaffer_pair(z[-1], z[0])
