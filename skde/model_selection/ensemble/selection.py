"""Greedy selection with replacement (Caruana, Niculescu-Mizil, Crew and Ksikes, 2004)."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.model_selection.ensemble.scoring import SQUARES, HeldOutScore
from skde.model_selection.models.ranges import Preference

_MOST_STEPS = 30
_PATIENCE = 4  # steps without a better score
_RANKINGS = "roc_auc_score", "average_precision_score"


class Criterion:
    """What an average is chosen by: the user's score, or a quicker one that orders averages alike.

    With a `smooth` preference, the log loss also stands in for a score of labels or ranks. Those
    move in steps, and would let noise choose. The classes then weigh as the scorer asks.

    Attributes
    ----------
    is_quick : bool
        Whether it does without the user's scorer.
    stands_in : bool
        Whether it may order averages otherwise than that does.
    """

    def __init__(self, score: HeldOutScore, smooth: Preference | None = None) -> None:
        self._score, self._smooth = score, smooth
        self._weights = None if score.weights is None else np.asarray(score.weights, float)
        name = score.name if score.has_only_weights and not score.options else None
        self._kind, self._floor, stands_in = None, float(np.finfo(float).eps), False
        if score.averaging.method == "predict_proba":
            stands_in = smooth is not None and (smooth.of_labels or score.name in _RANKINGS)
            self._kind = "log" if stands_in or name == "log_loss" else None
            self._floor = 1e-4 if stands_in else self._floor
            if stands_in and smooth is not None and smooth.weights:
                by_class = np.array(smooth.weights)[score.true_columns]
                self._weights = by_class * (1 if self._weights is None else self._weights)
        elif score.averaging.classes is None and np.shape(score.y)[1:] in ((), (1,)):
            self._kind = (
                "square" if name in SQUARES else {"mean_absolute_error": "abs"}.get(str(name))
            )
        self.is_quick, self.stands_in = self._kind is not None, stands_in

    def part(self, places: np.ndarray) -> "Criterion":
        """Return the criterion on some of the rows."""
        return Criterion(self._score.part(places), self._smooth)

    def essentials(self, output: FloatArray) -> FloatArray:
        """Return what it depends on: the true class's probability, the error, or everything."""
        if self._kind == "log":
            return np.take_along_axis(output, self._score.true_columns[:, None], axis=1)[:, 0]
        return output.ravel() - np.ravel(self._score.y).astype(float) if self._kind else output

    def __call__(self, average: FloatArray) -> float:
        """Score an average of `essentials`."""
        if self._kind is None:
            return self._score(average)
        if self._kind == "log":
            rows = np.log(np.maximum(average, self._floor))
        else:
            rows = -(average * average if self._kind == "square" else abs(average))
        if self._weights is None:
            return float(rows.sum()) / len(rows)
        return float(rows @ self._weights) / (float(self._weights.sum()) or 1.0)


def average_of(
    outputs: Sequence[FloatArray], present: Sequence[BoolArray], weights: np.ndarray
) -> FloatArray:
    """Return the weighted average in each row of the outputs that have it, or else the first's."""
    used = np.flatnonzero(weights).tolist()
    total = sum(weights[i] * outputs[i] for i in used)
    shares = np.reshape(
        sum(weights[i] * present[i] for i in used), (-1, *[1] * (outputs[0].ndim - 1))
    )
    return np.where(shares > 0, total / np.where(shares > 0, shares, 1), outputs[0])


def select(
    outputs: Sequence[FloatArray],
    present: Sequence[BoolArray],
    score: Callable[[FloatArray], float],
    allows: Callable[[list[int]], bool],
    deadline: float = math.inf,
    first: int = 0,
    n_steps: int = _MOST_STEPS,
) -> IntArray:
    """Return how many times each of `outputs` enters the best average.

    `outputs` are candidates' predictions for held-out rows, and the average begins with the
    `first`. The others may be 0 for some rows, and `present` marks the rest. Those that are used
    must be such as `allows` accepts together. Past `deadline`, on `time.monotonic`, the best so
    far is returned.
    """
    counts, shape = np.zeros(len(outputs), np.int64), (-1, *[1] * (outputs[0].ndim - 1))
    shares = [1.0 if rows.all() else rows.reshape(shape).astype(float) for rows in present]
    counts[first], total, weight = 1, outputs[first], shares[first]
    best, best_size, found = score(total), 1, counts.copy()
    for size in range(2, n_steps + 1):
        used = np.flatnonzero(counts).tolist()
        scores = np.full(len(outputs), -math.inf)
        # Ties go to the least used, since a broader average does better on new rows.
        order = [i for i in np.argsort(counts, kind="stable") if counts[i] or allows([*used, i])]
        for i in order:
            scores[i] = np.fmax(score((total + outputs[i]) / (weight + shares[i])), -math.inf)
            if time.monotonic() > deadline:
                break
        chosen = order[int(np.argmax(scores[order]))]
        counts[chosen] += 1
        total, weight = total + outputs[chosen], weight + shares[chosen]
        if scores[chosen] >= best or math.isnan(best):
            best_size = size if scores[chosen] > best else best_size
            best, found = scores[chosen], counts.copy()
        if size - best_size >= _PATIENCE or time.monotonic() > deadline:
            break
    return found
