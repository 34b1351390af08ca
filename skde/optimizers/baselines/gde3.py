"""GDE3: classic DE, generalized to several objectives."""

import numpy as np

from skde._typing import IntArray
from skde.core import Generation, Parts, Population, Selection
from skde.core.selection.pareto import finite_objectives
from skde.operators.crowding import front_numbers, least_crowded, meet_or_wait
from skde.optimizers.baselines.de import DifferentialEvolution


class GDE3(DifferentialEvolution):
    """Generalized differential evolution, after Kukkonen and Lampinen (2005).

    If neither a trial nor its target dominates the other, both are kept until the generation ends.
    The population is then cut back by non-dominated sorting, and in the last front that fits, by
    dropping the most crowded member again and again. With one objective it is classic DE.

    It takes the arguments of `DifferentialEvolution`, with a lower default for `CR`. The default
    population is 100.

    Examples
    --------
    >>> from skde import GDE3
    >>> gde3 = GDE3([(-5, 5)], n_objectives=2, max_evals=500, random_state=0)
    >>> front = gde3.fit(lambda x: (x[0] ** 2, (x[0] - 2) ** 2)).pareto_params_
    >>> bool(-0.1 < front.min() < 0.1 and 1.9 < front.max() < 2.1)
    True
    """

    CR: float = 0.3

    def _sizes(self, n_dims: int) -> tuple[int, int]:
        return super()._sizes(n_dims)[0], 100

    def _make_parts(self, population: Population) -> Parts:
        if population.n_objectives == 1:
            return Parts()
        return Parts(selection=_CrowdingSelection(population))


class _CrowdingSelection(Selection):
    """Holds the members, and after them the trials that wait for the end of the generation."""

    def __init__(self, population: Population) -> None:
        super().__init__()
        self._empty(population)

    def _empty(self, population: Population) -> None:
        rows = 2 * population.size + 1
        self._x = np.zeros((rows, population.space.n_dims))
        self._objectives = np.zeros((rows, population.n_objectives))
        self._violations = np.zeros(rows)
        self._n_rows, self._n_due = 0, population.size

    def check(self, population: Population) -> None:
        pass

    def follow(self, population: Population, rows: IntArray | None) -> None:
        objectives, n = self._objectives, population.n_filled
        self._empty(population)
        if rows is not None:
            self._objectives[:n] = objectives[np.flatnonzero(rows >= 0)[:n]]
            self._x[:n], self._violations[:n] = population.x[:n], population.violation[:n]
            self._n_rows = n

    def select(self, population: Population, outcomes: Generation) -> None:
        x, targets, results = outcomes.x, outcomes.targets, finite_objectives(outcomes)
        start, size = 0, population.size
        while start < len(x):
            part = slice(start, min(start + self._n_due, len(x)))
            self._n_rows = meet_or_wait(
                self._x, self._objectives, self._violations, self._n_rows, size,
                x[part], targets[part], results[part], outcomes.log, outcomes.at + start,
            )  # fmt: skip
            start, self._n_due = part.stop, self._n_due - (part.stop - start)
            if not self._n_due:
                self._cut_back(population)
                self._n_due = size
        n = population.n_filled = min(self._n_rows, size)
        population.x[:n], population.violation[:n] = self._x[:n], self._violations[:n]

    def _cut_back(self, population: Population) -> None:
        """Keep the best fronts, and make each member's value the number of its front."""
        n, size = self._n_rows, min(population.size, self._n_rows)
        objectives, violations = self._objectives[:n], self._violations[:n]
        fronts = front_numbers(objectives, violations, np.lexsort((*objectives.T, violations)))
        if n > size:
            last = np.partition(fronts, size - 1)[size - 1]
            kept, split = fronts < last, np.flatnonzero(fronts == last)
            orders = np.ascontiguousarray(objectives[split].argsort(axis=0, kind="stable").T)
            kept[split] = least_crowded(objectives[split], orders, size - int(kept.sum()))
            vacated, promoted = np.flatnonzero(~kept[:size]), size + np.flatnonzero(kept[size:])
            for rows in (self._x, objectives, violations, fronts):
                rows[vacated] = rows[promoted]
        population.value[:size], self._n_rows = fronts[:size], size
