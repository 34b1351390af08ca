"""What up to a hundred noisy results say of each point, when they are all read together.

So few cannot spare the repeats that would measure a winner. A point's neighbours vouch for it
instead, and draw a lucky result back towards them.
"""

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.numerics.blas import one_thread
from skde.numerics.coverage import to_centred
from skde.numerics.embedding import Embedding
from skde.numerics.smoothing import Smoothed, Smoother
from skde.problem.identity import settled
from skde.space import Space

FEW = 100  # trials
FEWEST = 8  # results, from which a model is fitted
_MOST_FITTED = 100  # of these and of added results: those nearest to the best
_CAUTION = 0.5  # standard errors, which count against a point


def ranking(values: FloatArray, errors: FloatArray, violations: FloatArray) -> IntArray:
    """Order points by what is believed of them, the best first."""
    return np.lexsort([values + _CAUTION * errors, violations])


class Belief:
    """A model of each output of one objective's results.

    Parameters
    ----------
    space : Space
    x, rows : ndarray
        The results that did not fail, as coordinates and as `output_rows`.
    groups : ndarray of int
        A number for each result, which those at the same point share.

    Attributes
    ----------
    used : ndarray of int
        The results that the models are fitted to.
    """

    def __init__(self, space: Space, x: FloatArray, rows: FloatArray, groups: IntArray) -> None:
        self._space, centred = space, _rounded(space, x)
        self._embed = Embedding(centred, space.categorical)
        z, best = self._embed(centred), np.lexsort([rows[:, 0], rows[:, 1:].clip(0).sum(axis=1)])[0]
        gaps = ((z - z[best]) ** 2).sum(axis=1)
        self.used = used = np.sort(np.argsort(gaps, kind="stable")[:_MOST_FITTED])
        self._z, self._rows = z, rows = z[used], rows[used].clip(-1e100, 1e100)
        _, first, own = np.unique(groups[used], return_index=True, return_inverse=True)
        # Where all repeats agree, a constraint is taken to have no noise.
        self._is_exact = (rows == rows[first[own]]).all(axis=0) & (len(first) < len(rows))
        with one_thread():
            self._models = [
                Smoother(z, self._embed.owner, column, j == 0) if np.ptp(column) else None
                for j, column in enumerate(rows.T)
            ]

    def at(self, x: FloatArray) -> Smoothed:
        """Return a row of means, of their errors and of the noise, for each row of coordinates."""
        z = self._embed(_rounded(self._space, x))
        found = np.zeros((3, len(z), len(self._models)))
        with one_thread():
            for j, model in enumerate(self._models):
                found[:, :, j] = model.at(z) if model else [[self._rows[0, j]], [0], [0]]
        for j in np.flatnonzero(self._is_exact).tolist():
            for row, known in np.argwhere((z[:, None] == self._z).all(axis=2)):
                found[:, row, j] = self._rows[known, j], 0, 0
        return Smoothed(*found)


def _rounded(space: Space, x: FloatArray) -> FloatArray:
    """Drop the last bits, which differ after the way through a journal."""
    return (
        to_centred(space, settled(space, x) if space.coarse_axes else x).clip(-1e30, 1e30).round(9)
    )
