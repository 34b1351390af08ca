"""Results that wait to be read together. Only then can it be told which are from a narrower box."""

from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.core import Generation, Population
from skde.core.offspring import Kind
from skde.numerics.coverage import count_old, to_centred
from skde.numerics.outputs import stacked
from skde.numerics.pareto import non_dominated
from skde.operators.selection import rank

FEWEST_KNOWN = 20  # fewer are taken like any other results


class Gathered(NamedTuple):
    """Results in the order of their arrival, with `outputs` as `output_rows` lays them out."""

    x: FloatArray
    outputs: FloatArray
    violation: FloatArray
    order: IntArray  # from best to worst
    n_old: int  # so many of the first come from a narrower box than the later points


class Unread:
    """Gathers results, of which `n_given` were not proposed by this run."""

    def __init__(self) -> None:
        self._groups: list[tuple[FloatArray, FloatArray, FloatArray]] = []
        self.n_given = 0

    def __bool__(self) -> bool:
        return bool(self._groups)

    def add(self, population: Population, outcomes: Generation) -> None:
        """Keep results until `take`."""
        outputs = outcomes.outputs(population.equality_tol)
        self._groups.append((outcomes.x.copy(), outputs, outcomes.violation.copy()))
        self.n_given += len(outcomes) * (outcomes.kind is Kind.GIVEN)

    def take(self, population: Population) -> Gathered:
        """Return all that were gathered, and forget them."""
        points, rows, violations = zip(*self._groups, strict=True)
        x, outputs, violation = np.vstack(points), stacked(rows), np.concatenate(violations)
        values, n_old = outputs[:, 0], 0
        if population.n_objectives > 1 and len(x) >= FEWEST_KNOWN:
            values, feasible = np.ones(len(x)), np.flatnonzero(violation == 0)
            front = feasible[non_dominated(outputs[feasible, : population.n_objectives])]
            values[front] = np.arange(len(front)) * 0.618034 % 1  # so that the first are spread out
        order = rank(values, violation)
        if self.n_given >= FEWEST_KNOWN:
            centred = to_centred(population.space, np.vstack([x, *population.pending_points()]))
            n_old = min(count_old(centred, order), len(x))
        self._groups, self.n_given = [], 0
        return Gathered(x, outputs, violation, order, n_old)
