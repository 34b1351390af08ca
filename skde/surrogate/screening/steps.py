"""Steps to the optimum of models of the value and of each constraint.

When and from where to step follows from the results alone. So a run goes on in the same way if
each of its trials is asked by a new process.
"""

import numpy as np

from skde._typing import FloatArray
from skde.core import Population
from skde.local_search.solvers.sqp import solve_model
from skde.numerics.coverage import to_centred
from skde.numerics.outputs import as_inequalities
from skde.surrogate.screening.memory import ResultMemory
from skde.surrogate.screening.output_model import OutputModel

MAX_SOLVED = 60  # dimensions

# Lengths are in widths of the box.
_RADII = (0.5, 0.1, 0.25, 0.02)  # drawn at random
_SAME = 1e-7  # a step that ends this near a known point is not taken

_RECENT = 4  # results
_LONGEST_PAUSE = 7  # in trials. Steps become rarer while no better result comes.


class ModelSteps:
    """Steps from a recent result that is the best, or that would be if it were feasible."""

    def __init__(self) -> None:
        self._last: FloatArray | None = None
        self._asked_at = -2

    def propose(
        self, population: Population, memory: ResultMemory, n_free: int
    ) -> FloatArray | None:
        """Return a step if one is due. They are made one at a time, and never twice in a row."""
        now, pending = population.n_asked, population.pending_points()
        waited = now - self._asked_at
        if waited < 2 or np.count_nonzero(memory.with_outside().whole) < n_free + 3:
            return None
        if not population.seems_exact or population.space.n_dims > MAX_SOLVED:
            return None
        if waited < 3 * _RECENT and any((x == self._last).all() for x in pending):
            return None
        row, radius = _near_miss(memory, population.equality_tol), population.rng.choice(_RADII)
        if (
            not row
            and memory.ages[0] >= _RECENT
            and now % min(3 + memory.ages[0] // 10, _LONGEST_PAUSE)
        ):
            return None
        if row:
            z = np.nan_to_num(to_centred(population.space, memory.x[[0, row]]))
            radius = max(0.5 * np.abs(z[1] - z[0]).max(), 1e-3)
        with np.errstate(all="ignore"):
            x = _aim(population, memory, n_free, memory.x[row], memory.rows()[row], radius)
            if x is None and not row:  # the best point is settled, so try another basin
                start, outputs = population.random_points(1)[0], 0 * memory.rows()[row]
                x = _aim(population, memory, n_free, start, outputs, _RADII[0])
        self._last, self._asked_at = x, now
        return x


def _near_miss(memory: ResultMemory, tolerance: float) -> int:
    """Return the recent infeasible result that is nearest to being the best, or else 0.

    It must have a better value than the best, and miss the constraints by clearly less than such
    results just before it. Each constraint counts in units of its typical size.
    """
    (value, violation), ages, whole = memory.fitness, memory.ages, memory.whole
    constraints = as_inequalities(memory.rows(), memory.n_equalities, tolerance)[:, 1:]
    misses = constraints.clip(0) @ (
        1 / (np.quantile(np.abs(constraints[whole]), 0.75, axis=0) + 1e-100)
    )
    misses[~(whole & (violation > 0) & ((value < value[0]) | (violation[0] > 0)))] = np.inf
    before = misses[(ages >= _RECENT) & (ages < 3 * _RECENT)].min(initial=np.inf)
    row = int(np.where(ages < _RECENT, misses, np.inf).argmin())
    return row if ages[row] < _RECENT and misses[row] < 0.8 * before else 0


def _aim(
    population: Population, memory: ResultMemory, n_free: int, centre: FloatArray,
    outputs: FloatArray, radius: float,
) -> FloatArray | None:  # fmt: skip
    """Return the models' optimum within `radius` of a point with these outputs, if it is new."""
    model = OutputModel(population, memory, centre, (n_free + 1) * (n_free + 2) // 2 + n_free + 4)
    spacing = max(1e-5 * model.spread, 1e-10)
    point = solve_model(population, model.to_solve(outputs), centre, radius, spacing)
    if point is None:
        return None
    known = np.vstack([point, memory.x, *population.pending_points()[-100:]])
    known = to_centred(population.space, known)
    gap = np.nan_to_num(np.abs(known[1:] - known[0])).max(axis=1).min()
    feasible = (model.inequalities(outputs[None])[0, 1:] <= 0).all()
    return point if gap > _SAME * feasible and population.admits(point[None])[0] else None
