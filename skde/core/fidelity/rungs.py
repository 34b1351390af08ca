"""The fidelities at which a point is tried, and what a cheap result says of the costly one."""

import math
from collections import deque
from typing import Any

import numpy as np

from skde._typing import BoolArray, FloatArray
from skde.numerics.gaussian_process import GaussianProcess
from skde.numerics.regression import rank_correlation

_FACTOR = 9
# Rank correlations with the highest fidelity, from which a rung may stop points, or make them wait.
_LEAST_CORRELATION, _FAITHFUL_CORRELATION = 0.5, 0.85
_PAIRS = 40  # the latest that a rung learns from

# The prior of the highest fidelity's value given a cheap one, both on their own robust scales.
# These are variances of the slope around 1, of the offset, of a smooth function of the point,
# and of noise.
_SLOPE, _OFFSET, _SMOOTH, _NOISE = 0.5, 1.0, 3.0, 0.03
_PRIOR_PAIRS = 1.0


def fidelities(low: Any, high: Any) -> list[Any]:
    """Return the rungs: `low`, `high`, and 1/9 and 1/81 of `high` where those are above 2 `low`.

    Rungs closer together cost more than they save. They are integers if both ends are.
    """
    between = [high / _FACTOR**k for k in (1, 2) if high / _FACTOR**k >= 2 * low]
    whole = isinstance(low, int) and isinstance(high, int)
    return sorted({low, high, *(map(round, between) if whole else between)})


class Rung:
    """One of the lower fidelities, with a model that carries its results to the highest.

    Attributes
    ----------
    share : float
        What an evaluation costs, as a share of one at the highest fidelity.
    stop_rate : float
        The share of recent points that went no further.
    """

    def __init__(self, share: float, categorical: BoolArray) -> None:
        self.share, self.stop_rate = share, 0.7
        self._categorical = categorical
        self._pairs: deque[tuple[FloatArray, FloatArray, FloatArray]] = deque(maxlen=_PAIRS)
        self._models: list[_Transfer] | None = None
        self._n_failed = self._n_recovered = 0

    @property
    def n_pairs(self) -> int:
        """For how many points both this rung's result and the highest fidelity's are known."""
        return len(self._pairs)

    @property
    def misleads(self) -> bool:
        """Whether a better result here has seldom meant a better one at the top."""
        return any(model.correlation < _LEAST_CORRELATION for model in self._fitted())

    @property
    def is_faithful(self) -> bool:
        """Whether results here have ranked points nearly as those at the top did."""
        return all(model.correlation >= _FAITHFUL_CORRELATION for model in self._fitted())

    @property
    def failures_persist(self) -> bool:
        """Whether a point that fails here has mostly failed at the highest fidelity too."""
        return self._n_failed >= 2 + self._n_recovered

    def learn(self, unit: FloatArray, cheap: FloatArray, costly: FloatArray) -> None:
        """Take in a point of the unit cube, with its objectives here and at the top."""
        if not np.isfinite(cheap).all():
            self._n_failed += not np.isfinite(costly).all()
            self._n_recovered += bool(np.isfinite(costly).all())
        elif np.isfinite(costly).all():
            self._pairs.append((unit, cheap, costly))
            self._models = None

    def predict(self, unit: FloatArray, cheap: FloatArray, hope: float) -> FloatArray:
        """Return the objectives expected at the highest fidelity, less `hope` deviations."""
        near = self._closeness(np.array([pair[0] for pair in self._pairs]), unit[None])[:, 0]
        models = zip(self._fitted(), cheap, strict=True)
        return np.array([model.predict(near, value, hope) for model, value in models])

    def _fitted(self) -> list["_Transfer"]:
        if self._models is None:
            points, cheap, costly = map(np.array, zip(*self._pairs, strict=True))
            closeness = self._closeness(points, points)
            self._models = [
                _Transfer(closeness, *two) for two in zip(cheap.T, costly.T, strict=True)
            ]
        return self._models

    def _closeness(self, known: FloatArray, others: FloatArray) -> FloatArray:
        """Return a Matérn-3/2 kernel whose length is the typical distance among `known`."""
        typical = np.median(self._distances(known, known[-8:])) or 1.0
        r = math.sqrt(3) * self._distances(known, others) / typical
        return (1 + r) * np.exp(-r)

    def _distances(self, a: FloatArray, b: FloatArray) -> FloatArray:
        squares = np.zeros((len(a), len(b)))
        for j, point in enumerate(b):
            gaps = np.where(self._categorical, 0.5 * (a != point), a - point)
            squares[:, j] = np.einsum("ij,ij->i", gaps, gaps)
        return np.sqrt(squares)


class _RobustScale:
    """Maps values to a scale on which a few very large ones do not hide the differences."""

    def __init__(self, values: FloatArray) -> None:
        halves = 0.5 * values  # so that no difference overflows
        self._centre = float(np.median(halves))
        gaps = np.abs(halves - self._centre)
        self._width = 1.5 * float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0
        self._width = self._width or 1e-6 * abs(self._centre) or 1.0

    def forward(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.arcsinh(np.clip((0.5 * values - self._centre) / self._width, -1e8, 1e8))

    def back(self, z: float) -> float:
        value = 2 * (self._centre + self._width * math.sinh(min(max(z, -20.0), 20.0)))
        return min(max(value, -1e308), 1e308)


class _Transfer:
    """Predicts one objective at the top: a line in the cheap value, plus a smooth correction."""

    def __init__(self, closeness: FloatArray, cheap: FloatArray, costly: FloatArray) -> None:
        self._cheap, self._costly = _RobustScale(cheap), _RobustScale(costly)
        self._z = z = self._cheap.forward(cheap)
        misses = self._costly.forward(costly) - z
        covariance = _SLOPE * np.outer(z, z) + _OFFSET + _SMOOTH * closeness
        self.correlation = rank_correlation(cheap, costly)
        self._process = GaussianProcess(covariance + _NOISE * np.eye(len(z)), misses, _PRIOR_PAIRS)

    def predict(self, closeness: FloatArray, cheap: float, hope: float) -> float:
        z, process = float(self._cheap.forward(cheap)), self._process
        across = _SLOPE * z * self._z + _OFFSET + _SMOOTH * closeness
        miss, left = process.condition(across[None], _SLOPE * z * z + _OFFSET + _SMOOTH + _NOISE)
        return self._costly.back(z + miss[0] - hope * math.sqrt(process.variance * left[0]))
