"""Axes for distributions, which are known by their methods so that scipy.stats is not imported."""

import math
from collections import Counter
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.space.axes import Axis, Continuum, Grid, is_finite, is_number
from skde.space.labels import Labels
from skde.space.tables import Table, WeightedTable
from skde.space.text import call_text, stable_text

# Sampling never returns the end of a support, which may be infinite or, like C=0, invalid.
_MARGIN = 1e-9
# A search would follow a rising score to wherever the quantile function ends, so the outermost
# probability on each side is left out. Twice as much of the coordinate is squeezed into the rest
# of the tail, so that no two coordinates share a value.
FAR_TAIL = 2.5e-4
_TABLE_REACH = 50_000
_N_DRAWS = 1024


def is_distribution(spec: Any) -> bool:
    """Whether `spec` has a quantile function or can be sampled as scikit-learn does it."""
    return any(hasattr(spec, method) for method in ("ppf", "icdf", "rvs"))


def distribution_axis(distribution: Any, labels: Labels) -> Axis:
    """Return an axis on which uniform coordinates give values that follow `distribution`."""
    if isinstance(distribution, type) or getattr(distribution, "numargs", None):
        name = getattr(distribution, "name", None) or distribution.__name__
        raise TypeError(f"{name} lacks its parameters: write {name}(...).")
    if not (hasattr(distribution, "cdf") and hasattr(distribution, "support")):
        return _sampled(distribution, labels)
    low, high = distribution.support()
    if np.ndim(low) or math.isnan(low):  # sampling says what is wrong, or works, as with scale=0
        return _sampled(distribution, labels)
    family = getattr(getattr(distribution, "dist", distribution), "name", None)
    if family == "randint":
        return Grid(int(low), int(high), 1)
    if family == "uniform":
        return Continuum(float(low), float(high), log=False, margin=_MARGIN)
    if family in ("loguniform", "reciprocal") and _unshifted(distribution):
        return Continuum(float(low), float(high), log=True)
    axis = Quantiles(distribution, float(low), float(high))
    return (axis.discrete and _tabulated(distribution, axis, labels)) or axis


class Quantiles(Axis):
    """A distribution searched through its quantile function."""

    def __init__(self, distribution: Any, low: float, high: float) -> None:
        self._distribution, self.low, self.high = distribution, low, high
        ancestors = {cls.__name__ for cls in type(distribution).__mro__}
        self.discrete = "DiscreteDistribution" in ancestors or (
            hasattr(distribution, "pmf") and not hasattr(distribution, "pdf")
        )
        q1, q2, q3 = self._quantiles(np.array([0.25, 0.5, 0.75])).tolist()
        if not math.isfinite(q1 + q2 + q3):
            raise ValueError(f"{_name(distribution)} has no finite quartiles.")
        self.description = {
            "kind": "distribution",
            "label": _name(distribution),
            "low": low if math.isfinite(low) else None,
            "high": high if math.isfinite(high) else None,
            "log": low >= 0 and not self.discrete and q3 > 4 * q1,
            "quartiles": [float(f"{q:.6g}") for q in (q1, q2, q3)],
        }

    def _quantiles(self, u: FloatArray) -> FloatArray:
        ppf = getattr(self._distribution, "ppf", None) or self._distribution.icdf
        inner = u.clip(2 * FAR_TAIL, 1 - 2 * FAR_TAIL)
        values = np.asarray(ppf(inner + (u - inner) / 2), dtype=float)
        return np.nan_to_num(values, nan=math.nan).clip(self.low, self.high)

    def _middle(self, values: Any) -> Any:
        below = self._distribution.pmf(values) / 2 if self.discrete else 0.0
        probability = self._distribution.cdf(values) - below
        inner = np.clip(probability, 2 * FAR_TAIL, 1 - 2 * FAR_TAIL)
        return np.clip(inner + (probability - inner) * 2, 0.0, 1.0)

    def value(self, u: float) -> Any:
        return self.values(np.array([u]))[0]

    def values(self, u: FloatArray) -> list[Any]:
        values = self._quantiles(u).tolist()
        return _whole(values) if self.discrete else values

    def locate(self, value: Any) -> float | None:
        if not (is_finite(value) and self.low <= value <= self.high):
            return None
        if self.discrete and not self._distribution.pmf(value) > 0:
            return None
        return float(self._middle(value))

    def snap(self, u: FloatArray) -> FloatArray:
        return self._middle(self._quantiles(u)) if self.discrete else u


def _tabulated(distribution: Any, axis: Quantiles, labels: Labels) -> Axis | None:
    """List a discrete distribution's values: lookups are quick, and a search can run out."""
    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        values, weights = family.xk + (axis.low - family.xk[0]), family.pk
        tail = 0.0  # the user has listed each value
    else:
        tail = FAR_TAIL
        values = axis.value(0.5) + np.arange(-_TABLE_REACH, _TABLE_REACH, dtype=float)
        values = values[(axis.low <= values) & (values <= axis.high)]
        weights = distribution.pmf(values)
    likely = weights > _MARGIN
    if weights[likely].sum() < 0.99:
        return None
    table = WeightedTable(_whole(values[likely].tolist()), weights[likely], labels, tail)
    table.description = axis.description
    return table


def _sampled(distribution: Any, labels: Labels) -> Axis:
    """Stand in for a distribution by a fixed sample of it."""
    if hasattr(distribution, "rvs"):
        state = np.random.RandomState(0)
        draws = [distribution.rvs(random_state=state) for _ in range(_N_DRAWS)]
    elif hasattr(distribution, "ppf"):
        draws = [distribution.ppf((i + 0.5) / _N_DRAWS) for i in range(_N_DRAWS)]
    else:
        raise ValueError(f"{stable_text(distribution)} is not a valid distribution of one number.")
    draws = [draw.item() if isinstance(draw, np.generic) else draw for draw in draws]
    if not all(map(is_number, draws)):
        return Table(draws, labels, ordered=False)
    counts = Counter(map(labels.add, draws))
    keys = sorted(counts, key=lambda key: labels.from_json(key[1]))
    weights = np.array([counts[key] for key in keys], dtype=float)
    return WeightedTable([labels.from_json(data) for _, data in keys], weights, labels)


def _whole(values: list[float]) -> list[Any]:
    return [int(value) for value in values] if all(v % 1 == 0 for v in values) else values


def _unshifted(frozen: Any) -> bool:
    return len(frozen.args) <= 2 and not frozen.kwds.get("loc")


def _name(distribution: Any) -> str:
    family = getattr(distribution, "dist", distribution)
    name = getattr(family, "name", None) or type(family).__name__
    args, kwargs = getattr(distribution, "args", ()), getattr(distribution, "kwds", {})
    return call_text(name, args, kwargs, stable_text)
