"""The score of a prediction that ignores the features, which any useful model must beat."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from skde._typing import FloatArray
from skde.model_selection import _sklearn
from skde.model_selection.ensemble.keeping import Averaging
from skde.model_selection.ensemble.scoring import SQUARES, HeldOutScore, metric_name
from skde.model_selection.expected import Baseline
from skde.model_selection.folds.splits import has_classes
from skde.model_selection.plan import SearchPlan

_MOST_ROWS = 10_000  # on which the kind of constant is chosen
_LEVELS = 0.1, 0.25, 0.5, 0.75, 0.9

Constant = Callable[[np.ndarray], FloatArray]  # from the numbers of the training rows


def constant_baseline(plan: SearchPlan) -> Baseline:
    """Return the scores of the constant that suits the scorer, or NaN if it can't judge."""
    work, metric = plan.work, plan.objective.deciding
    may_call = plan.is_guided or _sklearn.is_library_scorer(work.scorer)
    # The scorer may need more of a model than its predictions.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if may_call and (name := metric_name(work, metric)[0]) != "own score":
            averaging, constants = _constants(plan, name)

            def score(constant: Constant, train: np.ndarray, test: np.ndarray) -> float:
                output = np.repeat(constant(train)[None], len(test), axis=0)
                return HeldOutScore(work, averaging, test, metric)(output)

            best, rows = constants[0], np.random.default_rng(0).permutation(plan.folds.n_rows)
            if len(constants) > 1:
                scores = [score(each, rows[:_MOST_ROWS], rows[:_MOST_ROWS]) for each in constants]
                best = constants[int(np.nanargmax(scores))]
            folds = plan.folds
            by_fold = np.array([score(best, folds.train(k), folds.test(k)) for k in folds])
            is_plain = name == "accuracy_score" and not work.score_params
            return Baseline(by_fold, _luck_of_majority(work.y) if is_plain else 0.0)
    return Baseline(np.full(len(plan.folds), math.nan))


def _luck_of_majority(y: Any) -> float:
    """Classes that are within noise of the largest may well be as common among new rows."""
    counts = np.unique(y, return_counts=True)[1]
    near = counts[counts.max() - counts <= 2 * np.sqrt(counts.max() + counts)]
    return float((counts.max() - near.mean()) / counts.sum())


def _constants(plan: SearchPlan, name: str | None) -> tuple[Averaging, list[Constant]]:
    work = plan.work
    weights = work.score_params.get("sample_weight")
    weights = np.ones(plan.folds.n_rows) if weights is None else np.asarray(weights, float)
    if has_classes(work.estimator, work.y):
        classes, codes = np.unique(np.ravel(work.y), return_inverse=True)

        def shares(rows: np.ndarray) -> FloatArray:
            return np.bincount(codes[rows], weights[rows], len(classes)) / weights[rows].sum()

        rarest = np.eye(1, len(classes), int(np.argmin(np.bincount(codes, weights))))[0]
        return Averaging("predict_proba", classes), [shares, lambda rows: rarest]
    if not is_regressor(work.estimator) or work.y is None:
        raise ValueError("Only a classifier or a regressor has a constant prediction.")
    y = np.asarray(work.y, float)

    def quantile(level: float) -> Constant:
        return lambda rows: np.quantile(y[rows], level, axis=0)

    levels = () if name in SQUARES else sorted({*_LEVELS, work.preference.level})
    return Averaging("predict", None), [
        lambda rows: np.average(y[rows], axis=0, weights=weights[rows]),
        *map(quantile, levels),
    ]


def warn_if_no_better(expected: float, scores: FloatArray, constant: FloatArray) -> None:
    """Warn if the `expected` score beats the constant by no more than half a standard error.

    The error is from the folds' `scores` of the best candidate, and those of the `constant`.
    """
    if not (len(scores) and np.isfinite([*scores, *constant]).all()):
        return
    error = np.std(scores - constant, ddof=1) / math.sqrt(len(scores)) if len(scores) > 1 else 0
    if expected - constant.mean() <= error / 2 + 1e-9 * abs(expected):
        warnings.warn(
            f"A constant prediction does as well as the result: it scores {constant.mean():.4g}, "
            f"and the result is expected to score {expected:.4g} on new rows. The features may "
            "say little about y, or the models may not suit the scorer.",
            stacklevel=5,
        )
