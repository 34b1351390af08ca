"""The search space of a define-by-run study, as far as its trials show it."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from skde.space import Integer, Real, Space, as_space
from skde.space.dimensions import Dimension
from skde_optuna import distributions as convert
from skde_optuna.conditions import ObservedClause, ObservedConditions, switch_values
from skde_optuna.distributions import Distribution

# A range that was twice replaced within three trials is taken to depend on the trial. Any other
# change is taken as an edit.
_SHORT_LIFE, _SHORT_LIVES = 3, 2


class StudySpace:
    """Follows each name's distribution from trial to trial.

    Attributes
    ----------
    latest : dict
        Each name's last distribution.
    dynamic : dict
        The names whose range depends on the trial, as in ``suggest_int("b", 0, a)``. These are
        searched by their place within the range, in this many steps; 0 is a continuum.
    """

    def __init__(self) -> None:
        self.latest: dict[str, Distribution] = {}
        self.dynamic: dict[str, int] = {}
        self.conditions = ObservedConditions()
        self._age: Counter[str] = Counter()
        self._short_lives: Counter[str] = Counter()

    def see(self, name: str, distribution: Distribution) -> None:
        """Note that one more trial has used `distribution`."""
        last = self.latest.get(name, distribution)
        self.latest[name] = distribution
        if last != distribution:
            self._short_lives[name] += self._age.pop(name) <= _SHORT_LIFE
        self._age[name] += 1
        if self._short_lives[name] >= _SHORT_LIVES:
            counts = [self.dynamic.get(name, 1), _n_places(last), _n_places(distribution)]
            self.dynamic[name] = max(counts) if all(counts) else 0

    def static(self) -> dict[str, Distribution]:
        """Return the distributions that the next trial is expected to use."""
        return {name: d for name, d in self.latest.items() if name not in self.dynamic}

    def layout(self, static: Mapping[str, Distribution]) -> "StudyLayout":
        """Return the space of these distributions and the dynamic ranges."""
        static = {name: d for name, d in static.items() if name not in self.dynamic}
        clauses = {name: own for name, own in self.conditions.clauses.items() if own}
        return StudyLayout(static, dict(self.dynamic), clauses)


@dataclasses.dataclass(frozen=True)
class StudyLayout:
    """One state of a `StudySpace`, which turns trials into points of `space` and back."""

    static: dict[str, Distribution]
    dynamic: dict[str, int]
    clauses: dict[str, tuple[ObservedClause, ...]]

    @functools.cached_property
    def _dimensions(self) -> dict[str, Dimension]:
        dimensions = {
            name: convert.as_dimension(distribution, self._when(name))
            for name, distribution in self.static.items()
            if not distribution.single()
        }
        for name, n in self.dynamic.items():
            when = self._when(name)
            dimensions[name] = Integer(0, n - 1, when=when) if n else Real(0, 1, when=when)
        return dimensions

    @functools.cached_property
    def space(self) -> Space:
        return as_space(self._dimensions)

    @functools.cached_property
    def _middle(self) -> dict[str, Any]:
        """A value for every name, to stand in where a trial has none."""
        plain = {name: dataclasses.replace(d, when=None) for name, d in self._dimensions.items()}
        space = as_space(plain)
        return dict(space.decode_one(np.full(space.n_dims, 0.5)))

    def __bool__(self) -> bool:
        return bool(self._dimensions)

    def _when(self, name: str) -> dict[str, list[int]] | None:
        when = {}
        for parent, allowed in self.clauses.get(name, ()):
            if values := [v for v in switch_values(self.static.get(parent)) if v in allowed]:
                when[parent] = values
        return when or None

    def value(self, point: Mapping[str, Any], name: str, distribution: Distribution) -> Any:
        """Return what a point proposes for `name`. Only a dynamic range uses `distribution`."""
        if name not in self.dynamic:
            return convert.to_optuna(self.static[name], point[name])
        n = self.dynamic[name]
        return convert.value_at(distribution, (point[name] + 0.5) / n if n else point[name])

    def point(
        self,
        params: Mapping[str, Any],
        distributions: Mapping[str, Distribution],
        proposed: Mapping[str, Any],
    ) -> dict[str, Any] | None:
        """Return a trial's point, or None if it is outside of the space.

        What the trial did not ask for is taken from the point `proposed` for it, if there is one.
        """
        point = {**self._middle, **proposed}
        for name, value in params.items():
            distribution = distributions[name]
            if name in proposed and self.value(proposed, name, distribution) == value:
                continue
            if name in self.dynamic:
                own = convert.share_of(distribution, value)
                if own is not None and (n := self.dynamic[name]):
                    own = min(int(own * n), n - 1)
            elif name in self.static:
                own = convert.from_optuna(self.static[name], value)
            else:
                continue
            if own is None:
                return None
            if name in point:
                point[name] = own
        return point


def _n_places(distribution: Distribution) -> int:
    """Count the equal steps that reach each value. On a log scale there are none."""
    return 0 if getattr(distribution, "log", False) else convert.n_values(distribution)
