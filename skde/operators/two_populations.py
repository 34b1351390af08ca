"""Mutation and selection with two populations, after Stanovov and Semenkin (2024).

The members are the best winners so far. The newest winners, good or not, are the parents: they
keep moving where a greedy population would come to rest.
"""

import math

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.adaptation import cauchy_F, normal_CR
from skde.operators.donors import draw_other
from skde.operators.jit import kernel, lean_kernel
from skde.operators.selection import AFTER, BEFORE, GAIN, VIOLATION, WON, better
from skde.operators.streams import Stream, below, normal, uniform

_PRESSURE = 3.0  # the k-th best of n newest is drawn in proportion to exp(-_PRESSURE k / n)


@lean_kernel
def draw_ranked(stream: Stream, n: int) -> int:
    """Draw a rank under `n`, the better ones more often."""
    share = -math.log(1.0 - uniform(stream) * (1.0 - math.exp(-_PRESSURE))) / _PRESSURE
    return min(int(share * n), n - 1)


@kernel
def new_to_ptop(
    stream: Stream,
    parents: IntArray,
    top: IntArray,
    newest: IntArray,
    success_rate: float,
    memory: FloatArray,
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Draw rows, F and CR for ``parent + F (pbest - parent) + F (new - top)``.

    `top` and `newest` list their rows from best to worst. The more trials have succeeded, the
    larger is F and the fewer members count as the best. CR is drawn around an entry of `memory`.
    """
    n, size = len(parents), len(top)
    n_best = max(int(size * 0.7 * math.exp(-7.0 * success_rate)), 2)
    mean_F = 0.4 + 0.25 * math.tanh(5.0 * success_rate)
    rows, F, CR = np.empty((n, 5), np.int64), np.empty(n), np.empty(n)
    for i in range(n):
        rows[i, 0] = rows[i, 2] = parents[i]
        rows[i, 1] = pbest = top[below(stream, n_best)]
        rows[i, 3] = newest[draw_ranked(stream, size)]
        rows[i, 4] = draw_other(stream, size, pbest, pbest)
        F[i] = mean_F + 0.02 * normal(stream)
        CR[i] = normal_CR(stream, memory[below(stream, len(memory))], 0.05)
    return rows, F, CR


@kernel
def share_changed(x: FloatArray, pool: FloatArray, parents: IntArray) -> FloatArray:
    """Return the share of its coordinates in which each trial differs from its parent."""
    shares = np.empty(len(x))
    for i in range(len(x)):
        parent, count = parents[i], 0
        for j in range(x.shape[1]):
            count += x[i, j] != pool[parent, j]
        shares[i] = count / x.shape[1]
    return shares


@lean_kernel
def _worst_of(fitness: FloatArray) -> int:
    worst, value, violation = 0, fitness[0, 0], fitness[1, 0]
    for k in range(1, fitness.shape[1]):
        if fitness[0, k] <= value and fitness[1, k] <= violation:  # as most are: a quick way out
            continue
        if better(value, violation, fitness[0, k], fitness[1, k]):
            worst, value, violation = k, fitness[0, k], fitness[1, k]
    return worst


@lean_kernel
def admit_winners(
    pool: FloatArray,
    members: FloatArray,
    newest: FloatArray,
    first_row: int,
    oldest: int,
    trials: FloatArray,
    parents: FloatArray,
    start: int,
    stop: int,
    log: FloatArray,
    at: int,
) -> int:
    """Let each trial that is no worse than its parent replace the oldest, and the worst member.

    `members`, `newest` and the rows of `parents` hold values and violations. The newest are in
    `pool` from `first_row` on. Returns which of them is the oldest afterwards.
    """
    for i in range(start, stop):
        column = at + i - start
        value, violation = log[AFTER, column], log[VIOLATION, column]
        old_value, old_violation = parents[i, 0], parents[i, 1]
        won = violation < math.inf and not better(old_value, old_violation, value, violation)
        gain = old_value - value if violation == old_violation else old_violation - violation
        log[WON, column], log[BEFORE, column] = won, old_value
        log[GAIN, column] = 0.0 if not won else gain if gain < 1e300 else 1e-300
        if not won:
            continue
        newest[0, oldest], newest[1, oldest] = value, violation
        for j in range(pool.shape[1]):
            pool[first_row + oldest, j] = trials[i, j]
        oldest = (oldest + 1) % newest.shape[1]
        worst = _worst_of(members)
        if not better(members[0, worst], members[1, worst], value, violation):
            members[0, worst], members[1, worst] = value, violation
            for j in range(pool.shape[1]):
                pool[worst, j] = trials[i, j]
    return oldest


@lean_kernel
def order_some(
    stream: Stream,
    share: float,
    top: IntArray,
    members: FloatArray,
    newest: FloatArray,
    first_row: int,
    memory: FloatArray,
    rows: IntArray,
    F: FloatArray,
    CR: FloatArray,
    ordered: IntArray,
) -> None:
    """Turn a share of the trials of `new_to_ptop` into greedier ones, and mark them in `ordered`.

    Their three other rows are sorted, for ``parent + F (best - parent) + F (middle - worst)``.
    F and CR are drawn as in SHADE, around a row of `memory`.
    """
    for i in range(len(rows)):
        ordered[i] = uniform(stream) < share
        if not ordered[i]:
            continue
        a, b, c = top[below(stream, max(int(0.3 * len(top)), 2))], rows[i, 3], rows[i, 4]
        if better(members[0, c], members[1, c], members[0, a], members[1, a]):
            a, c = c, a
        value, violation = newest[0, b - first_row], newest[1, b - first_row]
        if better(value, violation, members[0, a], members[1, a]):
            a, b = b, a
        elif better(members[0, c], members[1, c], value, violation):
            b, c = c, b
        rows[i, 1], rows[i, 3], rows[i, 4] = a, b, c
        F[i] = cauchy_F(stream, memory[below(stream, len(memory)), 0], 0.1)
        CR[i] = normal_CR(stream, memory[below(stream, len(memory)), 1], 0.1)
