"""The selection that takes the default one's place when there are several objectives."""

import dataclasses

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core.offspring import Generation
from skde.core.parts import Parts, Selection
from skde.core.population import Population
from skde.operators.dominance import admit_by_margin, measure_all

_LARGEST = 1e150  # objectives are clipped to this, so that their differences stay finite


def fit_to_problem(parts: Parts, population: Population) -> Parts:
    """Return the parts to run with, or refuse a problem that one of them cannot serve."""
    if population.n_objectives > 1 and type(parts.selection) is Selection:
        selection = ParetoSelection(population, parts.selection.accept_ties)
        parts = dataclasses.replace(parts, selection=selection)
    for part in (parts.selection, parts.proposer, parts.local_search):
        if part is not None:
            part.check(population)
    return parts


def finite_objectives(outcomes: Generation) -> FloatArray:
    """Return the trials' objectives, limited so that they can be subtracted."""
    return np.minimum(np.maximum(outcomes.objectives, -_LARGEST), _LARGEST)


class ParetoSelection(Selection):
    """Keeps members that are close to the Pareto front and spread along it.

    A trial replaces its target if it dominates it, and is dropped if it is dominated by it.
    Otherwise it joins, and the member that adds least to the front leaves. `Population.value` is
    lowest for the member that adds most, so `order` and `best` keep a meaning.

    Attributes
    ----------
    objectives : ndarray of shape (size + 1, k)
        The members' values, signed so that less is better, and a spare row.
    weights : ndarray of shape (k,)
        One over each objective's range on the front.
    slack : float
        The violation up to which a result counts as feasible here. See `relax`.
    """

    def __init__(self, population: Population, accept_ties: bool = True) -> None:
        super().__init__(accept_ties)
        self.weights, self.slack = np.ones(population.n_objectives), 0.0
        self._n_seen = 0
        self._empty(population)

    def _empty(self, population: Population) -> None:
        self.objectives = np.zeros((population.size + 1, population.n_objectives))
        self._violations = np.full(population.size, np.inf)
        self._fitness = np.full((2, population.size + 1), np.inf)
        self._members = (
            self.objectives,
            self.weights,
            self._fitness,
            np.full(population.size + 1, -1),
        )

    def check(self, population: Population) -> None:
        pass

    def follow(self, population: Population, rows: IntArray | None) -> None:
        kept = np.flatnonzero([] if rows is None else rows >= 0)
        objectives, violations = self.objectives[kept], self._violations[kept]
        self._empty(population)
        self.objectives[: len(kept)], self._violations[: len(kept)] = objectives, violations
        self.relax(population, self.slack)

    def relax(self, population: Population, slack: float) -> None:
        """From now on, count a violation only as far as it exceeds `slack`."""
        self.slack, excess = slack, np.maximum(self._violations - slack, 0)
        has_margin = (excess == 0) & (population.violation == 0)
        self._fitness[:, :-1] = np.where(has_margin, population.value, excess), excess
        measure_all(self._members, population.n_filled)
        population.fitness[:] = self._fitness[:, :-1]

    def select(self, population: Population, outcomes: Generation) -> None:
        n, population.n_archived = admit_by_margin(
            population.stream, population.pool, self._members, self._violations, self.slack,
            outcomes.x, outcomes.targets, finite_objectives(outcomes), outcomes.log, outcomes.at,
            self._n_seen, population.n_filled, population.n_archived, population.archive_size,
            self.accept_ties,
        )  # fmt: skip
        population.fitness[:, :n], population.n_filled = self._fitness[:, :n], n
        self._n_seen += len(outcomes)
