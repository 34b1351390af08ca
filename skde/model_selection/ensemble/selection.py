"""Greedy selection with replacement (Caruana, Niculescu-Mizil, Crew and Ksikes, 2004)."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray

_MOST_STEPS = 30
_PATIENCE = 4  # steps without a better score


def select(
    outputs: Sequence[FloatArray],
    present: Sequence[BoolArray],
    score: Callable[[FloatArray], float],
    most: int,
    deadline: float = math.inf,
) -> tuple[IntArray, FloatArray]:
    """Return how many times each of `outputs` enters the best average, and that average.

    `outputs` are candidates' predictions for held-out rows, the best candidate's first. The
    others may be 0 for some rows, and `present` marks the rest. At most `most` of them are used.
    Past `deadline`, on `time.monotonic`, the best so far is returned.
    """
    counts = np.zeros(len(outputs), np.int64)
    shares = [rows.reshape(-1, *[1] * (outputs[0].ndim - 1)).astype(float) for rows in present]
    counts[0], total, weight = 1, outputs[0], shares[0]
    best, best_size, found = score(total), 1, (counts.copy(), total)
    for size in range(2, _MOST_STEPS + 1):
        full = np.count_nonzero(counts) >= most
        scores = np.full(len(outputs), -math.inf)
        # Ties go to the least used, since a broader average does better on new rows.
        order = [i for i in np.argsort(counts, kind="stable") if counts[i] or not full]
        for i in order:
            scores[i] = np.fmax(score((total + outputs[i]) / (weight + shares[i])), -math.inf)
            if time.monotonic() > deadline:
                break
        chosen = order[int(np.argmax(scores[order]))]
        counts[chosen] += 1
        total, weight = total + outputs[chosen], weight + shares[chosen]
        if scores[chosen] >= best or math.isnan(best):
            best_size = size if scores[chosen] > best else best_size
            best, found = scores[chosen], (counts.copy(), total / weight)
        if size - best_size >= _PATIENCE or time.monotonic() > deadline:
            break
    return found
