"""Selection among results with several objectives, one result at a time.

A member's margin is how far it lies from being dominated: over all other feasible members, the
least distance in the objectives in which it is the better one. This is the shifted distance of Li,
Yang and Liu (2014). It is small for a member that is crowded or that lags behind the front, so it
keeps its use when there are so many objectives that hardly any member dominates another. A
dominated member's margin is negative.
"""

import math

from skde._typing import FloatArray, IntArray
from skde.operators.jit import lean_kernel
from skde.operators.selection import BEFORE, GAIN, NOBODY, VIOLATION, WON, better
from skde.operators.streams import Stream, below

# The members' objectives, the weights that scale them, their fitness (negated margins, and
# violations), and the rival that sets each margin. There is one spare place, for a newcomer.
Margins = tuple[FloatArray, FloatArray, FloatArray, IntArray]

_ALONE = 1e3  # the margin of a member without a rival, and the most that any has


@lean_kernel
def no_worse(a: FloatArray, p: int, b: FloatArray, q: int) -> bool:
    """Whether row `p` of `a` is at least as good as row `q` of `b` in every objective."""
    holds = True
    for j in range(a.shape[1]):
        holds &= a[p, j] <= b[q, j]
    return holds


@lean_kernel
def _margin(objectives: FloatArray, weights: FloatArray, p: int, q: int) -> float:
    """Return the squared margin of `p` over `q`, or if it has none, how far it is behind."""
    ahead = total = 0.0
    for j in range(len(weights)):
        lead = (objectives[q, j] - objectives[p, j]) * weights[j]
        total += lead
        lead = lead if lead > 0.0 else 0.0
        ahead += lead * lead
    return ahead if ahead > 0.0 else total


@lean_kernel
def _measure(members: Margins, n: int, p: int) -> None:
    """Find the margin of `p` among the first `n` rows, and the rival that sets it."""
    objectives, weights, fitness, rivals = members
    least, rival = _ALONE, -1
    for q in range(n):
        margin = _margin(objectives, weights, p, q)
        if (margin < least) & (q != p) & (fitness[1, q] == 0.0):
            least, rival = margin, q
    fitness[0, p], rivals[p] = -least, rival


@lean_kernel
def measure_all(members: Margins, n: int) -> None:
    """Scale each objective by its range on the front, and find every feasible member's margin."""
    objectives, weights, fitness, _ = members
    for j in range(len(weights)):
        low, high, highest = math.inf, -math.inf, -math.inf
        for p in range(n):
            if fitness[1, p] == 0.0:
                low, highest = min(low, objectives[p, j]), max(highest, objectives[p, j])
                if fitness[0, p] <= 0.0:
                    high = max(high, objectives[p, j])
        width = high - low if high > low else highest - low
        if width > 1e-300:
            weights[j] = 1.0 / width
    for p in range(n):
        if fitness[1, p] == 0.0:
            _measure(members, n, p)


@lean_kernel
def _enter(members: Margins, n: int) -> None:
    """Bring the margins up to date for a feasible newcomer in row `n`."""
    objectives, weights, fitness, rivals = members
    _measure(members, n, n)
    for p in range(n):
        margin = _margin(objectives, weights, p, n)
        if (margin < -fitness[0, p]) & (fitness[1, p] == 0.0):
            fitness[0, p], rivals[p] = -margin, n


@lean_kernel
def _leave(members: Margins, n: int, p: int) -> None:
    """Drop row `p`, and move the newcomer in row `n` to its place."""
    objectives, weights, fitness, rivals = members
    for j in range(len(weights)):
        objectives[p, j] = objectives[n, j]
    fitness[0, p], fitness[1, p], rivals[p] = fitness[0, n], fitness[1, n], rivals[n]
    for q in range(n):
        if rivals[q] == p:
            _measure(members, n, q)
        elif rivals[q] == n:
            rivals[q] = p


@lean_kernel
def _loser(objectives: FloatArray, fitness: FloatArray, n: int, target: int, ties: bool) -> int:
    """Return who must go: the newcomer in row `n` or its target, or else the worst of all."""
    if target >= 0:
        if fitness[1, n] != fitness[1, target]:
            return target if fitness[1, n] < fitness[1, target] else n
        infeasible = fitness[1, n] > 0.0
        wins = infeasible | no_worse(objectives, n, objectives, target)
        loses = infeasible | no_worse(objectives, target, objectives, n)
        if wins | loses:
            return target if wins and (ties or not loses) else n
    worst = 0
    for p in range(1, n):
        if better(fitness[0, worst], fitness[1, worst], fitness[0, p], fitness[1, p]):
            worst = p
    if ties:
        stays = not better(fitness[0, worst], fitness[1, worst], fitness[0, n], fitness[1, n])
    else:
        stays = better(fitness[0, n], fitness[1, n], fitness[0, worst], fitness[1, worst])
    return worst if stays else n


@lean_kernel
def admit_by_margin(
    stream: Stream,
    pool: FloatArray,
    members: Margins,
    violations: FloatArray,
    slack: float,
    trials: FloatArray,
    targets: IntArray,
    results: FloatArray,
    log: FloatArray,
    at: int,
    n_seen: int,
    n_filled: int,
    n_archived: int,
    archive_size: int,
    ties: bool,
) -> tuple[int, int]:
    """Let each trial in, and drop one member if there are then too many.

    In `members`, each of the `violations` counts as far as it exceeds `slack`. Returns the new
    `n_filled` and `n_archived`.
    """
    objectives, weights, fitness, rivals = members
    size, n_dims = len(rivals) - 1, pool.shape[1]
    for i in range(len(trials)):
        n, target, violation = n_filled, targets[i], max(log[VIOLATION, at + i] - slack, 0.0)
        log[WON, at + i] = log[GAIN, at + i] = 0.0
        log[BEFORE, at + i] = math.inf
        if target == NOBODY:
            continue
        if (n_seen + i + 1) % size == 0:
            measure_all(members, n)
        target = target if target < n else -1
        if target >= 0:
            log[BEFORE, at + i] = 0.0
            for j in range(len(weights)):
                log[BEFORE, at + i] += objectives[target, j]
        for j in range(len(weights)):
            objectives[n, j] = results[i, j]
        fitness[0, n], fitness[1, n], rivals[n] = violation, violation, -1
        feasible = target >= 0 and violation == fitness[1, target] == 0.0
        if (
            feasible
            and no_worse(objectives, target, objectives, n)
            and not no_worse(objectives, n, objectives, target)
        ):
            continue  # the common case, which needs no margins
        if violation == 0.0:
            _enter(members, n)
        if n < size and target < 0:
            place = n
            n_filled += 1
        else:
            place = _loser(objectives, fitness, n, target, ties)
            if place < n:
                log[GAIN, at + i] = _gain(objectives, weights, fitness, n, place)
            _leave(members, n, place)
            if place == n:
                continue
        log[WON, at + i], violations[place] = 1.0, log[VIOLATION, at + i]
        if archive_size > 0 and log[GAIN, at + i] > 0.0:
            slot = n_archived if n_archived < archive_size else below(stream, archive_size)
            n_archived += n_archived < archive_size
            for j in range(n_dims):
                pool[size + slot, j] = pool[place, j]
        for j in range(n_dims):
            pool[place, j] = trials[i, j]
    return n_filled, n_archived


@lean_kernel
def _gain(
    objectives: FloatArray, weights: FloatArray, fitness: FloatArray, n: int, p: int
) -> float:
    """Return by how much the newcomer in row `n` betters the population when `p` leaves."""
    if fitness[1, n] != fitness[1, p]:
        gain = fitness[1, p] - fitness[1, n]
        return gain if gain < 1e300 else 1e-300  # beating a failure says nothing of how much
    if fitness[1, n] > 0.0:
        return 0.0
    return math.sqrt(min(max(_margin(objectives, weights, n, p), 0.0), _ALONE))
