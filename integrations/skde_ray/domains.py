"""Tune's numeric domains as skde's dimensions, with the same values."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from ray.tune.search import sample

from skde._checks import refusal
from skde.space import Integer, Real
from skde.space.axes import Axis
from skde.space.dimensions import Dimension
from skde.space.distributions import FAR_TAIL, distribution_axis
from skde.space.labels import Labels

_REACH = -NormalDist().inv_cdf(FAR_TAIL)  # in standard deviations
_MAX_LISTED = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class _Distributed(Dimension):
    """A scipy.stats distribution that can have a condition."""

    distribution: Any

    def _axis(self, labels: Labels) -> Axis:
        return distribution_axis(self.distribution, labels)


def as_dimension(name: str, domain: sample.Domain, when: dict[str, Any] | None) -> Dimension:
    """Return the dimension for a domain of numbers."""
    sampler, q = _unwrap(domain)
    log = isinstance(sampler, sample.LogUniform)
    bounded = log or isinstance(sampler, sample.Uniform)
    if isinstance(domain, sample.Float) and bounded:
        return Real(domain.lower, domain.upper, log=log, step=q, when=when)
    if isinstance(domain, sample.Float) and isinstance(sampler, sample.Normal):
        return _Distributed(_normal(sampler.mean, sampler.sd, q), when=when)
    if isinstance(domain, sample.Integer) and bounded:
        # Tune leaves the upper bound out, unless it quantizes in steps of more than 1.
        step = q or 1
        low, high = -(-domain.lower // step) * step, domain.upper - (step == 1)
        if low > high:
            raise ValueError(
                f"{name!r} has no values: there is no integer from {domain.lower} up to "
                f"{domain.upper} in steps of {step}."
            )
        return Integer(low, high, log=log, step=step, when=when)
    allowed = "one of Tune's own domains, such as tune.uniform or tune.choice"
    raise TypeError(refusal(repr(name), domain, allowed))


def as_value(domain: sample.Domain, value: float) -> Any:
    """Return a value of a domain's dimension as the domain would give it."""
    sampler, q = _unwrap(domain)
    if q and isinstance(sampler, sample.Normal):
        value = _multiple(round(value / q), q)
    return domain.cast(value)


def _unwrap(domain: sample.Domain) -> tuple[sample.Sampler, Any]:
    sampler = domain.get_sampler()
    if isinstance(sampler, sample.Quantized):
        return sampler.get_sampler(), sampler.q
    return sampler, None


def _normal(mean: float, sd: float, q: float | None) -> Any:
    """List the values of a coarse grid, so that none is tried twice. A fine one is rounded to."""
    from scipy import stats

    normal = stats.norm(mean, sd)
    if q is None or 2 * _REACH * sd / q > _MAX_LISTED:
        return normal
    steps = np.arange(round((mean - _REACH * sd) / q), round((mean + _REACH * sd) / q) + 1)
    weights = normal.cdf((steps + 0.5) * q) - normal.cdf((steps - 0.5) * q)
    values = [_multiple(k, q) for k in steps.tolist()]
    return stats.rv_discrete(values=(values, weights / weights.sum()))()


def _multiple(k: int, q: float) -> float:
    return float(f"{k * q:.15g}")  # 0.3, not 0.30000000000000004
