"""What MDE_pBX and its relatives share: good members that lead, and means that drift."""

import math

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.donors import draw_other
from skde.operators.jit import kernel
from skde.operators.streams import Stream, below, uniform


@kernel
def among_best(stream: Stream, order: IntArray, n_best: int, n: int) -> IntArray:
    """Draw `n` times from the first `n_best` members of `order`."""
    drawn = np.empty(n, np.int64)
    for i in range(n):
        drawn[i] = order[below(stream, n_best)]
    return drawn


@kernel
def pbest_partners(stream: Stream, order: IntArray, progress: float, n: int) -> IntArray:
    """Draw crossover partners from the best p, which falls from half of the members to one."""
    return among_best(stream, order, max(math.ceil(len(order) / 2 * (1.0 - progress)), 1), n)


@kernel
def current_to_leader(stream: Stream, targets: IntArray, leaders: IntArray, size: int) -> IntArray:
    """Draw the rows of ``x + F (leader - x) + F (r1 - r2)``; r1 and r2 are two other members."""
    rows = np.empty((len(targets), 5), np.int64)
    for i in range(len(targets)):
        target, leader = targets[i], leaders[i]
        first = second = draw_other(stream, size, target, leader)
        while second == first:
            second = draw_other(stream, size, target, leader)
        rows[i, 0], rows[i, 1], rows[i, 2] = target, leader, target
        rows[i, 3], rows[i, 4] = first, second
    return rows


@kernel
def power_mean(values: FloatArray, weights: FloatArray) -> float:
    """Return the weighted mean of exponent 1.5, or NaN if no weight is positive."""
    total = mass = 0.0
    for i in range(len(values)):
        total += weights[i] * values[i] * math.sqrt(values[i])
        mass += weights[i]
    return (total / mass) ** (1 / 1.5)


@kernel
def drift(stream: Stream, mean: float, goal: float, least: float, most: float) -> float:
    """Move `mean` a share, random from `least` to `most`, towards a `goal` that is not NaN."""
    if math.isnan(goal):
        return mean
    return mean + (least + (most - least) * uniform(stream)) * (goal - mean)
