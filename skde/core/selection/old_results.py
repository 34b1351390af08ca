"""Starting points for a run whose known results cover only a part of the box.

Known results stand in for the starting points. But if they are from a narrower box, or from before
a parameter was searched, a population made of them would never leave it.
"""

import numpy as np

from skde._typing import FloatArray
from skde.core.population import Population
from skde.numerics.coverage import both_ways, open_gaps, to_centred
from skde.operators.sampling import sample

_N_BEST = 5
_NEAR = 0.3  # the share of the box around the best point that holds 3 in 4 of the new points


def fill_gaps(population: Population, known: FloatArray, breeds: bool) -> FloatArray:
    """Return points in the gaps that `known` leaves open.

    If the algorithm `breeds` from its members, some of those make room for the new points. Any
    other algorithm learns from all results, and needs only a point in each gap.
    """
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
    x = x[both_ways(to_centred(space, x))[rows, sides] > 0.5 - gaps[sides] + 1e-9]
    x = x[population.admits(x)] if len(x) else x
    if breeds and population.n_filled > size - len(x):
        population.resize(size - len(x))
        population.resize(size)
    return x
