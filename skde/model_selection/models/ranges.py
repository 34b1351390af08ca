"""What a family of models gives a search, and what it may ask about the data."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skde.model_selection._sklearn import count_rows, take_rows
from skde.space import Integer, Real, as_space

_SAMPLE = 500  # rows from which the scale of the features is estimated


class Ranges(NamedTuple):
    """A model's dimensions, and the points to try first, of which the first is the cheapest."""

    space: dict[str, Any]
    starts: list[dict[str, Any]]


def ranges(space: dict[str, Any], *starts: Sequence[Any]) -> Ranges:
    """Return ranges whose starting points list their values in the order of `space`."""
    return Ranges(space, [dict(zip(space, start, strict=True)) for start in starts])


def log(low: float, high: float) -> Real:
    """Return a dimension in which each factor of ten gets the same attention."""
    return Real(low, high, log=True)


def nearest(value: Any, dimension: Any) -> Any:
    """Return `value` if the dimension holds it, or else the nearest number, or else the middle."""
    if getattr(dimension, "when", None):
        dimension = dataclasses.replace(dimension, when=None)
    space = as_space({"value": dimension})
    with contextlib.suppress(ValueError):
        return space.locate({"value": value})[1]["value"]
    places = np.linspace(0, 1, 65)[:, None].repeat(space.n_dims, axis=1)
    values = [params["value"] for params in space.decode(places)]
    if all(isinstance(each, int | float | np.number) for each in (value, *values)):
        return min(values, key=lambda each: abs(each - value))
    return values[len(values) // 2 - 1]


class Data:
    """The data as a model meets it. Without any, a mid-sized standardised table is assumed.

    `n_rows` is the size of the smallest training set, and `steps` are the transformers that come
    before the model. Scales are rounded to powers of two, so that a space is the same everywhere.
    """

    def __init__(
        self, X: Any = None, y: Any = None, n_rows: int | None = None, steps: Sequence[Any] = ()
    ) -> None:
        self.X, self.y, self.steps = X, y, steps
        self.n_rows = n_rows or (1000 if X is None else count_rows(X))

    def rows_at_most(self, most: int, share: float) -> int:
        """Return `most`, or that share of the rows if it is less."""
        return max(1, min(most, int(share * self.n_rows)))

    def leaf_sizes(self, least: int = 1) -> Integer:
        """Return the range for the fewest rows in a tree's leaf."""
        return Integer(least, max(self.rows_at_most(100, 1 / 8), least + 1), log=True)

    def leaves(self) -> Integer:
        """Return the range for the most leaves of a tree."""
        return Integer(3, max(self.rows_at_most(512, 1 / 12), 8), log=True)

    @functools.cached_property
    def target_scale(self) -> float:
        """The standard deviation of a regression's targets."""
        try:
            return _power_of_two(np.std(np.asarray(self.y, dtype=float)))  # NaN without any
        except (TypeError, ValueError):
            return 1.0

    @functools.cached_property
    def spread(self) -> float:
        """The features' variances, added up: half of the mean squared distance between rows."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return _power_of_two(self._total_variance()) if self.X is not None else 16.0
        except Exception:  # the steps may need fit parameters, or more rows than the sample has
            return 16.0

    def _total_variance(self) -> float:
        rows = np.random.default_rng(0).permutation(count_rows(self.X))[:_SAMPLE]
        X = take_rows(self.X, rows)
        if self.steps:
            steps = Pipeline([(f"step{i}", clone(step)) for i, step in enumerate(self.steps)])
            seeds = {name: 0 for name in steps.get_params() if name.endswith("random_state")}
            y = None if self.y is None else take_rows(self.y, rows)
            X = steps.set_params(**seeds).fit_transform(X, y)
        if sparse.issparse(X):
            return float(X.multiply(X).mean(axis=0).sum() - np.square(X.mean(axis=0)).sum())
        return float(np.nanvar(np.asarray(X, dtype=float), axis=0).sum())


def _power_of_two(scale: float) -> float:
    return 2.0 ** round(math.log2(scale)) if 0 < scale < math.inf else 1.0
