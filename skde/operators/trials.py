"""The trial kernel: mutation, crossover and bound repair, row by row while a row is in cache."""

import math
from typing import Any

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.jit import array_form, lean_kernel, plain_form_of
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


@lean_kernel
def coin(key: np.uint64, j: int) -> Any:
    """Hash a trial's key and a coordinate to 32 bits. With no state, the loops vectorise."""
    h = np.uint32(key + np.uint64(j) * np.uint64(0x9E3779B9))
    h = np.uint32(np.uint32(h ^ (h >> np.uint32(16))) * np.uint32(0x7FEB352D))
    return np.uint32(np.uint32(h ^ (h >> np.uint32(15))) * np.uint32(0x846CA68B))


@plain_form_of(coin)
def _plain_coin(key: np.uint64, j: int) -> Any:
    h = (int(key) + int(j) * 0x9E3779B9) & 0xFFFFFFFF
    h = ((h ^ (h >> 16)) * 0x7FEB352D) & 0xFFFFFFFF
    return np.uint32(((h ^ (h >> 15)) * 0x846CA68B) & 0xFFFFFFFF)


@lean_kernel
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


@lean_kernel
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


@lean_kernel
def _run_length(stream: Stream, CR: float, n_dims: int) -> int:
    """Draw how many coordinates in a row an exponential crossover takes from the donor."""
    if CR >= 1.0:
        return n_dims
    extra = math.log(1.0 - uniform(stream)) / math.log(CR) if CR > 0.0 else 0.0
    return 1 + int(extra) if extra < n_dims else n_dims


@lean_kernel
def _fit(n: int, n_pool: int, partners: IntArray, rows: IntArray) -> bool:
    """Whether there is a partner, a base and some pairs for each trial, all within the pool."""
    fits = (len(rows) == n) & (len(partners) == n) & (rows.shape[1] % 2 == 1) & (rows.shape[1] > 1)
    for i in range(n if fits else 0):
        fits &= (partners[i] >= 0) & (partners[i] < n_pool)
        for column in range(rows.shape[1]):
            fits &= (rows[i, column] >= 0) & (rows[i, column] < n_pool)
    return fits


@array_form("skde.operators.trial_arrays")
@lean_kernel
def make_trials(
    trials: FloatArray,
    stream: Stream,
    pool: FloatArray,
    partners: IntArray,
    rows: IntArray,
    F: FloatArray,
    CR: FloatArray,
    crossover: IntArray,
    box: FloatArray,
    boundary: int,
    categories: Any,
    scratch: FloatArray,
) -> bool:
    """Fill `trials`, crossing each partner with the donor ``base + F1 (a1 - b1) + ...`` of `rows`.

    `F` has a row per trial and a column per difference; it, `CR` and `crossover` broadcast along
    an axis of length 1. `categories` is None, or holds a row ``(coordinate, levels)`` for each
    coordinate without order. `scratch` has room for one point. Returns False, having done
    nothing, if the arguments do not fit together.
    """
    (n, n_dims), n_pairs = trials.shape, rows.shape[1] // 2
    fits = _fit(n, len(pool), partners, rows) & ((F.shape[1] == 1) | (F.shape[1] == n_pairs))
    fits &= ((len(F) == 1) | (len(F) == n)) & ((len(CR) == 1) | (len(CR) == n))
    if not (fits & ((len(crossover) == 1) | (len(crossover) == n))):
        return False
    in_passing = (boundary == MIDPOINT) | (boundary == CLIP)
    pull = 0.5 if boundary == MIDPOINT else 0.0
    for i in range(n):
        trial, partner, weights = trials[i], pool[partners[i]], F[i * (len(F) > 1)]

        # The main loop adds the first difference. Any others are added to the base beforehand.
        base = pool[rows[i, 0]]
        for pair in range(1, n_pairs):
            a, b = pool[rows[i, 2 * pair + 1]], pool[rows[i, 2 * pair + 2]]
            weight = weights[pair * (len(weights) > 1)]
            total = scratch if (n_pairs - pair) % 2 else trial  # in turns: in place is slower
            for j in range(n_dims):
                total[j] = base[j] + weight * (a[j] - b[j])
            base = total
        a, b, weight = pool[rows[i, 1]], pool[rows[i, 2]], weights[0]
        if categories is not None:
            for j in range(n_dims):
                scratch[j] = base[j] + weight * (a[j] - b[j])
            for j, levels in categories:
                scratch[j] = _category(stream, pool[:, j], rows[i], weights, levels)
            base, weight = scratch, 0.0

        # Both crossovers take a run from the donor; the binomial one a run of 1, and coin flips.
        rate, start, key = CR[i * (len(CR) > 1)], below(stream, n_dims), bits(stream)
        length, odds = np.uint32(1), np.uint32(0)
        if crossover[i * (len(crossover) > 1)] == EXPONENTIAL or rate >= 1.0:
            length = np.uint32(_run_length(stream, rate, n_dims))
        elif rate > 0.0:
            odds = np.uint32(rate * 2.0**32)
        outside = False
        for j in range(n_dims):
            donor, kept = base[j] + weight * (a[j] - b[j]), partner[j]
            low, high = box[0, j], box[1, j]
            ahead, wrapped = np.uint32(j - start), np.uint32(j - start + n_dims)
            in_run = (ahead < length) | (wrapped < length)
            value = donor if in_run | (coin(key, j) < odds) else kept
            edge = value if value > low else low
            edge = edge if edge < high else high
            outside |= edge != value
            trial[j] = edge + pull * (kept - edge) if in_passing & (edge != value) else value
        if outside and not in_passing and boundary != UNBOUNDED:
            repair(stream, trial, partner, box, boundary)
    return True
