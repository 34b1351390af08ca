"""The results of a fit that its errors are drawn from."""

from collections.abc import Sequence

import numpy as np

from skde._typing import FloatArray, IntArray
from skde.fitting import scatter
from skde.problem.answer import can_be_answer
from skde.problem.definition import Problem
from skde.results import ResultFields
from skde.results.batch import failed
from skde.results.residuals import MOST_KEPT, size_of
from skde.results.table import row_limit
from skde.results.trials import PENDING, RETRY, Trials


class Sample:
    """The results that have residuals and can be the answer, by id.

    Of a long run they are the newest and the best, since an optimizer's table keeps no more.

    Attributes
    ----------
    ids, values, violations : ndarray of shape (N,)
    x, cells : ndarray of shape (N, D)
        The coordinates, and the same as `Space.snap` gives them, with -1 for an inactive one.
    limits : ndarray of shape (N, c)
        The reported equalities, of which there are `n_equalities`, and then the constraints.
    best : int or None
        The row of the answer, if that has residuals.
    n_residuals : int
    """

    def __init__(
        self, problem: Problem, fields: ResultFields, trials: Trials, answer: Sequence[int]
    ) -> None:
        self.problem, self.n_residuals = problem, size_of(fields.shapes or ())
        self.is_sketched = self.n_residuals > MOST_KEPT
        results, vectors = trials.results, trials.results.vectors or {}
        self._kept = vectors.get("residuals", np.full((len(trials), 1), np.nan))
        usable = can_be_answer(problem, trials) & np.isfinite(self._kept[:, 0])
        usable &= ~failed(results.values, results.violations, fields.signs)
        states = trials.states(fields.signs)
        told = np.argsort(trials.told, kind="stable")
        told = told[((states != PENDING) & (states != RETRY))[told]]
        older = told[: -row_limit(problem.space.n_dims, self._kept.shape[1])]
        usable[older[np.isin(trials.ids[older], answer, invert=True)]] = False
        self._rows = rows = np.flatnonzero(usable)
        self.ids, self.x, self.values = trials.ids[rows], trials.x[rows], results.values[rows]
        self.cells = np.nan_to_num(problem.space.snap(self.x), nan=-1.0)
        given = results.violations
        self.violations = np.zeros(len(rows)) if given is None else given[rows].clip(0)
        none = np.empty((len(trials), 0))
        kinds = [vectors.get(kind, none)[rows] for kind in ("equalities", "constraints")]
        self.limits, self.n_equalities = np.hstack(kinds), kinds[0].shape[1]
        self.best = next(iter(np.flatnonzero(np.isin(self.ids, answer)).tolist()), None)

    def changes(self, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return how the residuals of some rows differ from the first's, weighted by the loss.

        With them comes half of what each does to the loss, to first order.
        """
        kept, loss = self._kept[self._rows[rows]], self.problem.loss
        changes = kept - kept[0]
        if self.is_sketched:  # a sketch keeps distances, and the products follow from those
            rises = self.values[rows] - self.values[rows[0]]
            return changes, (rises - np.square(changes).sum(axis=1)) / 2
        return changes * scatter.weights(loss, kept[0]), changes @ scatter.pulls(loss, kept[0])

    def weights(self, residuals: FloatArray) -> FloatArray:
        """Return the factors that `changes` applies around a result with these residuals."""
        of = scatter.slopes if self.is_sketched else scatter.weights
        return of(self.problem.loss, residuals)

    def variance(self, row: int, n_parameters: int) -> float:
        """Return about how much the loss of a row rises over one standard error."""
        if self.problem.absolute_sigma:
            return 1.0
        return float(self.values[row]) / max(self.n_residuals - n_parameters, 1)

    def is_improving(self, n: int) -> bool:
        """Whether the last `n` results have moved the best by more than a standard error."""
        assert self.best is not None
        earlier = self.values[:-n][self.violations[:-n] <= 0].min(initial=np.inf)
        return bool(earlier - self.values[self.best] > self.variance(self.best, 0))
