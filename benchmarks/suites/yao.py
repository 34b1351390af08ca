"""The functions of Yao, Liu and Lin (1999), numbered as in the DEOTS paper.

That paper leaves out the two Hartman functions, so F19 to F21 are Shekel's 5, 7 and 10.
F1 to F13 take any dimension; the others have their own.
"""

import math
from functools import partial

import numpy as np

from benchmarks.suites import classic
from benchmarks.suites.elementary import sin_pi_squared
from benchmarks.suites.problem import Problem
from skde._checks import check_choice, check_int
from skde._typing import FloatArray

NAMES = tuple(f"F{number}" for number in range(1, 22))

_HALF_WIDTHS = (100, 10, 100, 100, 30, 100, 1.28, 500, 5.12, 32, 600, 50, 50)
_SCHWEFEL_2_26_LEAST = -418.9828872724338  # per variable

# The box and the least value.
_FIXED: dict[int, tuple[list[tuple[float, float]], float]] = {
    14: ([(-65.536, 65.536)] * 2, 0.998003837794450),
    15: ([(-5, 5)] * 4, 3.07485987805606e-4),
    16: ([(-5, 5)] * 2, -1.031628453489877),
    17: ([(-5, 10), (0, 15)], 0.397887357729738),
    18: ([(-2, 2)] * 2, 3.0),
    19: ([(0, 10)] * 4, -10.15319967905823),
    20: ([(0, 10)] * 4, -10.40294056681866),
    21: ([(0, 10)] * 4, -10.53640981669204),
}

_KOWALIK_A = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])
_SHEKEL_A = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
)
_SHEKEL_C = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def yao(name: str, n_dims: int = 30, seed: int = 0) -> Problem:
    """Return function `name`, ``"F1"`` to ``"F21"``. `seed` is for the noise of F7."""
    check_choice("name", name, NAMES)
    check_int("n_dims", n_dims, 2)
    number = int(name[1:])
    if number in _FIXED:
        box, least = _FIXED[number]
        return Problem(name, partial(_fixed, number), np.array(box, dtype=float), least)
    bounds = np.tile([-1.0, 1.0], (n_dims, 1)) * _HALF_WIDTHS[number - 1]
    if number == 7:
        # Not the stream of an optimizer that is given the same seed.
        return Problem(name, partial(_noisy_quartic, np.random.default_rng([7, seed])), bounds)
    least = _SCHWEFEL_2_26_LEAST * n_dims if number == 8 else 0.0
    return Problem(name, partial(_scalable, number), bounds, least)


def _noisy_quartic(rng: np.random.Generator, points: FloatArray) -> FloatArray:
    return _scalable(7, points) + rng.random(len(points))


@classic.compiled
def _scalable(number: int, points: FloatArray) -> FloatArray:
    values = np.empty(len(points))
    for i in range(len(points)):
        x = points[i]
        if number == 1:
            values[i] = classic.sphere(x)
        elif number == 2:
            values[i] = classic.schwefel_2_22(x)
        elif number == 3:
            values[i] = classic.schwefel_1_2(x)
        elif number == 4:
            values[i] = classic.schwefel_2_21(x)
        elif number == 5:
            values[i] = classic.rosenbrock(x - 1)
        elif number == 6:
            values[i] = _step(x)
        elif number == 7:
            values[i] = _quartic(x)
        elif number == 8:
            values[i] = _schwefel_2_26(x)
        elif number == 9:
            values[i] = classic.rastrigin(x)
        elif number == 10:
            values[i] = classic.ackley(x)
        elif number == 11:
            values[i] = classic.griewank(x)
        else:
            values[i] = _penalized_1(x) if number == 12 else _penalized_2(x)
    return values


@classic.compiled
def _fixed(number: int, points: FloatArray) -> FloatArray:
    values = np.empty(len(points))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        if number == 14:
            values[i] = _foxholes(x, y)
        elif number == 15:
            values[i] = _kowalik(points[i])
        elif number == 16:  # six-hump camel back
            values[i] = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
        elif number == 17:  # Branin
            valley = y - 5.1 / (4 * math.pi**2) * x**2 + 5 / math.pi * x - 6
            values[i] = valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10
        elif number == 18:  # Goldstein-Price
            a = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
            b = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
            values[i] = (1 + (x + y + 1) ** 2 * a) * (30 + (2 * x - 3 * y) ** 2 * b)
        else:
            values[i] = _shekel(points[i], (5, 7, 10)[number - 19])
    return values


@classic.compiled
def _step(x: FloatArray) -> float:
    total = 0.0
    for j in range(len(x)):
        total += np.floor(x[j] + 0.5) ** 2
    return total


@classic.compiled
def _quartic(x: FloatArray) -> float:
    total = 0.0
    for j in range(len(x)):
        total += (j + 1) * x[j] ** 4
    return total


@classic.compiled
def _schwefel_2_26(x: FloatArray) -> float:
    total = 0.0
    for j in range(len(x)):
        # sin(t) = 2 sin(t / 2 + pi / 4)**2 - 1
        total -= x[j] * (2 * sin_pi_squared(math.sqrt(abs(x[j])) / (2 * math.pi) + 0.25) - 1)
    return total


@classic.compiled
def _penalty(x: FloatArray, edge: float) -> float:
    total = 0.0
    for j in range(len(x)):
        total += 100 * max(abs(x[j]) - edge, 0.0) ** 4
    return total


@classic.compiled
def _penalized_1(x: FloatArray) -> float:
    # (x + 1) / 4 is Yao's y - 1.
    total = 10 * sin_pi_squared((x[0] + 1) / 4) + ((x[-1] + 1) / 4) ** 2
    for j in range(len(x) - 1):
        total += ((x[j] + 1) / 4) ** 2 * (1 + 10 * sin_pi_squared((x[j + 1] + 1) / 4))
    return math.pi / len(x) * total + _penalty(x, 10.0)


@classic.compiled
def _penalized_2(x: FloatArray) -> float:
    total = sin_pi_squared(3 * x[0]) + (x[-1] - 1) ** 2 * (1 + sin_pi_squared(2 * x[-1]))
    for j in range(len(x) - 1):
        total += (x[j] - 1) ** 2 * (1 + sin_pi_squared(3 * x[j + 1]))
    return 0.1 * total + _penalty(x, 5.0)


@classic.compiled
def _foxholes(x: float, y: float) -> float:
    total = 1 / 500
    for hole in range(25):
        total += 1 / (hole + 1 + (x + 32 - 16 * (hole % 5)) ** 6 + (y + 32 - 16 * (hole // 5)) ** 6)
    return 1 / total


@classic.compiled
def _kowalik(x: FloatArray) -> float:
    total = 0.0
    for k in range(len(_KOWALIK_A)):
        b = _KOWALIK_B[k]
        total += (_KOWALIK_A[k] - x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3])) ** 2
    return total


@classic.compiled
def _shekel(x: FloatArray, n_wells: int) -> float:
    total = 0.0
    for k in range(n_wells):
        depth = _SHEKEL_C[k]
        for j in range(4):
            depth += (x[j] - _SHEKEL_A[j, k]) ** 2
        total -= 1 / depth
    return total
