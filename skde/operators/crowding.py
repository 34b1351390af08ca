"""Non-dominated sorting and crowding distances (Deb et al., 2002), as GDE3 uses them."""

import math

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.operators.dominance import no_worse
from skde.operators.jit import kernel, lean_kernel
from skde.operators.selection import BEFORE, GAIN, NOBODY, VIOLATION, WON


@lean_kernel
def meet_or_wait(
    x: FloatArray,
    objectives: FloatArray,
    violations: FloatArray,
    n: int,
    size: int,
    trials: FloatArray,
    targets: IntArray,
    results: FloatArray,
    log: FloatArray,
    at: int,
) -> int:
    """Compare trials with their targets among the first `size` of `n` rows. Returns the new `n`.

    The better of the two takes the target's row. If neither is better, the trial gets a new row.
    """
    for i in range(len(trials)):
        target, violation, row = targets[i], log[VIOLATION, at + i], n
        log[WON, at + i] = log[GAIN, at + i] = 0.0
        log[BEFORE, at + i] = math.inf
        for j in range(results.shape[1]):
            objectives[n, j] = results[i, j]
        if target == NOBODY:
            continue
        if 0 <= target < min(n, size):
            if violation > 0.0 or violations[target] > 0.0:
                row = target if violation <= violations[target] else -1
            elif no_worse(objectives, n, objectives, target):
                row = target
            elif no_worse(objectives, target, objectives, n):
                row = -1
        if row >= 0:
            log[WON, at + i] = log[GAIN, at + i] = 1.0
            violations[row] = violation
            for j in range(results.shape[1]):
                objectives[row, j] = results[i, j]
            for j in range(x.shape[1]):
                x[row, j] = trials[i, j]
            n += row == n
    return n


@kernel
def front_numbers(objectives: FloatArray, violations: FloatArray, order: IntArray) -> IntArray:
    """Number each row's front from 0. In `order`, no row comes before one that dominates it."""
    numbers, last = np.zeros(len(order), np.int64), -1
    for i in range(len(order)):
        p, number = order[i], 0
        if violations[p] > 0.0:
            number = last + (i == 0 or violations[p] > violations[order[i - 1]])
        else:
            for before in range(i - 1, -1, -1):
                q = order[before]
                if numbers[q] >= number and no_worse(objectives, q, objectives, p):
                    number = max(number, numbers[q] + (not no_worse(objectives, p, objectives, q)))
        numbers[p], last = number, max(last, number)
    return numbers


@kernel
def least_crowded(objectives: FloatArray, orders: IntArray, n_kept: int) -> BoolArray:
    """Mark `n_kept` rows, by dropping the most crowded one again and again.

    Row j of `orders` sorts objective j. A row's room is the sum of the gaps between its
    neighbours, so the ends of each objective are dropped last.
    """
    n, k = objectives.shape
    kept, room = np.ones(n, np.bool_), np.empty(n)
    for _ in range(n - n_kept):
        room[:] = 0.0
        for j in range(k):
            width = objectives[orders[j, n - 1], j] - objectives[orders[j, 0], j]
            before = last = -1
            for p in orders[j]:
                if kept[p] and width > 1e-300:
                    if last >= 0:
                        gap = objectives[p, j] - objectives[before, j] if before >= 0 else math.inf
                        room[last] += 1.0 / width * gap
                    before, last = last, p
            if last >= 0:
                room[last] = math.inf
        worst = -1
        for p in range(n):
            if kept[p] and (worst < 0 or room[p] < room[worst]):
                worst = p
        kept[worst] = False
    return kept
