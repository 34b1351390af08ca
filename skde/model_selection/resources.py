"""Cheaper fits for early candidates: fewer rows, or a lower value of one parameter."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skde._checks import refusal
from skde.model_selection._sklearn import count_rows
from skde.model_selection.folds.splits import has_classes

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
        by_class = has_classes(search.estimator, y)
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
