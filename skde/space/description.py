"""From the description in a journal's header back to a Space."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from skde._checks import refusal
from skde.space.axes import ABSENT, Axis, is_finite, is_number
from skde.space.base import Space
from skde.space.convert import as_space
from skde.space.dimensions import Categorical, Dimension, Integer, Ordinal, Real
from skde.space.distributions import distribution_axis
from skde.space.labels import Labels, plain_key
from skde.space.tables import Table

_MAX_LABEL = 1000


def from_description(description: Any) -> Space:
    """Rebuild a space from what its `describe` method returned.

    A choice that JSON cannot hold, such as an estimator, stays as its label. A distribution that
    its label does not fully describe is approximated from its quartiles.

    Parameters
    ----------
    description : dict
        JSON data, as in the header of a journal.

    Returns
    -------
    Space
        It has the same description, and reads and writes the same JSON.

    Raises
    ------
    ValueError
        If no space has this description.

    Examples
    --------
    >>> from skde.space import as_space, from_description
    >>> description = as_space({"layers": [(50,), (50, 50)]}).describe()
    >>> from_description(description).from_json({"layers": "(50, 50)"})
    {'layers': '(50, 50)'}
    """
    try:
        space = as_space(_spec(description))
        if space.describe() != description:
            raise ValueError("it holds a field or a choice that is repeated or out of place.")
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"The description of the space is damaged: {error}") from None
    return space


def _field(description: Any, key: str, kind: type = object) -> Any:
    if not isinstance(description, Mapping) or key not in description:
        raise ValueError(refusal("each part of it", description, f"an object with {key!r}"))
    if not isinstance(description[key], kind):
        raise ValueError(refusal(repr(key), description[key], f"a {kind.__name__}"))
    return description[key]


def _spec(description: Any) -> Any:
    kind = _field(description, "kind")
    if kind == "box":
        low, high = _field(description, "low", list), _field(description, "high", list)
        if len(low) != len(high) or not all(map(is_number, low + high)):
            raise ValueError("'low' and 'high' must be lists of numbers of the same length.")
        return list(zip(low, high, strict=True))
    if kind == "named":
        return _dimensions(description)
    if kind == "union":
        return list(map(_dimensions, _field(description, "spaces", list)))
    raise ValueError(refusal("'kind'", kind, "'box', 'named' or 'union'"))


def _dimensions(description: Any) -> dict[str, Dimension]:
    described = _field(description, "dimensions", dict)
    in_conditions: dict[str, list[Any]] = {}
    for own in described.values():
        for parent in _field(own, "when", dict) if "when" in own else ():
            in_conditions.setdefault(parent, []).extend(_field(own["when"], parent, list))
    dimensions = {}
    for name, own in described.items():
        try:
            dimensions[name] = _dimension(own, in_conditions.get(name, []))
        except ValueError as error:
            raise ValueError(f"Dimension {name!r}: {error}") from None
    return dimensions


def _dimension(own: Any, in_conditions: list[Any]) -> Dimension:
    kind, when = _field(own, "kind"), own.get("when")
    if kind in ("real", "integer"):
        arguments = {key: _field(own, key) for key in ("low", "high", "log", "step")}
        return (Real if kind == "real" else Integer)(**arguments, shape=own.get("shape"), when=when)
    if kind in ("ordinal", "categorical"):
        choices = _field(own, "choices", list)
        if not all(map(plain_key, choices)):
            raise ValueError(refusal("'choices'", choices, "numbers, strings, booleans or null"))
        return (Ordinal if kind == "ordinal" else Categorical)(choices, when=when)
    if kind == "distribution":
        return _Distribution(own, in_conditions, when=when)
    raise ValueError(refusal("'kind'", kind, "a kind of dimension"))


@dataclass(frozen=True, eq=False, repr=False)
class _Distribution(Dimension):
    """A described distribution, with those of its values that conditions name."""

    described: Any
    in_conditions: list[Any]

    def _axis(self, labels: Labels) -> Axis:
        label, quartiles = (
            _field(self.described, "label", str),
            _field(self.described, "quartiles", list),
        )
        ends = [_field(self.described, "low"), _field(self.described, "high")]
        numbers = [n for n in ends[:1] if n is not None] + quartiles
        numbers += [n for n in ends[1:] if n is not None]
        if len(quartiles) != 3 or not all(map(is_finite, numbers)):
            raise ValueError("'low', 'high' and the three 'quartiles' must be finite numbers.")
        description = {
            "kind": "distribution",
            "label": label,
            "low": ends[0],
            "high": ends[1],
            "log": _field(self.described, "log", bool),
            "quartiles": quartiles,
        }
        axis = _from_scipy(label, labels)
        if axis is None or not _is_alike(axis.description, description):
            axis = _Approximation(ends[0], ends[1], quartiles)
            if self.in_conditions:
                axis = _ApproximateTable(axis, self.in_conditions, labels)
        axis.description = description
        return axis


def _from_scipy(label: str, labels: Labels) -> Axis | None:
    """Return the axis for a label such as ``norm(0, scale=2)``. No text is run as code."""
    from scipy import stats

    try:
        call: Any = ast.parse(label[:_MAX_LABEL], mode="eval").body
        family = getattr(stats, call.func.id)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            return None
        args = map(ast.literal_eval, call.args)
        kwargs = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        return distribution_axis(family(*args, **kwargs), labels)
    except (AttributeError, MemoryError, SyntaxError, TypeError, ValueError):
        return None


def _is_alike(rebuilt: dict[str, Any], stored: dict[str, Any]) -> bool:
    """Whether a label gave the distribution that was described, and not a namesake of it."""
    keys = ("kind", "low", "high")
    return all(rebuilt.get(key) == stored[key] for key in keys) and np.allclose(
        rebuilt["quartiles"], stored["quartiles"], rtol=1e-4, atol=0
    )


class _Approximation(Axis):
    """Straight lines between a distribution's quartiles and its ends."""

    def __init__(self, low: float | None, high: float | None, quartiles: list[float]) -> None:
        self._low = -math.inf if low is None else low
        self._high = math.inf if high is None else high
        reach = 2 * (quartiles[2] - quartiles[0])
        knots = np.array([quartiles[0] - reach, *quartiles, quartiles[2] + reach], dtype=float)
        self._knots = np.sort(knots).clip(self._low, self._high)

    def value(self, u: float) -> float:
        return float(np.interp(u, np.linspace(0, 1, 5), self._knots))

    def locate(self, value: Any) -> float | None:
        if not (is_finite(value) and self._low <= value <= self._high):
            return None
        return float(np.interp(value, self._knots, np.linspace(0, 1, 5)))

    def exact(self, value: Any) -> Any:
        # The description does not say whether the values are integers.
        return ABSENT if self.locate(value) is None else value


class _ApproximateTable(Table):
    """A discrete distribution that conditions depend on. One last cell stands for other values."""

    def __init__(self, whole: Axis, known: list[Any], labels: Labels) -> None:
        self._whole = whole
        candidates = map(whole.value, np.linspace(0, 1, 101).tolist())
        other = next((value for value in candidates if value not in known), None)
        known = sorted(filter(is_number, known))
        super().__init__([*known, other], labels, ordered=True)

    def find(self, value: Any) -> int | None:
        if self._whole.locate(value) is None:
            return None
        cell = super().find(value)
        return self.levels - 1 if cell is None else cell

    def exact(self, value: Any) -> Any:
        return self._whole.exact(value)

    def from_json(self, data: Any) -> Any:
        return self.exact(data)
