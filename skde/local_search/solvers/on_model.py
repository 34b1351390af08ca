"""SQP on a model, whose outputs cost nothing."""

from skde._typing import FloatArray
from skde.core import Population
from skde.local_search.solvers.sqp import SQP
from skde.local_search.solvers.stencil import Region
from skde.numerics.repair import Values

_ROUNDS = 30  # of probes, after which the search only makes for the feasible region


def solve_model(
    population: Population, outputs: Values, x: FloatArray, radius: float, spacing: float
) -> FloatArray | None:
    """Return where a search within `radius` of `x` ends, or None if it cannot start."""
    region = Region(population, x)
    if (start := region.start()) is None:
        return None
    region.frame.confine(start, radius)
    search = SQP(region, start, radius, spacings=[spacing])
    n_rounds = 0
    while not search.done:
        search.advance(outputs(search.points), hurry=n_rounds >= _ROUNDS)
        n_rounds += 1
    return search.x
