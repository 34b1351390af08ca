"""Predicts the seconds that one fold of a candidate will take."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.numerics.gaussian_process import MaternProcess
from skde.space import Space

# Roughly the power of each parameter to which a fit's time is proportional. Measured times correct
# these guesses, which matter most for the first few candidates.
_ROUNDS = dict.fromkeys(("n_estimators", "iterations", "num_iterations"), 1.0) | {"max_iter": 0.7}
_POWERS = {
    **dict.fromkeys(("num_leaves", "max_leaf_nodes", "max_leaves", "n_components"), 0.4),
    **dict.fromkeys(("max_features", "max_depth", "hidden_layer_sizes"), 0.6),
    **dict.fromkeys(("colsample_bytree", "subsample", "max_samples"), 0.3),
    **dict.fromkeys(("min_samples_leaf", "min_child_samples"), -0.15),
    "depth": 1.5,
    "C": 0.2,
}
_WITH_EARLY_STOPPING = {"learning_rate": -0.8}

# Of what the guesses leave unexplained: the length scale, and the noise's share of the variance.
_LENGTH, _NOISE = 1.5, 0.015
_MOST_KNOWN = 100


class CostModel:
    """A Gaussian process on the logarithm of the seconds, around a guess from parameters' names."""

    def __init__(self, space: Space, early_stopping: bool) -> None:
        self._space = space
        self._powers = _POWERS | (_WITH_EARLY_STOPPING if early_stopping else _ROUNDS)
        self._known: dict[int, tuple[Mapping[str, Any], FloatArray, float]] = {}

    def __len__(self) -> int:
        return len(self._known)

    def add(self, key: int, params: Mapping[str, Any], seconds: float) -> None:
        """Note a candidate's seconds per fold, in place of any earlier ones under that key."""
        x = self._known[key][1] if key in self._known else self._space.encode(params)
        self._known[key] = params, x, math.log(max(seconds, 1e-4))
        if len(self._known) > _MOST_KNOWN:
            del self._known[next(iter(self._known))]

    def guess(self, points: Sequence[Mapping[str, Any]]) -> FloatArray:
        """Return the logarithms of the points' seconds, less some constant, from names alone."""
        total = np.zeros(len(points))
        for name in sorted({name for params in points for name in params}):
            if power := self._powers.get(name.rpartition("__")[2]):
                sizes = np.log([_size(params.get(name)) for params in points])
                if not np.isnan(sizes).all():  # a value such as None counts as a middling one
                    total += power * np.nan_to_num(sizes - np.nanmean(sizes))
        return total

    def predict(self, x: FloatArray) -> FloatArray:
        """Return cautious estimates of the seconds at the rows of `x`. Some must be known."""
        points, coordinates, seconds = zip(*self._known.values(), strict=True)
        n, guess = len(points), self.guess([*points, *self._space.decode(x)])
        residual = np.array(seconds) - guess[:n]
        z = self._features(np.vstack([*coordinates, x]))
        theta = np.log([_LENGTH, _NOISE])
        process = MaternProcess(z[:n], residual - residual.mean(), np.zeros(z.shape[1], int), theta)
        mean, deviation = process.predict(z[n:])
        return np.exp(guess[n:] + residual.mean() + mean + 0.4 * deviation)

    def _features(self, x: FloatArray) -> FloatArray:
        """Return the ordered coordinates, and a column for each choice that occurs."""
        z, unordered = np.nan_to_num(self._space.snap(x), nan=0.5), self._space.categorical
        choices = [0.5 * (column[:, None] == np.unique(column)) for column in z[:, unordered].T]
        return np.hstack([z[:, ~unordered], *choices])


def _size(value: Any) -> float:
    if isinstance(value, tuple) and all(isinstance(each, Real) for each in value):
        value = sum(value)  # the widths of layers
    return float(value) if isinstance(value, Real) and 0 < float(value) < math.inf else math.nan
