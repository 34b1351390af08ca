"""What the members' distances say. Equation numbers are those of Cai and Du's aNDi-DE paper."""

import math

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.donors import draw_other
from skde.operators.jit import kernel
from skde.operators.streams import Stream, uniform


@kernel
def survey(
    stream: Stream, x: FloatArray, value: FloatArray, levels: IntArray, n_parents: int
) -> tuple[IntArray, IntArray, IntArray]:
    """Return, for each member, `n_parents` others drawn by Eq. 9, its attractor and its repeller.

    `levels` counts the categories of each coordinate without order, and is 0 for the others.
    Distances are kept for one member at a time, so memory does not grow with their square.
    """
    size, columns = len(x), _columns(x, levels)
    parents = np.empty((size, n_parents), np.int64)
    attractors, repellers = np.empty(size, np.int64), np.empty(size, np.int64)
    distances, slopes = np.empty(size), np.empty(size)
    for i in range(size):
        _measure(columns, levels, i, distances)
        for k in range(size):
            slopes[k] = (value[i] - value[k]) / distances[k] if distances[k] > 0 else math.nan
        attractors[i] = repellers[i] = i  # if all members coincide, no direction is known
        total, steepest_down, steepest_up = 0.0, -math.inf, math.inf
        for k in range(size):
            total += distances[k]
            if slopes[k] > steepest_down:  # Eq. 10
                steepest_down, attractors[i] = slopes[k], k
            if slopes[k] < steepest_up:  # Eq. 11
                steepest_up, repellers[i] = slopes[k], k
        for slot in range(n_parents):
            k = draw_other(stream, size, i, i)
            while uniform(stream) * total < distances[k]:  # Eq. 9, by rejection
                k = draw_other(stream, size, i, i)
            parents[i, slot] = k
    return parents, attractors, repellers


@kernel
def _columns(x: FloatArray, levels: IntArray) -> FloatArray:
    """Return the members as columns, so that loops over them vectorise; categories as numbers."""
    columns = np.empty((x.shape[1], len(x)))
    for j in range(x.shape[1]):
        for k in range(len(x)):
            columns[j, k] = min(int(x[k, j] * levels[j]), levels[j] - 1) if levels[j] else x[k, j]
    return columns


@kernel
def _measure(columns: FloatArray, levels: IntArray, i: int, distances: FloatArray) -> None:
    """Write the Euclidean distances from member `i`. Different categories are 1 apart."""
    for k in range(len(distances)):
        distances[k] = 0.0
    for j in range(len(columns)):
        own, most = columns[j, i], 1.0 if levels[j] else math.inf
        for k in range(len(distances)):
            square = (columns[j, k] - own) ** 2
            distances[k] += square if square < most else most
    for k in range(len(distances)):
        distances[k] = math.sqrt(distances[k])
