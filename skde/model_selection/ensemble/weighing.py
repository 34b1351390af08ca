"""Choosing the ensemble's members and their weights, from their predictions out of fold."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skde._typing import FloatArray
from skde.model_selection.ensemble.out_of_fold import OutOfFold, Weights
from skde.model_selection.ensemble.selection import average_of, select
from skde.model_selection.folds.record import Candidate

_DRAWS, _PARTS = 2, 3  # the ways to part the rows, and the parts of each
_STEPS, _MOST_ROWS = 15, 10_000  # of each choice without a part
_LIGHT, _SLIGHT = 0.1, 0.02  # a member of this weight goes, if it adds under this share of the gain

Load = Callable[[Sequence[Candidate]], float]  # the share that members take of what is allowed


class CrossValidated(NamedTuple):
    """What comes of choosing with each part of the rows left out in turn.

    Attributes
    ----------
    weights : dict
        The mean of the choices.
    unseen : ndarray
        Each row's prediction by the ensembles that were chosen without it.
    singles : list of ndarray
        For each way to part the rows, the same by the best single candidates.
    """

    weights: Weights
    unseen: FloatArray
    singles: list[FloatArray]


def greedy(
    kept: OutOfFold,
    among: Sequence[Candidate],
    most: int,
    deadline: float,
    load: Load = lambda members: 0,
) -> Weights:
    """Choose on all the rows, beginning with the first of `among` that has every fold."""
    places = [kept.candidates.index(c) for c in among]
    outputs, present = [kept.essentials[i] for i in places], [kept.present[i] for i in places]
    if (first := next((i for i, rows in enumerate(present) if rows.all()), None)) is None:
        return {}

    def allows(used: list[int]) -> bool:
        return len(used) <= most and load([among[i] for i in used]) <= 1

    counts = select(outputs, present, kept.criterion, allows, deadline, first)
    return {c: n / counts.sum() for c, n in zip(among, counts, strict=True) if n}


def cross_validated(kept: OutOfFold, most: int, deadline: float) -> CrossValidated:
    """Choose several times, each time without a part of the rows."""
    outputs, present = kept.outputs, kept.present
    if len(outputs) == 1 or len(outputs[0]) < _PARTS:
        return CrossValidated({kept.candidates[0]: 1.0}, outputs[0], outputs[:1])
    whole = [i for i, rows in enumerate(present) if rows.all()]
    total, unseen, singles = np.zeros(len(outputs)), np.zeros_like(outputs[0]), []
    for draw in range(_DRAWS if kept.criterion.is_quick else 1):
        started, parts, single = time.monotonic(), kept.parts(_PARTS, draw), outputs[0].copy()
        for i, part in enumerate(parts):
            until = time.monotonic() + (deadline - time.monotonic()) / (_PARTS - i)
            rows = np.concatenate([each[: _MOST_ROWS // 2] for each in parts if each is not part])
            criterion, own = kept.criterion.part(rows), [each[rows] for each in kept.essentials]
            first = whole[np.argmax(np.fmax([criterion(own[j]) for j in whole], -math.inf))]
            has = [each[rows] for each in present]
            counts = select(
                own, has, criterion, lambda used: len(used) <= most, until, first, _STEPS
            )
            total += counts / counts.sum()
            unseen[part] += average_of(outputs, present, counts)[part]
            single[part] = outputs[first][part]
        singles.append(single)
        if 2 * time.monotonic() - started > deadline:
            break
    weights = {c: w / total.sum() for c, w in zip(kept.candidates, total, strict=True) if w}
    return CrossValidated(weights, unseen / len(singles), singles)


def blended(kept: OutOfFold, *choices: Weights) -> Weights:
    """Return the mean of several choices, with less for the members that lack folds.

    The others are better on new rows than out of fold, since all their fold models then vote.
    """
    totals = {
        c: sum(each.get(c, 0.0) for each in choices) * math.sqrt(len(folds))
        for c, folds in kept.folds_of.items()
    }
    return {c: total / sum(totals.values()) for c, total in totals.items() if total}


def pruned(kept: OutOfFold, weights: Weights, most: int) -> Weights:
    """Keep the heaviest members, and of the light ones only those that pay."""
    left = dict(sorted(weights.items(), key=lambda item: -item[1])[:most])
    merit, alone = kept.merit(left), max(kept.merit({c: 1}) for c in left)
    for member in [c for c in reversed(left) if left[c] < _LIGHT]:
        fewer = {c: left[c] for c in left if c is not member}
        if fewer and kept.merit(fewer) >= merit - _SLIGHT * max(merit - alone, 0):
            left = fewer
    return {c: left[c] / sum(left.values()) for c in kept.candidates if c in left}


def within(kept: OutOfFold, load: Load, most: int, deadline: float) -> Weights:
    """Return the best weights whose members have a `load` of at most 1, if there are any."""
    by_merit = sorted(kept.candidates, key=lambda c: -kept.merit({c: 1}))
    # A greedy choice may spend all on its first members, so try without the dearest too.
    options = [tuple(c for c in by_merit if load([c]) <= share) for share in (1, 0.7, 0.5, 0.35)]
    choices = [greedy(kept, among, most, deadline, load) for among in dict.fromkeys(options)]
    best = max(filter(None, choices), key=kept.merit, default=None)
    return pruned(kept, best, most) if best else {}
