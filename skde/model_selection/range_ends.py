"""Whether the best candidate lies at an end of a range towards which the scores were rising."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy.stats import rankdata

from skde._typing import FloatArray
from skde.model_selection._sklearn import allows
from skde.model_selection.candidates import configured, read_space
from skde.model_selection.folds.record import Candidate
from skde.model_selection.search_space import SearchSpace

_NEAR, _INNER = 0.07, (0.15, 0.4)  # shares of a range, from its end
_LEAST_T = 2.0  # standard errors, in each of the two tests
_LEAST_RISE = 0.5  # standard deviations of the best candidate's scores between folds


def rising_ends(
    space: SearchSpace,
    estimator: Any,
    best: Candidate,
    tried: Sequence[Candidate],
    folds: list[int],
) -> list[str]:
    """Describe each such end of the user's own ranges."""
    listed = space.searched if isinstance(space.searched, list | tuple) else [space.searched]
    if not best.contends or not folds:
        return []
    for branch in map(read_space, listed):
        rows = dict(_places(branch, [best, *(c for c in tried if c.contends)], folds))
        if best in rows:
            break
    else:
        return []
    ranked = sorted(rows, key=lambda c: (c is not best, -c.value))
    x = np.array([rows[c] for c in ranked])
    scores = np.array([[c.scores[k] for k in folds] for c in ranked])
    found = []
    for name, axis, j in getattr(branch, "dimensions", ()):
        if axis.shape or axis.categorical or np.isnan(x[0, j]) or not space.is_users(name):
            continue
        for side in 0.0, 1.0:
            end, other = axis.value(side), axis.value(1 - side)
            if not (isinstance(end, Real) and isinstance(other, Real)) or axis.levels in (1, 2):
                continue
            place = axis.locate(end)
            if abs(x[0, j] - (side if place is None else place)) > _NEAR:
                continue
            if _rises(x, branch.categorical, j, scores) and _can_widen(
                configured(estimator, best.params), name, end, other
            ):
                word = "upper" if end > other else "lower"
                found.append(f"{name} at the {word} end of its range ({end:.6g})")
    return found


def _places(branch: Any, candidates: list[Candidate], folds: list[int]) -> Iterator[Any]:
    for candidate in candidates:
        if all(math.isfinite(candidate.scores.get(k, math.nan)) for k in folds):
            try:
                yield candidate, branch.snap(branch.encode(candidate.params)[None])[0]
            except ValueError:  # of another dict, or a starting point outside the ranges
                continue


def _can_widen(model: Any, name: str, end: Any, other: Any) -> bool:
    """Without the model's word, 0 and 1 are taken to be the limits of a count or a share."""
    if isinstance(end, int):
        beyond = end + (1 if end > other else -1)
    else:
        beyond = end + 1e-6 * (abs(end) or 1) * np.sign(end - other)
    allowed = allows(model, name, beyond)
    return end not in (0, 1) if allowed is None else allowed


def _rises(x: FloatArray, unordered: Any, j: int, scores: FloatArray) -> bool:
    """Whether the first row clearly beats the best that lies further from an end of coordinate `j`.

    Other parameters may be the cause, so the ranks must rise too in a fit that allows for those.
    """
    active = ~np.isnan(x[:, j])
    x, scores = np.nan_to_num(x[active], nan=0.5), scores[active]
    distance = abs(x[:, j] - x[0, j])
    if not (is_inner := distance >= _INNER[0]).any():
        return False
    is_inner &= distance <= max(_INNER[1], distance[is_inner].min())
    lead = scores[0] - scores[np.argmax(is_inner)]
    error = lead.std() / math.sqrt(max(len(lead) - 1, 1))
    if lead.mean() <= max(_LEAST_T * error, _LEAST_RISE * scores[0].std()):
        return False
    columns = [-distance, np.ones(len(x))]
    for i, column in enumerate(x.T):
        if i != j and np.ptp(column):
            choices = (column == value for value in np.unique(column))
            columns += choices if unordered[i] else [column, column**2]
    design, ranks = np.column_stack(columns), rankdata(scores.mean(axis=1))
    inverse, n_free = np.linalg.pinv(design), len(x) - np.linalg.matrix_rank(design)
    scatter = np.sum((ranks - design @ inverse @ ranks) ** 2) / max(n_free, 1)
    return bool(
        n_free and inverse[0] @ ranks > _LEAST_T * np.sqrt(scatter * inverse[0] @ inverse[0])
    )
