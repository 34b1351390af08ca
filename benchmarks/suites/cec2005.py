"""The 25 functions of the CEC 2005 competition, on the data of the optproblems package.

Each reangles the error itself: the suite's constant bias is left out, since adding it would hide
errors below 1e-13.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from optproblems import cec2005 as reference

from benchmarks.suites.cec2005_basic import Basic, compiled, evaluate, round_to_halves
from benchmarks.suites.elementary import sin_pi_squared
from benchmarks.suites.problem import Problem
from skde._checks import check_choice, refusal
from skde._typing import FloatArray, IntArray

NAMES = tuple(f"F{number}" for number in range(1, 26))
DIMENSIONS = (2, 10, 30, 50)  # those the suite has rotations for

_Function = Callable[[FloatArray], FloatArray]

_SHIFTED = {
    1: Basic.SPHERE,
    2: Basic.SCHWEFEL_1_2,
    3: Basic.ELLIPTIC,
    4: Basic.SCHWEFEL_1_2,
    6: Basic.ROSENBROCK,
    7: Basic.GRIEWANK,
    8: Basic.ACKLEY,
    9: Basic.RASTRIGIN,
    10: Basic.RASTRIGIN,
    11: Basic.WEIERSTRASS,
    13: Basic.GRIEWANK_OF_ROSENBROCK,
    14: Basic.SCAFFER,
}
# The components of each family of hybrids, by its first function. A list of five has each twice.
_COMPONENTS = {
    15: "RASTRIGIN WEIERSTRASS GRIEWANK ACKLEY SPHERE",
    18: "ACKLEY RASTRIGIN SPHERE WEIERSTRASS GRIEWANK",
    21: "SCAFFER RASTRIGIN GRIEWANK_OF_ROSENBROCK WEIERSTRASS GRIEWANK",
    24: "WEIERSTRASS SCAFFER GRIEWANK_OF_ROSENBROCK ACKLEY RASTRIGIN GRIEWANK"
    " ROUNDED_SCAFFER ROUNDED_RASTRIGIN ELLIPTIC SPHERE",
}
_NOISE = {4: 0.4, 17: 0.2}
_START_BOX = {7: (0.0, 600.0), 25: (2.0, 5.0)}  # these two have no bounds


def cec2005(name: str, n_dims: int, seed: int = 0) -> Problem:
    """Return the function `name`, ``"F1"`` to ``"F25"``; `seed` is for the noisy ones."""
    check_choice("name", name, NAMES)
    if n_dims not in DIMENSIONS:
        raise ValueError(refusal("n_dims", n_dims, f"one of {DIMENSIONS}"))
    number, rng = int(name[1:]), np.random.default_rng([seed, 2005])
    data = getattr(reference, name)(n_dims)
    function: _Function
    if number == 5:
        matrix = np.array(data.A, float)
        function = partial(_schwefel_2_6, matrix, np.array(data.offsets[:n_dims]))
    elif number == 12:
        matrix = np.hstack([np.array(m, float)[:n_dims, :n_dims] for m in (data.a, data.b)])
        function = partial(_schwefel_2_13, matrix, _waves(np.array([data.alpha])))
    elif number in _SHIFTED:
        rotation = data.matrices[n_dims].T if hasattr(data, "matrices") else np.empty((0, 0))
        shift = np.array(data.offsets[:n_dims])
        function = partial(_shifted, _SHIFTED[number].value, shift, rotation.copy())
    else:
        function = _hybrid(number, data.hybrid_composition_function, rng)
    if number in _NOISE:
        function = partial(_noisy, function, _NOISE[number], rng)
    box = _START_BOX.get(number) or (data.min_bounds[0], data.max_bounds[0])
    return Problem(name, function, np.tile(box, (n_dims, 1)), bounded=number not in _START_BOX)


def _noise(size: float, rng: np.random.Generator, n: int) -> FloatArray:
    return 1.0 + size * np.abs(rng.standard_normal(n))


def _noisy(function: _Function, size: float, rng: np.random.Generator, x: FloatArray) -> FloatArray:
    return function(x) * _noise(size, rng, len(x))


@compiled
def _columns(x: FloatArray, shift: FloatArray) -> FloatArray:
    z = np.empty((len(shift), len(x)))
    for j in range(len(shift)):
        for i in range(len(x)):
            z[j, i] = x[i, j] - shift[j]
    return z


@compiled
def _shifted(kind: int, shift: FloatArray, rotation: FloatArray, x: FloatArray) -> FloatArray:
    z = _columns(x, shift)
    if kind == Basic.ROSENBROCK or kind == Basic.GRIEWANK_OF_ROSENBROCK:
        z += 1.0  # where Rosenbrock's function is least
    return evaluate(kind, rotation @ z if rotation.size else z)


def _schwefel_2_6(matrix: FloatArray, optimum: FloatArray, x: FloatArray) -> FloatArray:
    return np.abs(matrix @ _columns(x, optimum)).max(axis=0)


@compiled
def _waves(x: FloatArray) -> FloatArray:
    """Return each point's sines above its cosines, as columns."""
    n, n_dims = x.shape
    angles = _columns(x, np.zeros(n_dims)).ravel()
    waves = np.empty((2, angles.size))
    for i in range(angles.size):
        waves[0, i] = 1.0 - 2.0 * sin_pi_squared(angles[i] / math.tau - 0.25)
        waves[1, i] = 1.0 - 2.0 * sin_pi_squared(angles[i] / math.tau)
    return waves.reshape(2 * n_dims, n)


def _schwefel_2_13(matrix: FloatArray, at_optimum: FloatArray, x: FloatArray) -> FloatArray:
    return evaluate(Basic.SPHERE.value, matrix @ (_waves(x) - at_optimum))


def _hybrid(number: int, data: Any, rng: np.random.Generator) -> _Function:
    """Build one of F15 to F25 from the shifts, rotations and widths in `data`."""
    n_dims = data.num_variables
    names = _COMPONENTS[number - number % 3].split()
    kinds = np.repeat([Basic[name].value for name in names], 10 // len(names))
    optima = np.array([offsets[:n_dims] for offsets in data.offsets])
    maps = np.array([m.T / scale for m, scale in zip(data.matrices, data.lambdas, strict=True)])
    maps = np.ascontiguousarray(maps)
    corner = np.full((n_dims, 1), 5.0)
    heights = 2000.0 / np.ravel([evaluate(k, m @ corner) for k, m in zip(kinds, maps, strict=True)])
    widths = 2.0 * n_dims * np.square(data.sigmas)

    def function(x: FloatArray) -> FloatArray:
        noise = _noise(0.1, rng, len(x)) if number >= 24 else np.empty(0)
        points = _rounded(x, optima[0]) if number == 23 else x
        return _blend(points, kinds, optima, maps, heights, widths, noise)

    return function


@compiled
def _rounded(x: FloatArray, optimum: FloatArray) -> FloatArray:
    out = np.empty(x.shape)
    for i in range(len(x)):
        for j in range(len(optimum)):
            out[i, j] = round_to_halves(x[i, j], optimum[j])
    return out


@compiled
def _weights(columns: FloatArray, optima: FloatArray, widths: FloatArray) -> FloatArray:
    """Return each component's share of each point, as ``(10, n)``."""
    n_dims, n = columns.shape
    weights = np.zeros((len(optima), n))
    for k in range(len(optima)):
        for j in range(n_dims):
            centre, inverse = optima[k, j], 1.0 / widths[k]
            for i in range(n):
                weights[k, i] += (columns[j, i] - centre) ** 2 * inverse
    for i in range(n):
        nearest, total = weights[0, i], 0.0
        for k in range(len(optima)):
            nearest = min(nearest, weights[k, i])
        damping = 1.0 - math.exp(-10.0 * nearest)
        # Relative to the largest weight, so that far from the box they do not all underflow.
        for k in range(len(optima)):
            gap = nearest - weights[k, i]
            weights[k, i] = damping * math.exp(gap) if gap else 1.0
            total += weights[k, i]
        for k in range(len(optima)):
            weights[k, i] /= total
    return weights


@compiled
def _blend(
    x: FloatArray,
    kinds: IntArray,
    optima: FloatArray,
    maps: FloatArray,
    heights: FloatArray,
    widths: FloatArray,
    noise: FloatArray,
) -> FloatArray:
    """Return the weighted sum of the components; `noise`, if any, multiplies the last."""
    n, n_dims = x.shape
    columns = _columns(x, np.zeros(n_dims))
    weights = _weights(columns, optima, widths)
    shifted, z, out = np.empty((n_dims, n)), np.empty((n_dims, n)), np.zeros(n)
    for k in range(len(kinds)):
        if not weights[k].any():
            continue
        for j in range(n_dims):
            centre = optima[k, j]
            for i in range(n):
                shifted[j, i] = columns[j, i] - centre
        values = evaluate(kinds[k], np.dot(maps[k], shifted, z))
        if noise.size and k == len(kinds) - 1:
            values *= noise
        for i in range(n):
            out[i] += weights[k, i] * (heights[k] * values[i] + 100.0 * k)
    return out
