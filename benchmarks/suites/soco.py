"""The 19 scalable functions of the 2011 special issue of Soft Computing (SOCO).

The optima are shifted by seeded vectors of our own, uniform over the middle 80% of the box, and
no constant is added, so a value is its own error.
"""

from functools import partial

import numpy as np

from benchmarks.suites import classic
from benchmarks.suites.problem import Problem
from skde._checks import check_choice, check_int
from skde._typing import FloatArray, IntArray

NAMES = tuple(f"F{number}" for number in range(1, 20))

_HALF_WIDTHS = (
    100,
    100,
    100,
    5,
    600,
    32,
    10,
    65.536,
    100,
    15,
    100,
    100,
    100,
    5,
    10,
    100,
    100,
    5,
    10,
)

# A hybrid's first and second function, and the first one's share of the variables.
_HYBRIDS = {
    12: (9, 1, 0.25),
    13: (9, 3, 0.25),
    14: (9, 4, 0.25),
    15: (10, 7, 0.25),
    16: (9, 1, 0.5),
    17: (9, 3, 0.75),
    18: (9, 4, 0.75),
    19: (10, 7, 0.75),
}


def soco(name: str, n_dims: int) -> Problem:
    """Return function `name`, ``"F1"`` to ``"F19"``, in `n_dims` dimensions."""
    shift = optimum_of(name, n_dims)
    number = int(name[1:])
    if number in _HYBRIDS:
        first, second, share = _HYBRIDS[number]
        function = partial(_hybrid, first, second, *split(n_dims, share), shift)
    else:
        function = partial(_plain, number, shift)
    bounds = np.tile([-1.0, 1.0], (n_dims, 1)) * _HALF_WIDTHS[number - 1]
    return Problem(name, function, bounds)


def optimum_of(name: str, n_dims: int) -> FloatArray:
    """Return the point where function `name` is zero."""
    check_choice("name", name, NAMES)
    check_int("n_dims", n_dims, 8)
    number = int(name[1:])
    shift = np.random.default_rng(number).uniform(-0.8, 0.8, n_dims) * _HALF_WIDTHS[number - 1]
    if number in _HYBRIDS and _HYBRIDS[number][0] == 9:  # a hybrid's F9 part is not shifted
        shift[split(n_dims, _HYBRIDS[number][2])[0]] = 0
    return shift


def split(n_dims: int, share: float) -> tuple[IntArray, IntArray]:
    """Deal the variables to a hybrid's two functions in turn, until the smaller part is full."""
    index = np.arange(n_dims, dtype=np.int64)
    dealt = 2 * int(n_dims * min(share, 1 - share))
    first = np.where(index < dealt, index % 2 == 0, share > 0.5)
    return index[first], index[~first]


@classic.compiled
def _basic(number: int, z: FloatArray) -> float:
    if number == 1:
        return classic.sphere(z)
    if number == 2:
        return classic.schwefel_2_21(z)
    if number == 3:
        return classic.rosenbrock(z)
    if number == 4:
        return classic.rastrigin(z)
    if number == 5:
        return classic.griewank(z)
    if number == 6:
        return classic.ackley(z)
    if number == 7:
        return classic.schwefel_2_22(z)
    if number == 8:
        return classic.schwefel_1_2(z)
    if number == 9:
        return classic.extended_f10(z)
    if number == 10:
        return classic.bohachevsky(z)
    return classic.schaffer(z)


@classic.compiled
def _plain(number: int, shift: FloatArray, points: FloatArray) -> FloatArray:
    values, z = np.empty(len(points)), np.empty(len(shift))
    for i in range(len(points)):
        for j in range(len(z)):
            z[j] = points[i, j] - shift[j]
        values[i] = _basic(number, z)
    return values


@classic.compiled
def _hybrid(
    first: int, second: int, left: IntArray, right: IntArray, shift: FloatArray, points: FloatArray
) -> FloatArray:
    values = np.zeros(len(points))
    for number, part in ((first, left), (second, right)):
        z = np.empty(len(part))
        for i in range(len(points)):
            for j in range(len(z)):
                column = np.uint64(part[j])  # unsigned: no test for a negative index
                z[j] = points[i, column] - shift[column]
            values[i] += _basic(number, z)
    return values
