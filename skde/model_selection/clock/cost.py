"""Predicts the seconds that one fold of a candidate will take."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from skde._typing import FloatArray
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

# The prior of what the guesses leave unexplained, in logarithms of seconds.
_SLOPE, _BEND, _LENGTH, _NOISE = 0.8, 0.4, 0.6, 0.12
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
        z = self._space.snap(np.vstack([*coordinates, x]))
        across = self._covariance(z, z[:n])
        inverse = np.linalg.inv(across[:n] + _NOISE**2 * np.eye(n))
        mean = guess[n:] + residual.mean() + across[n:] @ inverse @ (residual - residual.mean())
        own = _BEND**2 + _SLOPE**2 * np.square(self._ordered(z[n:])).sum(axis=1)
        variance = own - np.einsum("ij,ij->i", across[n:] @ inverse, across[n:])
        return np.exp(mean + 0.4 * np.sqrt(np.maximum(variance, 0)))

    def _ordered(self, z: FloatArray) -> FloatArray:
        return np.nan_to_num(z[:, ~self._space.categorical] - 0.5)

    def _covariance(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Add a linear trend in the ordered coordinates to a smooth term in them all."""
        u, v = self._ordered(a), self._ordered(b)
        kinds_a, kinds_b = (np.nan_to_num(z[:, self._space.categorical]) for z in (a, b))
        squares = (u * u).sum(axis=1)[:, None] + (v * v).sum(axis=1) - 2 * u @ v.T
        squares += 0.5 * (kinds_a[:, None] != kinds_b).sum(axis=2)
        return _SLOPE**2 * u @ v.T + _BEND**2 * np.exp(-0.5 * squares / _LENGTH**2)


def _size(value: Any) -> float:
    if isinstance(value, tuple) and all(isinstance(each, Real) for each in value):
        value = sum(value)  # the widths of layers
    return float(value) if isinstance(value, Real) and 0 < float(value) < math.inf else math.nan
