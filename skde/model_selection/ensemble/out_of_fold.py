"""The kept candidates' predictions for the rows that they did not train on."""

import math
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.scoring import HeldOutScore
from skde.model_selection.ensemble.selection import Criterion, average_of
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan

Weights = dict[Candidate, float]


class OutOfFold:
    """Predictions for the test rows of `folds`, one fold after another.

    Parameters
    ----------
    folds_of : dict
        Which of the folds the pool holds of each candidate. The first has them all.
    smooth : bool
        Whether the log loss may stand in for a score that moves in steps.

    Attributes
    ----------
    outputs, essentials, present : list of ndarray
        For each of `candidates`: its predictions, what `criterion` needs of them, and which rows
        it has. The other rows hold 0.
    """

    def __init__(
        self,
        plan: SearchPlan,
        pool: BestModels,
        folds_of: dict[Candidate, list[int]],
        smooth: bool,
    ) -> None:
        work, self._folds = plan.work, plan.folds
        assert work.averaging is not None
        self.folds_of, self.candidates = folds_of, list(folds_of)
        folds = folds_of[first := self.candidates[0]]
        blank = {k: np.zeros_like(pool.outputs[first.id, k]) for k in folds}
        self.outputs = [  # one model may give a vector, and another a column
            np.concatenate(
                [pool.outputs.get((c.id, k), b).reshape(b.shape) for k, b in blank.items()]
            )
            for c in self.candidates
        ]
        fold_of_row = np.repeat(folds, [len(blank[k]) for k in folds])
        self.present = [np.isin(fold_of_row, own) for own in folds_of.values()]
        tested = plan.folds.tested(folds)
        self.score = HeldOutScore(work, work.averaging, tested, plan.objective.deciding)
        self.score.judges_labels = work.preference.of_labels
        places = (np.flatnonzero(fold_of_row == k) for k in folds)
        self._by_fold = [(rows, self.score.part(rows)) for rows in places]
        self.criterion = Criterion(self.score, work.preference if smooth else None)
        self.essentials = [
            (self.criterion.essentials(output).T * rows).T
            for output, rows in zip(self.outputs, self.present, strict=True)
        ]

    def average(self, weights: Weights) -> FloatArray:
        """Return the predictions of an ensemble."""
        return average_of(self.outputs, self.present, self._vector(weights))

    def merit(self, weights: Weights) -> float:
        """Return the criterion by which ensembles are chosen."""
        merit = self.criterion(average_of(self.essentials, self.present, self._vector(weights)))
        return -math.inf if math.isnan(merit) else merit

    def fold_scores(self, average: FloatArray, offsets: Any = None) -> FloatArray:
        """Return the user's score of each fold."""
        return np.array([score(average[rows], offsets) for rows, score in self._by_fold])

    def mean_score(self, average: FloatArray, offsets: Any = None) -> float:
        """Return the mean of the folds' scores, as `cv_results_` has it."""
        return float(self.fold_scores(average, offsets).mean())

    def by_row(self, average: FloatArray) -> FloatArray:
        """Return predictions in the table's order: NaN where no fold tests, and else their mean."""
        total = np.zeros((self._folds.n_rows, *average.shape[1:]))
        np.add.at(total, self.score.rows, average)
        counts = np.bincount(self.score.rows, minlength=len(total))
        return (total.T / np.where(counts, counts, math.nan)).T

    def parts(self, n: int, seed: int) -> list[np.ndarray]:
        """Deal the rows out in a random order, with groups and a row's repeats together."""
        groups, rows, rng = self._folds.groups, self.score.rows, np.random.default_rng(seed)
        units = np.unique(rows if groups is None else groups[rows], return_inverse=True)[1]
        units = units if units.max() >= n - 1 else np.arange(len(rows))
        dealt = rng.permutation(units.max() + 1)[units] % n
        return [rng.permutation(np.flatnonzero(dealt == i)) for i in range(n)]

    def _vector(self, weights: Weights) -> FloatArray:
        return np.array([weights.get(c, 0.0) for c in self.candidates])
