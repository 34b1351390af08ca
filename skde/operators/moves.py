"""The kinds of trial that `ParetoDE` chooses among, and the draws for them.

Each has the donor ``base + pull (goal - base) + F (a - b)``.
"""

import math

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.donors import draw_other
from skde.operators.jit import kernel, lean_kernel
from skde.operators.selection import better
from skde.operators.streams import Stream, below, uniform

# Where a row comes from.
_PARENT, _ANY, _NEAR, _GOOD, _FRESH = range(5)
_CANDIDATES = 5  # the nearest of so many members is near, and the best of so many is good
_MEMORY = 0.9  # how much of a move's record is left after a generation
_EVEN_SHARE = 0.2  # of the trials, spread over all moves whatever their records

# Columns: base, goal, a and b; the ends of the pull's range, and of F's; CR.
MOVES = np.array([
    [_ANY, _PARENT, _ANY, 0.0, 0.0, 0.4, 0.6, 0.0],  # rand/1 in one coordinate
    [_PARENT, _PARENT, _ANY, 0.0, 0.0, 1.0, 1.0, 0.0],  # a whole difference: from basin to basin
    [_ANY, _PARENT, _ANY, 0.0, 0.0, 0.3, 0.9, 0.15],  # rand/1 in a few coordinates
    [_ANY, _PARENT, _ANY, 0.0, 0.0, 0.2, 0.6, 1.0],  # rand/1 in all
    [_PARENT, _ANY, _ANY, 1.0, 1.0, 0.0, 0.2, 0.5],  # half the coordinates of another member
    [_PARENT, _NEAR, _NEAR, 1.0, 1.0, 0.0, 0.5, 0.3],  # some coordinates of a neighbour
    [_PARENT, _NEAR, _NEAR, 0.3, 0.7, 0.4, 0.9, 1.0],  # a step within the neighbourhood
    [_PARENT, _GOOD, _ANY, 0.3, 0.8, 0.3, 0.8, 0.9],  # current-to-pbest/1
    [_PARENT, _GOOD, _ANY, 0.5, 1.0, 0.7, 1.2, 0.6],  # the same in long strides
    [_PARENT, _FRESH, _ANY, 0.02, 1.0, 0.0, 0.0, 0.0],  # one coordinate, however alike the members
    [_PARENT, _FRESH, _ANY, 0.005, 0.15, 0.0, 0.5, 1.0],  # all coordinates, likewise
])  # fmt: skip


@kernel
def draw_moves(
    stream: Stream,
    moves: FloatArray,
    objectives: FloatArray,
    weights: FloatArray,
    fitness: FloatArray,
    box: FloatArray,
    pool: FloatArray,
    first_fresh: int,
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the parents, rows and weights for a trial by each row of `moves`.

    Each trial has a row of `pool`, from `first_fresh` on, for a random point if it needs one.
    """
    n, size = len(moves), fitness.shape[1]
    parents, rows, F = np.empty(n, np.int64), np.empty((n, 5), np.int64), np.empty((n, 2))
    for i in range(n):
        parent = parents[i] = _best_of(stream, fitness, 1 + below(stream, 2))
        base = parent if moves[i, 0] == _PARENT else draw_other(stream, size, parent, parent)
        goal, share = first_fresh + i, uniform(stream)
        if moves[i, 1] == _GOOD:
            goal = _best_of(stream, fitness, _CANDIDATES)
        elif moves[i, 1] == _FRESH:
            share *= share  # mostly short steps
            for j in range(box.shape[1]):
                pool[goal, j] = _anywhere(stream, box, j)
        else:
            goal = _other(stream, objectives, weights, size, parent, parent, moves[i, 1] == _NEAR)
        a = _other(stream, objectives, weights, size, parent, base, moves[i, 2] == _NEAR)
        b = _other(stream, objectives, weights, size, parent, a, moves[i, 2] == _NEAR)
        rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3], rows[i, 4] = base, goal, base, a, b
        F[i, 0] = moves[i, 3] + share * (moves[i, 4] - moves[i, 3])
        F[i, 1] = moves[i, 5] + uniform(stream) * (moves[i, 6] - moves[i, 5])
    return parents, rows, F


@lean_kernel
def vary_copies(
    stream: Stream, trials: FloatArray, pool: FloatArray, parents: IntArray, box: FloatArray
) -> None:
    """Redraw a coordinate of each trial that equals its parent, as where members share a bound."""
    for i in range(len(trials)):
        j = 0
        while j < box.shape[1] and trials[i, j] == pool[parents[i], j]:
            j += 1
        if j == box.shape[1]:
            j = below(stream, j)
            trials[i, j] = _anywhere(stream, box, j)


@lean_kernel
def share_out(move: IntArray, gain: FloatArray, records: FloatArray) -> None:
    """Give each move a share by the square of its recent gain per trial.

    The rows of `records` are the moves' credits, their counts and their shares.
    """
    total, merits, n_moves = 0.0, 0.0, records.shape[1]
    for i in range(len(gain)):
        total += math.sqrt(gain[i])
    if total == 0.0:
        return
    for m in range(n_moves):
        records[0, m], records[1, m] = _MEMORY * records[0, m], _MEMORY * records[1, m]
    for i in range(len(gain)):
        records[0, move[i]] += math.sqrt(gain[i]) * (len(gain) / total)
        records[1, move[i]] += 1.0
    for m in range(n_moves):
        ratio = (records[0, m] + 1.0) / (records[1, m] + 1.0)
        records[2, m] = ratio * ratio
        merits += records[2, m]
    for m in range(n_moves):
        records[2, m] = _EVEN_SHARE / n_moves + (1.0 - _EVEN_SHARE) / merits * records[2, m]


@lean_kernel
def _anywhere(stream: Stream, box: FloatArray, j: int) -> float:
    share = uniform(stream)
    return min(max((1.0 - share) * box[0, j] + share * box[1, j], box[0, j]), box[1, j])


@lean_kernel
def _best_of(stream: Stream, fitness: FloatArray, n: int) -> int:
    """Return the best of `n` random members."""
    best = below(stream, fitness.shape[1])
    for _ in range(n - 1):
        p = below(stream, fitness.shape[1])
        if better(fitness[0, p], fitness[1, p], fitness[0, best], fitness[1, best]):
            best = p
    return best


@lean_kernel
def _other(
    stream: Stream,
    objectives: FloatArray,
    weights: FloatArray,
    size: int,
    parent: int,
    taken: int,
    near: bool,
) -> int:
    """Draw a member other than `parent` and `taken`; with `near`, one with like objectives."""
    least, nearest = math.inf, -1
    for _ in range(_CANDIDATES if near else 1):
        p, distance = draw_other(stream, size, parent, taken), 0.0
        for j in range(len(weights)):
            distance += abs(objectives[p, j] - objectives[parent, j]) * weights[j]
        if nearest < 0 or distance < least:
            least, nearest = distance, p
    return nearest
