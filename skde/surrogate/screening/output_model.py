"""A model of the value and the constraints near a point, from the remembered results."""

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Population
from skde.numerics.coverage import to_centred, to_centred_beyond
from skde.numerics.embedding import Embedding
from skde.numerics.outputs import as_inequalities
from skde.numerics.repair import Values
from skde.numerics.response import ResponseModel, uncensored
from skde.surrogate.screening.memory import ResultMemory

_PENALTY = 1e6  # times the next largest number


def are_dummies(values: FloatArray) -> bool:
    """Whether the values of infeasible results only stand in for ones that are not known."""
    return len(values) > 0 and bool((values == values[0]).all())


def _are_penalties(rows: FloatArray) -> BoolArray:
    """Mark the rows with a number such as 1e30, which is a simulator's way to report a failure."""
    top = rows.max(axis=0)
    others = np.where(rows < top, np.abs(rows), 0.0).max(axis=0)
    return ((rows == top) & (others > 0) & (top > _PENALTY * others)).any(axis=1)


class OutputModel:
    """Predicts the value and the constraints from the `most` points that are nearest `centre`.

    Attributes
    ----------
    spread : float
        The typical distance of those points from the centre, in widths of the box.
    """

    def __init__(
        self, population: Population, memory: ResultMemory, centre: FloatArray, most: int
    ) -> None:
        self._space, self._tolerance = population.space, population.equality_tol
        memory = memory.with_outside()
        x, rows = memory.x[memory.whole], memory.rows()[memory.whole]
        if (sound := ~_are_penalties(rows)).sum() > 2:
            x, rows = x[sound], rows[sound]
        known = to_centred_beyond(self._space, np.vstack([centre, x]))
        self._embedding = Embedding(known, self._space.categorical)
        z = self._embedding(known)
        self._origin, z = z[0], z[1:] - z[0]
        nearest = np.argsort((z * z).sum(axis=1), kind="stable")[:most]
        z, rows = z[nearest], rows[nearest]
        self._n_equalities = memory.n_equalities
        self._first_equality = first = rows.shape[1] - memory.n_equalities
        missed = (self.inequalities(rows)[:, 1:] > 0).any(axis=1)
        if 1 < missed.sum() < len(rows) and are_dummies(rows[missed, 0]):
            rows[:, 0] -= rows[~missed, 0][0]
            rows[missed, :1] = ResponseModel(z[~missed], rows[~missed, :1]).predict(z[missed])
        rows[:, 0] -= rows[0, 0]
        rows[:, 1:first] = uncensored(z, rows[:, 1:first])
        rows[:, 1] -= not rows[:, 1].any()  # where no total violation was told, it is always met
        self._responses = ResponseModel(z, rows)
        self._typical = np.median(np.abs(rows[:, first:]), axis=0)
        self.spread = self._responses.spread

    def _embed(self, x: FloatArray) -> FloatArray:
        return self._embedding(to_centred(self._space, x)) - self._origin

    def inequalities(self, rows: FloatArray) -> FloatArray:
        """Return the value and the constraints, with two in place of each equality."""
        return as_inequalities(rows, self._n_equalities, self._tolerance)

    def to_solve(self, row: FloatArray) -> Values:
        """Return the outputs for a solver that starts from a point with the outputs `row`.

        It is to aim inside the constraints by half of what that point missed them by.
        """
        first, margins = self._first_equality, 0.5 * np.fmax(self.inequalities(row[None])[0], 0)
        margins[0], margins[first:] = 0.0, 0.5 * self._tolerance
        units = np.append(self._responses.unit[:first], np.ones(len(margins) - first))
        return lambda x: (self.predict(x) + margins) / units

    def predict(self, x: FloatArray) -> FloatArray:
        """Return rows as `inequalities` does, with values that count from the centre's."""
        return self.inequalities(self._responses.predict(self._embed(x)))

    def log_feasibility(self, x: FloatArray) -> FloatArray:
        """Return the logarithm of the points' chances to be feasible, or near each equality."""
        first, band = self._first_equality, np.maximum(0.3 * self._typical, self._tolerance)
        upper = np.append(np.zeros(first), band)
        below_upper, below_lower = self._responses.log_chance(
            self._embed(x), np.array([upper, -upper])
        )
        above_lower = np.log(-np.expm1(below_lower[:, first:]) + 1e-300)
        return below_upper[:, 1:].sum(axis=1) + above_lower.sum(axis=1)
