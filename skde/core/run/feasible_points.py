"""The search for points that meet the cheap constraints."""

from collections.abc import Iterator

import numpy as np

from skde._typing import FloatArray
from skde.core.members import Members
from skde.problem.constraints import MAX_FAILED_REPAIRS, Constraints

# Random draws come first, repaired if none is feasible. Then DE minimizes the violation.
_DRAWS_PER_POINT = 200
_MAX_DRAWS = 20_000
_MEMBERS = 40
_MAX_GENERATIONS = 2_000
_STALL = 50


def search(
    constraints: Constraints, n: int, rng: np.random.Generator
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield points and their violations, ever more likely to be feasible, until hope ends."""
    members = Members(constraints.space, _MEMBERS, "midpoint", rng)
    x, violation = members.x, members.violation
    n_useless = 0  # rounds of repairs in a row
    for _ in range(min(max(n, 10) * _DRAWS_PER_POINT, _MAX_DRAWS) // _MEMBERS):
        points = members.random_points(_MEMBERS)
        found = constraints.violations(points)
        if n_useless < 3 and found.all():
            nearest = np.argsort(found, kind="stable")[: max(n, MAX_FAILED_REPAIRS)]
            points[nearest] = constraints.repaired(points[nearest])
            found[nearest] = constraints.violations(points[nearest])
            n_useless = 0 if found.min() == 0 else n_useless + 1
        yield points, found
        closer = found <= violation
        x[closer], violation[closer] = points[closer], found[closer]
    stalled = 0
    for _ in range(_MAX_GENERATIONS):
        rows = members.draw(members.members, 4)[:, [0, 1, 0, 2, 3]]
        rows[:, 1] = rng.choice(members.order()[: _MEMBERS // 4], _MEMBERS)
        F, CR = rng.uniform(0.4, 0.9, _MEMBERS), rng.choice([0.2, 0.9, 1.0], _MEMBERS)
        points = members.trials(members.members, rows, F, CR).x
        found = constraints.violations(points)
        yield points, found
        stalled = 0 if np.any(found < violation * (1 - 1e-6)) else stalled + 1
        if stalled == _STALL:
            return
        closer = found <= violation
        x[closer], violation[closer] = points[closer], found[closer]
