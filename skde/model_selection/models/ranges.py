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


class Preference(NamedTuple):
    """What the search's scorer asks of a model. The defaults say nothing.

    Attributes
    ----------
    of_labels : bool
        Whether it judges the predicted classes, and not probabilities or decisions.
    even : bool
        Whether it is known to count the rows of every class alike.
    weights : tuple of float or None
        The weight for each class, in sorted order, under which the likeliest class scores best.
    loss : {"absolute", "quantile", "relative", "poisson", "gamma"} or None
        For a regression, unless it is the squared error or unknown.
    level : float
        Of the quantile.
    """

    of_labels: bool = False
    even: bool = False
    weights: tuple[float, ...] | None = None
    loss: str | None = None
    level: float = 0.5


def choices(**options: list[Any]) -> Ranges:
    """Return ranges that list each parameter's values, and start from the first."""
    return ranges(options, [values[0] for values in options.values()])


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


@dataclasses.dataclass
class Data:
    """The data as a model meets it. Without any, a mid-sized standardised table is assumed.

    `n_rows` is the size of the smallest training set, and `steps` are the transformers that come
    before the model. Scales are rounded to powers of two, so that a space is the same everywhere.
    `own_labels` says whether the model sees the classes under their names. `tunes_steps` is False
    for the space of an earlier release.
    """

    X: Any = None
    y: Any = None
    n_rows: int = 0
    steps: Sequence[Any] = ()
    preference: Preference = Preference()  # noqa: RUF009 - a tuple
    own_labels: bool = True
    tunes_steps: bool = True
    weighted: bool = False  # whether the fit gets sample_weight
    starts_as_set: bool = False  # whether the first starting point has the values that were set

    def __post_init__(self) -> None:
        self.n_rows = self.n_rows or (1000 if self.X is None else count_rows(self.X))

    def but(self, **changes: Any) -> "Data":
        """Return a copy with other attributes."""
        return dataclasses.replace(self, **changes)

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
            if sparse.issparse(X := self._sample):
                total = X.multiply(X).mean(axis=0).sum() - np.square(X.mean(axis=0)).sum()
                return _power_of_two(float(total))
            with warnings.catch_warnings(action="ignore"):
                return _power_of_two(float(np.nanvar(np.asarray(X, dtype=float), axis=0).sum()))
        except (TypeError, ValueError, np.exceptions.AxisError):
            return 16.0

    @property
    def n_features(self) -> int | None:
        """How many features there are at least, if that is known."""
        shape: Any = getattr(self._sample, "shape", ())
        return shape[1] if len(shape) == 2 else None

    @functools.cached_property
    def _sample(self) -> Any:
        try:
            rows = np.random.default_rng(0).permutation(count_rows(self.X))[:_SAMPLE]
            X = take_rows(self.X, rows)
            if not self.steps:
                return X
            steps = Pipeline([(f"step{i}", clone(step)) for i, step in enumerate(self.steps)])
            seeds = {name: 0 for name in steps.get_params() if name.endswith("random_state")}
            y = None if self.y is None else take_rows(self.y, rows)
            with warnings.catch_warnings(action="ignore"):
                return steps.set_params(**seeds).fit_transform(X, y)
        except Exception:  # the steps may need fit parameters, or more rows than the sample has
            return None


def _power_of_two(scale: float) -> float:
    return 2.0 ** round(math.log2(scale)) if 0 < scale < math.inf else 1.0
