"""What evaluations have returned, in the form in which a constrained search needs it."""

import itertools

import numpy as np

from skde._typing import FloatArray
from skde.core import Generation, Population

_MAX_KEPT, _MAX_CELLS = 4000, 1_000_000


class Outputs:
    """Remembers the latest results, so that no search pays for a point that is known.

    A result is a row: the value, then each reported constraint, then two more for each equality,
    one for either end of its tolerance. The row of a failure is NaN.
    """

    def __init__(self, population: Population) -> None:
        self._space, self._tolerance = population.space, population.equality_tol
        self._rows: dict[bytes, FloatArray] = {}

    def read(self, outcomes: Generation) -> FloatArray:
        """Return the rows of `outcomes`."""
        equalities, tolerance = outcomes.equalities, self._tolerance
        rows = np.column_stack(
            [outcomes.after, outcomes.constraints, equalities - tolerance, -equalities - tolerance]
        )
        rows[:, 1:] = rows[:, 1:].clip(-1e150)
        # A violation that was told beside them has no slope to follow.
        explained = outcomes.violation <= np.maximum(rows[:, 1:], 0).sum(axis=1) * (1 + 1e-9)
        rows[~(explained & (np.abs(rows) <= 1e150).all(axis=1))] = np.nan
        return rows

    def remember(self, x: FloatArray, rows: FloatArray) -> None:
        """Keep the rows that did not fail, and forget the oldest."""
        sound = ~np.isnan(rows[:, 0])
        most = min(_MAX_KEPT, 10 + _MAX_CELLS // (x.shape[1] + rows.shape[1]))
        for key, row in zip(self._keys(x[sound]), rows[sound], strict=True):
            self._rows[key] = row
            if len(self._rows) > most:
                self._rows = dict(itertools.islice(self._rows.items(), most // 2, None))

    def recall(self, x: FloatArray) -> list[FloatArray | None]:
        """Return each point's row, or None if it is not known."""
        return [self._rows.get(key) for key in self._keys(x)]

    def _keys(self, x: FloatArray) -> list[bytes]:
        return [point.tobytes() for point in self._space.snap(x)]
