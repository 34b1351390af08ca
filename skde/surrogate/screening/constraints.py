"""What is known of the constraints near a point, from the results that a screening remembers."""

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.core import Generation, Population
from skde.surrogate.screening.embedding import Embedding
from skde.surrogate.screening.proposer import to_centred
from skde.surrogate.screening.response import Responses, uncensored

_LARGEST = 1e100
_PENALTY = 1e6  # times the next largest number


def are_dummies(values: FloatArray) -> bool:
    """Whether the values of infeasible results only stand in for ones that are not known."""
    return len(values) > 0 and bool((values == values[0]).all())


def _are_penalties(rows: FloatArray) -> BoolArray:
    """Mark the rows with a number such as 1e30, which is a simulator's way to report a failure."""
    top = rows.max(axis=0)
    others = np.where(rows < top, np.abs(rows), 0.0).max(axis=0)
    return ((rows == top) & (others > 0) & (top > _PENALTY * others)).any(axis=1)


class Reports:
    """Keeps a row for each point: its value, told violation, constraints and equalities.

    Attributes
    ----------
    matter : bool
        Whether any result has reported constraints, or was infeasible.
    """

    def __init__(self) -> None:
        self.matter = False
        self.n_equalities = 0
        self._width = 2
        self._rows: dict[bytes, FloatArray] = {}

    def add(self, outcomes: Generation, tolerance: float) -> None:
        """Take in the results that have not failed."""
        constraints, equalities = outcomes.constraints, outcomes.equalities
        sound, excess = outcomes.violation < np.inf, np.abs(equalities) - tolerance
        reported = np.nansum(np.maximum(np.hstack([constraints, excess]), 0), axis=1)
        with np.errstate(invalid="ignore"):
            told = outcomes.violation - reported
        told[~(told > 1e-9 * reported)] = 0.0
        rows = np.column_stack([outcomes.after, told, constraints, equalities])
        for x, row in zip(outcomes.x[sound], rows[sound], strict=True):
            if not np.isnan(row).any() and len(row) >= self._width:
                self._rows[x.tobytes()] = row.clip(-_LARGEST, _LARGEST)
                self._width, self.n_equalities = len(row), equalities.shape[1]
                self.matter |= len(row) > 2 or bool(row[1])

    def keep(self, x: FloatArray) -> None:
        """Forget all points but these."""
        keys = (point.tobytes() for point in x)
        self._rows = {key: self._rows[key] for key in keys if key in self._rows}

    def of(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return those of the points that have a whole row, and their rows."""
        rows = [self._rows.get(point.tobytes(), ()) for point in x]
        whole = np.array([len(row) == self._width for row in rows], bool)
        return x[whole], np.reshape([r for r in rows if len(r) == self._width], (-1, self._width))


class ConstraintModel:
    """Predicts the value and the constraints from the `most` points that are nearest `centre`.

    Attributes
    ----------
    spread : float
        The typical distance of those points from the centre, in widths of the box.
    """

    def __init__(
        self, population: Population, reports: Reports, x: FloatArray, centre: FloatArray, most: int
    ) -> None:
        self._space, self._tolerance = population.space, population.equality_tol
        x, rows = reports.of(x)
        if (sound := ~_are_penalties(rows)).sum() > 2:
            x, rows = x[sound], rows[sound]
        known = to_centred(self._space, np.vstack([centre, x]))
        self._embedding = Embedding(known, self._space.categorical)
        z = self._embedding(known)
        self._origin, z = z[0], z[1:] - z[0]
        nearest = np.argsort((z * z).sum(axis=1), kind="stable")[:most]
        z, rows = z[nearest], rows[nearest]
        self._width = rows.shape[1]
        self._first_equality = first = self._width - reports.n_equalities
        missed = (self.inequalities(rows)[:, 1:] > 0).any(axis=1)
        if 1 < missed.sum() < len(rows) and are_dummies(rows[missed, 0]):
            rows[:, 0] -= rows[~missed, 0][0]
            rows[missed, :1] = Responses(z[~missed], rows[~missed, :1]).predict(z[missed])
        rows[:, 0] -= rows[0, 0]
        rows[:, 1:first] = uncensored(z, rows[:, 1:first])
        rows[:, 1] -= not rows[:, 1].any()  # no violation was told
        self._responses = Responses(z, rows)
        self._typical = np.median(np.abs(rows[:, first:]), axis=0)
        self.spread = self._responses.spread

    def _embed(self, x: FloatArray) -> FloatArray:
        return self._embedding(to_centred(self._space, x)) - self._origin

    def inequalities(self, rows: FloatArray) -> FloatArray:
        """Return the value and the constraints, with two in place of each equality."""
        first, tolerance = self._first_equality, self._tolerance
        equalities = rows[:, first:]
        return np.hstack([rows[:, :first], equalities - tolerance, -equalities - tolerance])

    def margins(self, row: FloatArray | None) -> FloatArray:
        """Return how far inside the constraints to aim, after a step that has reported `row`."""
        row = np.zeros(self._width) if row is None or len(row) != self._width else row
        margins = 0.5 * np.maximum(self.inequalities(row[None])[0], 0)
        margins[0], margins[self._first_equality :] = 0.0, 0.5 * self._tolerance
        return margins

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
