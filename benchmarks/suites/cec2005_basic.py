"""The basic functions that CEC 2005 shifts, rotates and blends.

Each takes points as the *columns* of a ``(D, n)`` array, so that the inner loop runs across the
batch and vectorizes. Every ``1 - cos(2 pi z)`` is written ``2 sin(pi z)^2``, which keeps its
precision near the optimum.
"""

import math
from enum import IntEnum

import numba
import numpy as np

from benchmarks.suites.elementary import sin_pi_squared
from skde._typing import FloatArray

compiled = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "nsz", "arcp"})


class Basic(IntEnum):
    """A basic function, by a name that compiled code can branch on."""

    SPHERE = 0
    ELLIPTIC = 1
    SCHWEFEL_1_2 = 2
    ROSENBROCK = 3
    GRIEWANK = 4
    ACKLEY = 5
    RASTRIGIN = 6
    WEIERSTRASS = 7
    GRIEWANK_OF_ROSENBROCK = 8
    SCAFFER = 9
    ROUNDED_SCAFFER = 10
    ROUNDED_RASTRIGIN = 11


@compiled
def round_to_halves(x: float, centre: float) -> float:
    """Round `x` to a multiple of 1/2, ties away from zero, unless it is within 1/2 of `centre`."""
    return x if abs(x - centre) < 0.5 else np.copysign(np.floor(abs(2.0 * x) + 0.5), x) / 2.0


@compiled
def _elliptic(z: FloatArray, condition: float, out: FloatArray) -> None:
    growth, weight = condition ** (1.0 / (len(z) - 1)), 1.0
    for j in range(len(z)):
        for i in range(len(out)):
            out[i] += weight * z[j, i] ** 2
        weight *= growth


@compiled
def _schwefel_1_2(z: FloatArray, out: FloatArray) -> None:
    partial = np.zeros(len(out))
    for j in range(len(z)):
        for i in range(len(out)):
            partial[i] += z[j, i]
            out[i] += partial[i] ** 2


@compiled
def _rosenbrock(z: FloatArray, out: FloatArray) -> None:
    for j in range(len(z) - 1):
        for i in range(len(out)):
            out[i] += 100.0 * (z[j, i] ** 2 - z[j + 1, i]) ** 2 + (z[j, i] - 1.0) ** 2


@compiled
def _griewank(z: FloatArray, out: FloatArray) -> None:
    product = np.ones(len(out))
    for j in range(len(z)):
        frequency = 0.5 / (math.pi * math.sqrt(j + 1.0))
        for i in range(len(out)):
            out[i] += z[j, i] ** 2 / 4000.0
            product[i] *= 1.0 - 2.0 * sin_pi_squared(frequency * z[j, i])
    for i in range(len(out)):
        out[i] += 1.0 - product[i]


@compiled
def _ackley(z: FloatArray, out: FloatArray) -> None:
    ripple = np.zeros(len(out))
    for j in range(len(z)):
        for i in range(len(out)):
            out[i] += z[j, i] ** 2
            ripple[i] += 2.0 * sin_pi_squared(z[j, i])
    for i in range(len(out)):
        funnel = math.expm1(-0.2 * math.sqrt(out[i] / len(z)))
        out[i] = -20.0 * funnel - math.e * math.expm1(-ripple[i] / len(z))


@compiled
def _rastrigin(z: FloatArray, out: FloatArray) -> None:
    for j in range(len(z)):
        for i in range(len(out)):
            out[i] += z[j, i] ** 2 + 20.0 * sin_pi_squared(z[j, i])


@compiled
def _weierstrass(z: FloatArray, out: FloatArray) -> None:
    """Sum 2^-k * 2 sin(3^k pi z)^2 for k up to 20, each from the last by the triple angle."""
    flat = z.ravel()
    square, total = np.empty(z.size), np.zeros(z.size)
    for i in range(z.size):
        square[i] = sin_pi_squared(flat[i])
    # Three terms a pass: one long chain of dependent products would stall the processor.
    weight = 2.0
    for _ in range(7):
        for i in range(z.size):
            a = min(square[i], 1.0)  # a square rounded past 1 would grow without limit
            b = a * (3.0 - 4.0 * a) ** 2
            c = b * (3.0 - 4.0 * b) ** 2
            square[i] = c * (3.0 - 4.0 * c) ** 2
            total[i] += weight * (a + 0.5 * b + 0.25 * c)
        weight /= 8.0
    terms = total.reshape(z.shape)
    for j in range(len(z)):
        for i in range(len(out)):
            out[i] += terms[j, i]


@compiled
def _griewank_of_rosenbrock(z: FloatArray, out: FloatArray) -> None:
    for j in range(len(z)):
        x, y = z[j], z[(j + 1) % len(z)]
        for i in range(len(out)):
            valley = 100.0 * (x[i] ** 2 - y[i]) ** 2 + (x[i] - 1.0) ** 2
            out[i] += valley**2 / 4000.0 + 2.0 * sin_pi_squared(valley * (0.5 / math.pi))


@compiled
def _scaffer(z: FloatArray, out: FloatArray) -> None:
    for j in range(len(z)):
        x, y = z[j], z[(j + 1) % len(z)]
        for i in range(len(out)):
            square = x[i] ** 2 + y[i] ** 2
            wave = sin_pi_squared(np.sqrt(square) / math.pi)
            out[i] += 0.5 + (wave - 0.5) / (1.0 + 0.001 * square) ** 2


@compiled
def evaluate(kind: int, z: FloatArray) -> FloatArray:
    """Return basic function `kind` of each column of `z`, which may be overwritten."""
    out = np.zeros(z.shape[1])
    if kind == Basic.ROUNDED_SCAFFER or kind == Basic.ROUNDED_RASTRIGIN:
        flat = z.ravel()
        for i in range(z.size):
            flat[i] = round_to_halves(flat[i], 0.0)
    if kind == Basic.SPHERE or kind == Basic.ELLIPTIC:
        _elliptic(z, 1.0 if kind == Basic.SPHERE else 1e6, out)
    elif kind == Basic.SCHWEFEL_1_2:
        _schwefel_1_2(z, out)
    elif kind == Basic.ROSENBROCK:
        _rosenbrock(z, out)
    elif kind == Basic.GRIEWANK:
        _griewank(z, out)
    elif kind == Basic.ACKLEY:
        _ackley(z, out)
    elif kind == Basic.RASTRIGIN or kind == Basic.ROUNDED_RASTRIGIN:
        _rastrigin(z, out)
    elif kind == Basic.WEIERSTRASS:
        _weierstrass(z, out)
    elif kind == Basic.GRIEWANK_OF_ROSENBROCK:
        _griewank_of_rosenbrock(z, out)
    else:
        _scaffer(z, out)
    return out
