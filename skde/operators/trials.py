"""The trial kernel: mutation, crossover and bound repair, row by row while a row is in cache."""

import math
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.jit import kernel
from skde.operators.streams import Stream, below, bits, uniform

BINOMIAL, EXPONENTIAL = 0, 1
UNBOUNDED, MIDPOINT, REFLECT, CLIP, RESAMPLE = range(5)
BOUNDARIES = {
    "midpoint": MIDPOINT,
    "reflect": REFLECT,
    "clip": CLIP,
    "resample": RESAMPLE,
    None: UNBOUNDED,
}

# Copying alone could never bring back a category that the population has lost.
CATEGORY_REDRAW = 0.05


@kernel
def coin(key: np.uint64, j: int) -> Any:
    """Hash a trial's key and a coordinate to 32 bits. With no state, the loops vectorise."""
    h = np.uint32(key + np.uint64(j) * np.uint64(0x9E3779B9))
    h = np.uint32(np.uint32(h ^ (h >> np.uint32(16))) * np.uint32(0x7FEB352D))
    return np.uint32(np.uint32(h ^ (h >> np.uint32(15))) * np.uint32(0x846CA68B))


@kernel
def repair(
    stream: Stream, x: FloatArray, parent: FloatArray, box: FloatArray, boundary: int
) -> None:
    """Bring the point `x` back into the box, whose rows are its lower and upper bounds."""
    key = bits(stream)
    for j in range(len(x)):
        low, high, value = box[0, j], box[1, j], x[j]
        edge = high if value > high else low
        if boundary == MIDPOINT:
            moved = 0.5 * edge + 0.5 * parent[j]
        elif boundary == REFLECT:
            moved = edge + (edge - value)
        elif boundary == RESAMPLE:
            moved = low + (high - low) * (coin(key, j) * 2.0**-32)
        else:
            moved = edge
        moved = moved if moved > low else low
        moved = moved if moved < high else high
        x[j] = value if (value >= low) & (value <= high) else moved


@kernel
def _category(
    stream: Stream, column: FloatArray, rows: IntArray, F: FloatArray, levels: int
) -> float:
    """Copy the base's category or, with probability F, the one that a difference points to."""
    if uniform(stream) < CATEGORY_REDRAW:
        return uniform(stream)
    value = column[rows[0]]
    for pair in range(len(rows) // 2):
        a, b = column[rows[2 * pair + 1]], column[rows[2 * pair + 2]]
        weight = F[pair % len(F)]
        if int(a * levels) != int(b * levels) and uniform(stream) < abs(weight):
            value = a if weight > 0 else b
    return value


@kernel
def _run_length(stream: Stream, CR: float, n_dims: int) -> int:
    """Draw how many coordinates in a row an exponential crossover takes from the donor."""
    if CR >= 1.0:
        return n_dims
    extra = math.log(1.0 - uniform(stream)) / math.log(CR) if CR > 0.0 else 0.0
    return 1 + int(extra) if extra < n_dims else n_dims


@kernel
def make_trials(
    stream: Stream,
    pool: FloatArray,
    targets: IntArray,
    partners: IntArray,
    rows: IntArray,
    F: FloatArray,
    CR: FloatArray,
    crossover: IntArray,
    box: FloatArray,
    boundary: int,
    categories: Any,
) -> FloatArray:
    """Cross each partner with the donor ``base + F1 (a1 - b1) + ...`` that `rows` names.

    `F` has a row per trial and a column per difference; it, `CR` and `crossover` broadcast along
    an axis of length 1. `categories` is None, or holds a row ``(coordinate, levels)`` for each
    coordinate without order.
    """
    n, n_dims, n_pairs = len(targets), pool.shape[1], rows.shape[1] // 2
    fits = (len(rows) == n) & (len(partners) == n) & (rows.shape[1] == 2 * n_pairs + 1)
    fits &= (n_pairs > 0) & ((F.shape[1] == 1) | (F.shape[1] == n_pairs))
    for length in (len(F), len(CR), len(crossover)):
        fits &= (length == 1) | (length == n)
    for i in range(n if fits else 0):
        fits &= (partners[i] >= 0) & (partners[i] < len(pool))
        for column in range(rows.shape[1]):
            fits &= (rows[i, column] >= 0) & (rows[i, column] < len(pool))
    if not fits:
        raise ValueError(
            "Each target needs a base and one or more pairs, all rows of the pool; F, CR and "
            "crossover must be single values or one per target."
        )
    trials = np.empty((n, n_dims), np.float64)
    for i in range(n):
        trial, weights = trials[i], F[i * (len(F) > 1)]
        base, a, b, weight = pool[rows[i, 0]], pool[rows[i, 1]], pool[rows[i, 2]], weights[0]
        for j in range(n_dims):
            trial[j] = base[j] + weight * (a[j] - b[j])
        for pair in range(1, n_pairs):
            a, b = pool[rows[i, 2 * pair + 1]], pool[rows[i, 2 * pair + 2]]
            weight = weights[pair * (len(weights) > 1)]
            for j in range(n_dims):
                trial[j] += weight * (a[j] - b[j])
        if categories is not None:
            for j, levels in categories:
                trial[j] = _category(stream, pool[:, j], rows[i], weights, levels)

        # Both crossovers take a run from the donor; the binomial one a run of 1, and coin flips.
        rate, start, key = CR[i * (len(CR) > 1)], below(stream, n_dims), bits(stream)
        length, threshold = 1, rate * 2.0**32
        if crossover[i * (len(crossover) > 1)] == EXPONENTIAL:
            length, threshold = _run_length(stream, rate, n_dims), 0.0
        partner, outside = pool[partners[i]], False
        for j in range(n_dims):
            offset = j - start if j >= start else j - start + n_dims
            donor, kept = trial[j], partner[j]
            value = donor if (offset < length) | (coin(key, j) < threshold) else kept
            trial[j] = value
            outside |= not ((value >= box[0, j]) & (value <= box[1, j]))
        if outside and boundary != UNBOUNDED:
            repair(stream, trial, pool[targets[i]], box, boundary)
    return trials
