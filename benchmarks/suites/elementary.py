"""Sine, logarithm and exponential without branches or calls, for use inside numba loops.

A call to the C library keeps a loop from using vector instructions. These are plain polynomials
after a range reduction, good to a few units in the last place.
"""

import math

import numba
import numpy as np

# Fused multiply-adds, but no reordering: the range reductions depend on the order.
_inlined = numba.njit(fastmath={"contract"}, error_model="numpy", forceinline=True)

# Taylor coefficients, highest power first.
_SIN_PI = tuple(
    (-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10, -1, -1)
)
_ATANH = tuple(1 / (2 * k + 1) for k in range(9, -1, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LN2 = math.log(2)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@_inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@_inlined
def sin_pi_squared(x: float) -> float:
    """Return ``sin(pi x)**2``: twice this is ``1 - cos(2 pi x)``, free of cancellation."""
    r = x - np.rint(x)
    sine = r * _horner(_SIN_PI, r * r)
    return sine * sine


@_inlined
def log(x: float) -> float:
    """Return the natural logarithm of a positive, normal `x`."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # in [sqrt(1/2), sqrt(2))
    s = (mantissa - 1) / (mantissa + 1)
    return exponent * _LN2 + 2 * s * _horner(_ATANH, s * s)


@_inlined
def exp(x: float) -> float:
    """Return ``e**x`` for `x` within 700 of zero."""
    exponent = np.rint(x * (1 / _LN2))
    scale = np.int64((np.int64(exponent) + 1023) << 52).view(np.float64)
    return scale * _horner(_EXP, x - exponent * _LN2)
