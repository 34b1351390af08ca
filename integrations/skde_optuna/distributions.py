"""Optuna's distributions as skde's dimensions."""

import functools
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from skde.hosted import positions
from skde.space import Integer, Real, Space, as_space
from skde.space.dimensions import Dimension

Distribution = CategoricalDistribution | FloatDistribution | IntDistribution

_MAX_STEPS = 10**7  # on a finer grid, rounding makes Optuna disown its own values


def as_dimension(distribution: Distribution, when: dict[str, Any] | None = None) -> Dimension:
    """Return a distribution's dimension. That of a categorical holds its choices' positions."""
    if isinstance(distribution, CategoricalDistribution):
        return positions(distribution.choices, when)
    low, high, log = distribution.low, distribution.high, distribution.log
    if not n_values(distribution):
        return Real(low, high, log=log, when=when)
    if isinstance(distribution, IntDistribution):
        return Integer(int(low), int(high), log=log, step=distribution.step, when=when)
    return Real(low, high, step=distribution.step, when=when)


def n_values(distribution: Distribution) -> int:
    """Count a distribution's values. 0 is a continuum, or a grid too fine to differ from one."""
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    low, high, step = distribution.low, distribution.high, distribution.step
    if step is None or (high if distribution.log else high - low) / step > _MAX_STEPS:
        return 0
    return round((high - low) / step) + 1


def to_optuna(distribution: Distribution, value: Any) -> Any:
    """Turn a value of the dimension into one of the distribution."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    if distribution.step is None or n_values(distribution):
        return value
    low, step = distribution.low, distribution.step
    return min(low + round((value - low) / step) * step, distribution.high)


def from_optuna(distribution: Distribution, value: Any) -> Any:
    """Turn a trial's value into one of the dimension, or None if the distribution lacks it."""
    try:
        internal = distribution.to_internal_repr(value)
    except ValueError:
        return None
    if isinstance(distribution, CategoricalDistribution) or n_values(distribution):
        return internal if distribution._contains(internal) else None
    return internal if distribution.low <= internal <= distribution.high else None


def value_at(distribution: Distribution, share: float) -> Any:
    """Return the value that lies `share` of the way through a distribution, on its own scale."""
    return to_optuna(distribution, _line(distribution).decode_one(np.array([share]))["value"])


def share_of(distribution: Distribution, value: Any) -> float | None:
    """Undo `value_at`."""
    own = from_optuna(distribution, value)
    return None if own is None else float(_line(distribution).encode({"value": own})[0])


def _line(distribution: Distribution) -> Space:
    if isinstance(distribution, CategoricalDistribution):  # whose choices may have no hash
        return as_space({"value": as_dimension(distribution)})
    return _numeric_line(distribution)


@functools.lru_cache(maxsize=1024)
def _numeric_line(distribution: Distribution) -> Space:
    return as_space({"value": as_dimension(distribution)})
