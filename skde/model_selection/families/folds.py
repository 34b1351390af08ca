"""The folds of a search across families, where the user has chosen none."""

import itertools
import warnings
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold

from skde.model_selection import _sklearn
from skde.model_selection.folds.splits import Folds, has_classes

_LEAST_TESTED = 1500  # rows
_LEAST_PARTS, _MOST_PARTS, _LONG_FOLDS = 12, 25, 3


def long_folds(estimator: Any, X: Any, y: Any) -> Folds | None:
    """Return a few folds that train on nearly all of a long table, which then needs no refit."""
    n_parts = min(_sklearn.count_rows(X) // _LEAST_TESTED, _MOST_PARTS)
    if n_parts < _LEAST_PARTS:
        return None
    kind = StratifiedKFold if has_classes(estimator, y) else KFold
    with warnings.catch_warnings(action="ignore"):  # of classes with fewer rows than parts
        splits = kind(n_parts, shuffle=True, random_state=0).split(X, y)
        return Folds(list(itertools.islice(splits, _LONG_FOLDS)), X, y)


def with_every_class(folds: Folds, search: Any, X: Any, y: Any) -> Folds:
    """Return folds that all test every class, if the scorer needs that, as the log loss does.

    A rare class lends its rows to the folds in turn.
    """
    scorers = _sklearn.unpack_scorer(_sklearn.make_scorer(search))
    scorers = scorers.values() if isinstance(scorers, dict) else [scorers]
    methods = [_sklearn.scorer_parts(s)[3] for s in scorers if _sklearn.is_metric_scorer(s)]
    if not has_classes(search.estimator, y) or all(method == "predict" for method in methods):
        return folds
    labels, codes, counts = np.unique(np.ravel(y), return_inverse=True, return_counts=True)
    if len(single := labels[counts == 1]):
        warnings.warn(
            f"The classes {single.tolist()!r:.200} have one row each, and the scorer needs every "
            "class. Each fold both trains and tests on those rows, which flatters the scores.",
            stacklevel=6,
        )
    splits = []
    for k in folds:
        train, test = folds.train(k), folds.test(k)
        lacking = [
            np.flatnonzero(codes == j) for j in np.setdiff1d(range(len(labels)), codes[test])
        ]
        if lacking or len(single):
            test = np.union1d(test, np.array([rows[k % len(rows)] for rows in lacking], int))
            train = np.union1d(np.setdiff1d(train, test), np.flatnonzero(counts[codes] == 1))
        splits.append((train, test))
    return Folds(splits, X, y)
