"""Starting points for a run whose known results cover only a part of the box.

Known results stand in for the starting points. But if they are from a narrower box, or from before
a parameter was searched, a population made of them would never leave it.
"""

import numpy as np

from skde._typing import FloatArray
from skde.core.offspring import Generation
from skde.core.population import Population
from skde.numerics.coverage import both_ways, open_gaps, spread_out, to_centred
from skde.operators.sampling import sample
from skde.operators.selection import rank

_N_BEST = 5
_NEAR = 0.3  # the share of the box around the best point that holds 3 in 4 of the new points
_CLOSE = 0.05  # the share of the box within which the members have converged
_MOVED, _MOST_READ = 3, 500  # of the results outside


def further_starts(
    population: Population, known: FloatArray, outside: list[Generation], breeds: bool,
    follows_change: bool,
) -> FloatArray:  # fmt: skip
    """Return the starting points that the `known` points and the results `outside` call for.

    If the algorithm `breeds` from its members, some of those make room for the new points. Any
    other algorithm learns from all results, and needs only a few.
    """
    size, x = population.size, _in_gaps(population, known, breeds)
    if breeds and follows_change and not len(x):
        x = _around_converged(population)
    if outside:
        x = np.vstack([_moved_inside(population, outside, breeds), x])[: size - 1]
    x = x[population.admits(x)] if len(x) else x
    if breeds and population.n_filled > size - len(x):
        population.resize(size - len(x))
        population.resize(size)
    return x


def _around_converged(population: Population) -> FloatArray:
    """Return points near the best, if the members are too close to follow a relaxed limit."""
    (low, high), size = population.box, population.size
    if population.n_filled < size or (np.ptp(population.x, axis=0) > _CLOSE * (high - low)).any():
        return population.x[:0]
    n = int(min(size - 1, (population.budget - population.n_asked) / 4))
    best = population.x[population.best()]
    return population.folded(best + _NEAR * (population.random_points(max(n, 1)) - best))


def _moved_inside(population: Population, outside: list[Generation], breeds: bool) -> FloatArray:
    """Return the points nearest to the results outside that beat all those inside."""
    x = np.vstack([each.x for each in outside])
    values, violations = np.hstack([[each.after, each.violation] for each in outside])
    least, missed = population.best_so_far[1]
    order = rank(values, violations)
    order = order[(violations[order] < missed) | ((violations == missed) & (values < least))[order]]
    if not len(order):
        return x[:0]
    x = x[order[: max(len(order) // 2, 1)][:_MOST_READ]]
    x = np.where(np.isnan(x), sample(population.rng, len(x), population.box, "lhs"), x)
    x = population.folded(x.clip(*population.box))
    n = min(
        population.size // 2 if breeds else _MOVED, (population.budget - population.n_asked) / 4
    )
    return x[spread_out(to_centred(population.space, x), int(n))]


def _in_gaps(population: Population, known: FloatArray, breeds: bool) -> FloatArray:
    """Return points in the gaps that `known` leaves open."""
    space, rng, size = population.space, population.rng, population.size
    if len(known) < 2 * _N_BEST or population.n_filled < min(_N_BEST, size):
        return known[:0]
    best, (low, high) = population.x[population.order()[:_N_BEST]], population.box
    gaps, pressed = open_gaps(to_centred(space, known), to_centred(space, best))
    gaps *= np.tile(low < high, 2)
    if not (n_gaps := int(np.count_nonzero(gaps))):
        return known[:0]
    # Unless the best press against a gap, it may be chance, and the members are worth keeping.
    is_stuck, left = bool(gaps[pressed].any()), population.budget - population.n_asked
    most = size // 2 if population.n_objectives > 1 else size - 1
    wanted = most if is_stuck else min(size * gaps.sum(), most)
    n = max(int(min(wanted, left / 4) if breeds else min(left / 10, n_gaps, size)), 1)
    x, rows = sample(rng, n, population.box, "lhs"), np.arange(n)
    near = is_stuck & (rows % 4 < 3)
    x[near] = best[0] + _NEAR * (x[near] - best[0])
    sides = np.resize(rng.permutation(np.flatnonzero(gaps)), n)
    depths = gaps[sides] * rng.random(n) * np.where(rows < n_gaps, 0.5, 1.0)  # see `count_old`
    j = sides % len(low)
    x[rows, j] = low[j] + (high - low)[j] * np.where(sides < len(low), 1 - depths, depths)
    x = population.folded(x)
    # A cheap constraint, a condition or a wide cell may be what has kept a gap empty.
    return x[both_ways(to_centred(space, x))[rows, sides] > 0.5 - gaps[sides] + 1e-9]
