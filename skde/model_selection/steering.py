"""What a scorer asks of a model: known by its name, or found by showing it made-up predictions."""

import math
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import is_regressor

from skde._typing import FloatArray
from skde.model_selection import _sklearn
from skde.model_selection.ensemble.keeping import Averaging
from skde.model_selection.ensemble.scoring import HeldOutScore, metric_name
from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.folds.splits import has_classes
from skde.model_selection.models.ranges import Preference

_KNOWN = {
    **dict.fromkeys(("accuracy_score", "zero_one_loss"), Preference(of_labels=True, even=True)),
    **dict.fromkeys(("log_loss", "brier_score_loss"), Preference(even=True)),
    **dict.fromkeys(("d2_log_loss_score", "d2_brier_score"), Preference(even=True)),
    **dict.fromkeys(("roc_auc_score", "average_precision_score"), Preference()),
    **dict.fromkeys(("r2_score", "mean_squared_error", "root_mean_squared_error"), Preference()),
    **dict.fromkeys(("explained_variance_score", "max_error", "own score"), Preference()),
    **dict.fromkeys(("mean_absolute_error", "median_absolute_error"), Preference(loss="absolute")),
    "mean_absolute_percentage_error": Preference(loss="relative"),
    "mean_poisson_deviance": Preference(loss="poisson"),
    "mean_gamma_deviance": Preference(loss="gamma"),
    # What matters most to these is that no prediction is negative.
    "mean_squared_log_error": Preference(loss="poisson"),
    "root_mean_squared_log_error": Preference(loss="poisson"),
}
_ROWS = 3000
_SIGNAL = 1.5  # of the made-up classifier, in standard deviations: an AUC of about 0.85
_LEAST_WEIGHT = 0.45  # the logarithm of a ratio of weights that is worth a search


def preference_of(work: FoldScorer, metric: str | None, may_call: bool) -> Preference:
    """Return what the scorer asks for. Only with `may_call` is a user's function tried out."""
    classifies = has_classes(work.estimator, work.y)
    if work.y is None or not (classifies or is_regressor(work.estimator)):
        return Preference()
    name, options = metric_name(work, metric)
    if name in _KNOWN:
        return _KNOWN[name]
    if name in ("mean_pinball_loss", "d2_pinball_score"):
        return _of_level(options.get("alpha", 0.5))
    if name is None and not (may_call or _sklearn.is_library_scorer(work.scorer)):
        return Preference()
    rng = np.random.default_rng(0)
    rows = np.resize(rng.permutation(work.folds.n_rows), _ROWS)
    try:
        if classifies:
            return _of_classes(work, metric, rows, rng)
        return _of_numbers(HeldOutScore(work, Averaging("predict", None), rows, metric), rng)
    except Exception:  # it needs more of a model than its predictions
        return Preference()


def _of_classes(work: FoldScorer, metric: str | None, rows: Any, rng: Any) -> Preference:
    """Find the class weights under which a classifier with true probabilities scores best."""
    classes, firsts, counts = np.unique(np.ravel(work.y), return_index=True, return_counts=True)
    score = HeldOutScore(work, Averaging("predict_proba", classes), np.append(rows, firsts), metric)
    signal = _SIGNAL / math.sqrt(2)  # for each of two classes
    evidence = signal * (np.ravel(score.y)[:, None] == classes)
    logits = np.log(counts) + signal * (evidence + rng.normal(size=evidence.shape))
    score(softmax(logits, axis=1))
    if not score.judges_labels:
        return Preference()
    balanced = np.log(counts.max() / counts)
    if len(classes) == 2:
        rarity = balanced[1] - balanced[0]
        steps = np.arange(min(rarity, 0) - 3, max(rarity, 0) + 3, 0.25)
        offsets = np.outer(steps, [0, 1])
    else:
        offsets = np.outer(np.linspace(-0.25, 1.25, 7), balanced)
    scores = np.array([score(softmax(logits + each, axis=1)) for each in offsets])
    if len(classes) == 2:  # near its top the curve is flat, and noisy
        scores = np.convolve(np.pad(scores, 3, "edge"), np.hanning(9)[1:-1], "valid")
    # Of equals, take the least. Recall alone would ask for any weight at all.
    order = np.argsort(np.ptp(offsets, axis=1), kind="stable")
    best = offsets[order[np.nanargmax(scores[order])]]
    if np.ptp(best) < _LEAST_WEIGHT:
        return Preference(of_labels=True)
    best = balanced if np.ptp(best - balanced) < _LEAST_WEIGHT else best
    return Preference(of_labels=True, weights=tuple(np.exp(best - best.min()).round(2).tolist()))


def _of_numbers(score: HeldOutScore, rng: Any) -> Preference:
    """Find which quantile of skewed errors the scorer aims at. A mean moves with the skew."""
    y = np.asarray(score.y, float)
    errors = 0.02 * np.std(y) * rng.permutation(-np.log1p(-(np.arange(_ROWS) + 0.5) / _ROWS))
    right, left = (_best_level(score, y, e.reshape(y.shape)) for e in (errors, -errors))
    level = round((right + left) / 2, 2)
    is_mean = right - left > 0.15 and abs(level - 0.5) < 0.1
    return Preference() if is_mean else _of_level(0.5 if abs(level - 0.5) < 0.05 else level)


def _best_level(score: HeldOutScore, y: FloatArray, errors: FloatArray) -> float:
    levels = np.linspace(0.025, 0.975, 39)
    scores = [score(y - errors + shift) for shift in np.quantile(errors, levels)]
    if not np.ptp(scores) > 0:
        raise ValueError("The score does not depend on the predictions.")
    return float(levels[np.argmax(scores)])


def _of_level(level: float) -> Preference:
    return Preference(loss="absolute" if level == 0.5 else "quantile", level=level)
