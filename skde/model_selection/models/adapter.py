"""What the search asks of any model. The defaults suit one that it knows nothing about."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from skde.model_selection._sklearn import rows_of_params, take_rows
from skde.model_selection.models.ranges import Data, Ranges, choices, log, ranges


class Rows(NamedTuple):
    """Rows of data, with the keywords that go with them."""

    X: Any
    y: Any
    params: dict[str, Any]

    def take(self, rows: Any) -> "Rows":
        """Return some of the rows."""
        X, y = (None if each is None else take_rows(each, rows) for each in (self.X, self.y))
        return Rows(X, y, rows_of_params(self.X, self.params, rows))


class Adapter:
    """One model, in the terms of its library. `prefix` leads to it from the searched estimator."""

    # Each group has the names of one parameter. The first overrules the others.
    synonyms: Sequence[Sequence[str]] = ()
    # A wrapper's member that `fit_around` leaves unfitted, and whether its predictions and its
    # score are the wrapper's own.
    inner: str | None = None
    transparent = False

    def __init__(self, model: Any, prefix: str = "") -> None:
        self.model, self.prefix = model, prefix

    @functools.cached_property
    def params(self) -> dict[str, Any]:
        """The model's parameters, as they were when first read."""
        return self.model.get_params(deep=False) if hasattr(self.model, "get_params") else {}

    def rebuilt(self, copy: Callable[[Any], Any]) -> Any:
        """Return an unfitted copy of a model that `clone` refuses, or None. `copy` copies parts."""
        return None

    def ranges(self, data: Data) -> Ranges | None:
        """Return the model's own built-in space and starting points, if it has any."""
        return None

    def steered(self, data: Data) -> Ranges | None:
        """Return the ranges that the scorer calls for, of parameters left at their defaults."""
        weights = data.preference.weights
        if weights is None or self.params.get("class_weight", "none") is not None:
            return None
        labels, counts = np.unique(data.y, return_counts=True)
        options: list[Any] = ["balanced", None]
        if np.ptp(np.log(weights * counts)) > 0.5:  # so they are not the balanced ones
            if len(labels) == 2 and data.own_labels:
                scaled = np.divide(weights, np.average(weights, weights=counts)).round(3)
                options.insert(0, dict(zip(labels.tolist(), scaled.tolist(), strict=True)))
            elif np.ptp(np.log(weights)) < 0.45 * np.ptp(np.log(counts)):
                options.reverse()
        return choices(class_weight=options)

    def steps(self, data: Data) -> list[tuple[str, Any, Data]]:
        """Return the transformers in it that may be tuned, each with its name and its data."""
        return []

    def members(self) -> dict[str, Any]:
        """Return the models that a wrapper holds, by their names among its parameters."""
        held = [(n, self.params.get(n)) for n in ("estimator", "regressor", "base_estimator")]
        if isinstance(listed := self.params.get("estimators"), list):
            held += [member for member in listed if isinstance(member, tuple) and len(member) == 2]
        return {name: model for name, model in held if hasattr(model, "fit")}

    def data_for_members(self, data: Data) -> Data:
        """Return the data as the members meet it. Many wrappers fit them on a part of the rows."""
        return data.but(n_rows=max(data.n_rows // 2, 1), own_labels=False)

    def fit_around(self, train: Rows, validation: Rows) -> tuple[Any, Rows, Rows]:
        """Fit all but `inner`. Return that model, and both sets of rows as they reach it."""
        raise NotImplementedError

    def names_of(self, name: str) -> Sequence[str]:
        """Return all the names of a parameter."""
        return next((group for group in self.synonyms if name in group), (name,))

    def spelling(self, name: str) -> str:
        """Return the synonym under which the user has set a parameter, or else `name`."""
        return next(iter(self._synonyms_set(name)), name)

    def value(self, name: str) -> Any:
        """Return a parameter's value under whichever name, or None."""
        return self.params.get(self.spelling(name))

    def names_to_set(self, name: str, searched: Collection[str]) -> list[str]:
        """Return the names that a searched value needs, so that no synonym overrules it."""
        return [name, *self._synonyms_set(name)]

    def _synonyms_set(self, name: str) -> list[str]:
        return [n for n in self.names_of(name) if n != name and self.params.get(n) is not None]


def weight_of_second_class(data: Data) -> Ranges:
    """Return the range for a booster's ``scale_pos_weight``."""
    first, second = data.preference.weights or (1, 1)
    ends = sorted([1.0, round(second / first * (3 if second > first else 1 / 3), 6)])
    return ranges({"scale_pos_weight": log(*ends)}, [second / first])


def class_columns(model: Any, output: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return a classifier's probabilities or decisions in the order of `classes`.

    The model's own classes may be in another order, and be fewer or more. NaN marks those it lacks.
    """
    own = np.asarray(model.classes_).tolist()
    if own == classes.tolist():
        return output
    columns = np.outer(output, [-1, 1]) if output.ndim == 1 else output
    columns = np.column_stack([columns, np.full(len(output), np.nan)])
    columns = columns[:, [own.index(label) if label in own else -1 for label in classes.tolist()]]
    return columns[:, 1] if output.ndim == 1 and len(classes) == 2 else columns
