"""Cheaper fits for early candidates: fewer rows, or a lower value of one parameter."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from skde._checks import refusal
from skde.model_selection._sklearn import count_rows, take_rows

_RANGE = 9  # the most resources over the least, by default
_LEAST_ROWS = 30  # for each class, by default


class Resource(NamedTuple):
    """What a search's fidelity stands for."""

    name: str  # "n_samples", or a parameter
    low: float
    high: float


def read_resource(search: Any, X: Any, y: Any) -> Resource | None:
    """Check `resource`, `min_resources` and `max_resources`, and resolve their defaults."""
    name, low, high = search.resource, search.min_resources, search.max_resources
    if name is None:
        if (low, high) != ("smallest", "auto"):
            raise ValueError(
                "min_resources and max_resources need a resource, such as 'n_samples'."
            )
        return None
    least = 1
    if name == "n_samples":
        if high != "auto" and high > count_rows(X):
            raise ValueError(refusal("max_resources", high, f"at most the {count_rows(X)} rows"))
        for argument, value in ("min_resources", low), ("max_resources", high):
            if not isinstance(value, str | Integral):
                raise TypeError(refusal(argument, value, "a whole number of rows"))
        high = count_rows(X) if high == "auto" else high
        by_class = is_classifier(search.estimator) and np.ndim(y) == 1
        least = min(_LEAST_ROWS * (len(np.unique(y)) if by_class else 2), high // 2)
    elif name not in (own := search.estimator.get_params()):
        allowed = "None, 'n_samples' or a parameter of the estimator"
        raise ValueError(refusal("resource", name, allowed))
    elif high == "auto":
        if not isinstance(own[name], Integral | float) or own[name] <= 0:
            allowed = f"a number, since the estimator's own {name} is {own[name]!r}"
            raise ValueError(refusal("max_resources", high, allowed))
        high = own[name]
    if low == "smallest":
        low = max(int(high) // _RANGE, least) if isinstance(high, Integral) else high / _RANGE
    if not low < high:
        raise ValueError(refusal("min_resources", low, f"less than max_resources, which is {high}"))
    return Resource(name, low, high)


def row_numbers(rows: Any) -> np.ndarray:
    """Return one side of a split as numbers of rows, though a splitter may give a mask."""
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows


def subsample(train: Any, classes: Any, share: float) -> np.ndarray:
    """Return that share of the rows `train`, in their order. A larger share holds a smaller one.

    If `classes` has every row's class, each class keeps its share, and at least two rows.
    """
    train = row_numbers(train)
    order = np.random.default_rng(0).permutation(len(train))
    labels = np.zeros(len(train))
    if np.ndim(classes) == 1:
        labels = np.asarray(take_rows(classes, train))[order]
    groups = (order[labels == label] for label in np.unique(labels))
    chosen = [rows[: max(round(share * len(rows)), 2)] for rows in groups]
    return train[np.sort(np.concatenate(chosen))]
