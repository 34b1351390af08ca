"""What is tried next: the starting points, then broods that have passed the gate."""

from collections.abc import Callable

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.brood import Brood, Kind
from skde.core.gate import Gate
from skde.core.population import Population
from skde.operators.sampling import sample

Breed = Callable[[Population, IntArray], Brood]

# How often a refused trial is bred anew, and from which attempt on a repeat is also perturbed.
_ATTEMPTS, _PLAIN_ATTEMPTS = 12, 2


def starting_points(gate: Gate, box: FloatArray, init: str | FloatArray, n: int) -> Brood:
    """Return `n` points of a design, or all of the user's. Refused ones are replaced."""
    x = sample(gate.rng, n, box, init) if isinstance(init, str) else init
    taken: set[bytes] = set()
    x = x[gate.admit(x, taken)]
    if len(x) < n:
        x = np.vstack([x, gate.fresh(n - len(x), taken)])
    return Brood(x, kind=Kind.DESIGN)


def admitted_brood(gate: Gate, population: Population, breed: Breed) -> Brood:
    """Breed a generation, and again for each target whose trial the gate refuses.

    A target that keeps failing sits this generation out.
    """
    targets, parts = population.members, []
    taken: set[bytes] = set()
    for attempt in range(_ATTEMPTS):
        brood = breed(population, targets)
        if gate.seen is not None and attempt >= _PLAIN_ATTEMPTS and attempt % 2:
            _perturb(brood.x, population, 1 + attempt // 4)
        admitted = gate.admit(brood.x, taken)
        if not attempt and admitted.all():
            return brood
        parts.append(brood.subset(admitted))
        targets = brood.targets[~admitted]
        if not len(targets):
            break
    return Brood.join(parts)


def _perturb(x: FloatArray, population: Population, count: int) -> None:
    """Redraw `count` coordinates of each row, to leave a neighbourhood that is used up."""
    rows = np.arange(len(x))[:, None]
    columns = population.rng.integers(x.shape[1], size=(len(x), count))
    x[rows, columns] = population.random_points(len(x))[rows, columns]
