"""The one comparison of results, and selection by it.

A result is a value to minimise and a violation. A feasible one has violation 0; in a failed one
both are infinite.
"""

import math

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.operators.jit import lean_kernel
from skde.operators.streams import Stream, below

# Targets of trials that have none of their own.
WORST = -1  # takes a vacant place, or meets the worst member
NOBODY = -2  # replaces no member, unless a selection of the algorithm's own says so

# The rows of the log, which has a column for each result.
WON, GAIN, BEFORE, AFTER, VIOLATION = range(5)
LOG_ROWS = 5


@lean_kernel
def better(value: float, violation: float, other_value: float, other_violation: float) -> bool:
    """Rank feasible results by value, then infeasible ones by violation, then failed ones."""
    return (violation < other_violation) | ((violation == other_violation) & (value < other_value))


def rank(value: FloatArray, violation: FloatArray) -> IntArray:
    """Return indices from best to worst in the order of `better`, ties in their own order."""
    return np.lexsort((value, violation))


@lean_kernel
def best_of(value: FloatArray, violation: FloatArray) -> int:
    """Return the index of the first best result."""
    best = 0
    for i in range(1, len(value)):
        if better(value[i], violation[i], value[best], violation[best]):
            best = i
    return best


@lean_kernel
def fitness_of(value: float, violation: float) -> tuple[float, float]:
    """Turn a result as told, its value signed so that less is better, into what is compared."""
    if value < math.inf and violation < math.inf:
        return value, violation if violation > 0.0 else 0.0
    return math.inf, math.inf


@lean_kernel
def meet_targets(
    stream: Stream,
    pool: FloatArray,
    members: FloatArray,
    trials: FloatArray,
    targets: IntArray,
    start: int,
    stop: int,
    log: FloatArray,
    at: int,
    n_filled: int,
    n_archived: int,
    archive_size: int,
    ties: bool,
) -> tuple[int, int]:
    """Compare the trials from row `start` to `stop` with their targets, and replace the beaten.

    `members` holds the value and violation of the pool's first rows; the archive follows those.
    `log` holds the trials' from column `at` on, and gets the outcomes. Returns the new `n_filled`
    and `n_archived`.
    """
    size, n_dims = members.shape[1], pool.shape[1]
    for i in range(stop - start):
        value, violation, target = log[AFTER, at + i], log[VIOLATION, at + i], targets[start + i]
        if target == NOBODY:
            log[WON, at + i] = log[GAIN, at + i] = 0.0
            continue
        if not 0 <= target < size:
            target = WORST
        vacant = target == WORST and n_filled < size
        if vacant:
            target = n_filled
            n_filled += 1
        elif target == WORST:
            target = 0
            for k in range(1, size):
                if better(members[0, target], members[1, target], members[0, k], members[1, k]):
                    target = k
        old_value, old_violation = members[0, target], members[1, target]
        improved = better(value, violation, old_value, old_violation)
        won = improved | vacant | (ties & (value == old_value) & (violation == old_violation))
        gain = old_value - value if violation == old_violation else old_violation - violation
        gain = gain if gain < 1e300 else 1e-300  # beating a failure says nothing of how much
        log[WON, at + i], log[GAIN, at + i] = won, gain if improved else 0.0
        log[BEFORE, at + i] = old_value
        if not won:
            continue
        if archive_size > 0 and improved and not vacant:
            place = n_archived if n_archived < archive_size else below(stream, archive_size)
            n_archived += n_archived < archive_size
            for j in range(n_dims):
                pool[size + place, j] = pool[target, j]
        for j in range(n_dims):
            pool[target, j] = trials[start + i, j]
        members[0, target], members[1, target] = value, violation
    return n_filled, n_archived
