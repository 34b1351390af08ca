"""Offsets for the classes, under which an average's predicted labels score best."""

import math
import time

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.ensemble.out_of_fold import OutOfFold
from skde.model_selection.ensemble.scoring import HeldOutScore

_STEPS, _WIDTH = 25, 6  # of the thresholds that are tried, and that are averaged for one rare row
_MOST_ROWS = 100_000
_MOST_CLASSES = 8  # that get an offset each; more classes only follow their rarity
_PARTS = 5  # of the rows, of which most must gain from a single class's offset


def fit_offsets(
    score: HeldOutScore, output: FloatArray, deadline: float = math.inf
) -> FloatArray | None:
    """Return what to add for each class, or None if the likeliest class does as well.

    Past `deadline`, on `time.monotonic`, the offsets of many classes only follow their rarity.
    """
    if len(output) > _MOST_ROWS:
        rows = np.random.default_rng(0).permutation(len(output))[:_MOST_ROWS]
        score, output = score.part(rows), output[rows]
    method, classes = score.averaging
    logits = np.log(output.clip(1e-12)) if method == "predict_proba" else output
    offsets, n = np.zeros(len(classes)), len(classes)
    if n == 2:
        margins = logits if logits.ndim == 1 else logits[:, 1] - logits[:, 0]
        # The range reaches past the rarer class's rows, and leaves out the few extremes.
        rarer = np.bincount(score.true_columns, minlength=2).min() / len(margins)
        ends = np.quantile(margins, [rarer / 5, 1 - rarer / 5])
        width = _WIDTH / max(rarer * len(margins), 1) ** 0.25
        ends = ends.clip(-6, 6) if method == "predict_proba" else ends
        offsets = _best(
            score, output, np.outer(-np.linspace(ends[0], ends[1], _STEPS), [0, 1]), width
        )
    else:
        unit = 1.0 if method == "predict_proba" else float(np.std(logits)) / 2
        rarity = -np.log(np.bincount(score.true_columns, minlength=n).clip(1))
        steps = unit * np.linspace(-1.2, 1.2, 13)
        offsets = _best(score, output, np.outer(steps, rarity - rarity.min()))
        places = [np.arange(i, len(output), _PARTS) for i in range(_PARTS)]
        parts = [(score.part(rows), output[rows]) for rows in places]
        for direction in np.eye(n) if n <= _MOST_CLASSES else ():
            if time.monotonic() > deadline or len(output) < _PARTS:
                break
            moved = _best(score, output, offsets + np.outer(steps[::2], direction))
            gains = [part(own, moved) - part(own, offsets) for part, own in parts]
            if np.mean(gains) > 2 * np.std(gains, ddof=1) / np.sqrt(_PARTS):
                offsets = moved
    return offsets if score(output, offsets) > score(output) else None


def gain_on_other_rows(kept: OutOfFold, output: FloatArray) -> float:
    """Return what offsets add to the score, if each half of the rows decides by the other's."""
    halves = [(kept.score.part(rows), output[rows]) for rows in kept.parts(2, seed=0)]
    gains = [
        score(own, fit_offsets(*other, deadline=0)) - score(own)
        for (score, own), other in (halves, halves[::-1])
    ]
    return float(np.nan_to_num(np.mean(gains)))


def _best(
    score: HeldOutScore, output: FloatArray, line: FloatArray, width: float = 0.8
) -> FloatArray:
    """Return the best offsets along a line. Against noise, those within `width` count too."""
    scores = np.array([score(output, offsets) for offsets in line])
    scores = np.nan_to_num(scores, nan=np.nanmin(np.append(scores, 0)))
    kernel = np.exp(-0.5 * (np.subtract.outer(*[np.arange(len(line))] * 2) / width) ** 2)
    smooth = kernel @ (scores - scores.max()) / kernel.sum(axis=1)
    order = np.argsort(np.ptp(line, axis=1), kind="stable")
    return line[order[np.argmax(smooth[order])]]
