"""Makes the starting points and the generations, so that they pass the filter."""

import reprlib
import warnings

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.core.offspring import Kind, Offspring
from skde.core.parts import Breed
from skde.core.population import Population
from skde.core.run.trial_filter import TrialFilter
from skde.operators.sampling import sample

# How often a refused trial is bred anew, and from which attempt on a repeat is also perturbed.
_ATTEMPTS, _PLAIN_ATTEMPTS = 12, 2
_REPAIR_AT = 4  # the attempt that is repaired, if most targets still have no trial


def starting_points(
    trial_filter: TrialFilter, box: FloatArray, init: str | FloatArray, n: int, resumed: bool
) -> Offspring:
    """Return `n` points of a design, or all of the user's. Refused ones are replaced."""
    x = (
        trial_filter.folded(sample(trial_filter.rng, n, box, init))
        if isinstance(init, str)
        else init
    )
    taken: set[bytes] = set()
    admitted = trial_filter.admit(x, taken)
    if not (isinstance(init, str) or admitted.all()):
        _warn_of_refused(trial_filter, x, admitted, resumed)
    x = x[admitted]
    if len(x) < n:
        x = np.vstack([x, trial_filter.fresh(n - len(x), taken)])
    return Offspring(x, kind=Kind.DESIGN)


def _warn_of_refused(
    trial_filter: TrialFilter, x: FloatArray, admitted: BoolArray, resumed: bool
) -> None:
    rows, constraints = np.flatnonzero(~admitted), trial_filter.constraints
    infeasible = (
        np.zeros(len(rows), bool) if constraints is None else constraints.violations(x[rows]) > 0
    )
    causes = {
        "do not meet the constraints": rows[infeasible],
        "repeat another point": rows[:0] if resumed else rows[~infeasible],
    }
    for cause, refused in causes.items():
        if len(refused):
            listed = reprlib.repr(refused.tolist())
            warnings.warn(
                f"The points of init at {listed} {cause}, and are left out.", stacklevel=2
            )


def admitted_offspring(
    trial_filter: TrialFilter, population: Population, breed: Breed
) -> Offspring:
    """Breed a generation, and again for each target whose trial the filter refuses.

    Where the feasible region is too thin to be hit by chance, trials are moved into it. A target
    that keeps failing sits this generation out.
    """
    targets, parts = population.members, []
    taken: set[bytes] = set()
    for attempt in range(_ATTEMPTS):
        offspring = breed(population, targets)
        if trial_filter.seen is not None and attempt >= _PLAIN_ATTEMPTS and attempt % 2:
            _perturb(offspring.x, population, 1 + attempt // 4)
        offspring.x = trial_filter.folded(offspring.x)
        if attempt == _REPAIR_AT and population.constraints and 2 * len(targets) > population.size:
            offspring.x = population.constraints.repaired(offspring.x, population.bounded)
        admitted = trial_filter.admit(offspring.x, taken)
        if not attempt and admitted.all():
            return offspring
        parts.append(offspring.subset(admitted))
        targets = offspring.targets[~admitted]
        if not len(targets):
            break
    return Offspring.join(parts)


def folding(trial_filter: TrialFilter, breed: Breed) -> Breed:
    """Return `breed` for a proposer, with its trials moved within the linear constraints."""

    def folded(population: Population, targets: IntArray) -> Offspring:
        offspring = breed(population, targets)
        offspring.x = trial_filter.folded(offspring.x)
        return offspring

    return breed if trial_filter.constraints is None else folded


def _perturb(x: FloatArray, population: Population, count: int) -> None:
    """Redraw `count` coordinates of each row, to leave a neighbourhood that is used up."""
    rows = np.arange(len(x))[:, None]
    columns = population.rng.integers(x.shape[1], size=(len(x), count))
    x[rows, columns] = population.random_points(len(x))[rows, columns]
