"""The dimensions that users write.

Constructors only store: a dimension is checked once it has a name for the error to give.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skde._checks import check_bool, check_int, check_number, refusal
from skde.space.arrays import AxisArray
from skde.space.axes import MAX_CHOICES, Axis, Continuum, Grid, LogGrid
from skde.space.labels import Labels
from skde.space.tables import Table
from skde.space.text import OMITTED_IF_NONE, stable_text


@dataclass(frozen=True, eq=False, repr=False)
class Dimension(ABC):
    """What all dimensions share: a condition, equality and a repr."""

    when: Mapping[str, Any] | None = field(default=None, kw_only=True)

    @abstractmethod
    def _axis(self, labels: Labels) -> Axis | AxisArray:
        """Check the arguments, and return the axis that they describe."""

    def __repr__(self) -> str:
        when, *own = dataclasses.fields(self)
        arguments = [
            ("" if f.default is dataclasses.MISSING else f"{f.name}=") + repr(getattr(self, f.name))
            for f in (*own, when)
            if getattr(self, f.name) is not f.default
        ]
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        # Arrays and estimators among the choices have no usable ==.
        values = (getattr(self, each.name) for each in dataclasses.fields(self))
        return tuple(v if np.isscalar(v) else stable_text(v) for v in values)

    def __sklearn_clone__(self) -> Self:
        return self  # a copy would no longer hand back the very objects given as choices


@dataclass(frozen=True, eq=False, repr=False)
class Real(Dimension):
    """Floats from `low` to `high`, both included.

    Parameters
    ----------
    low, high : float or array-like
        The bounds. If they are equal, the value is fixed.
    log : bool, default=False
        Search the logarithm, so that each factor of ten gets the same attention.
    step : float, optional
        Allow only ``low``, ``low + step`` and so on, as far as `high`.
    shape : int or tuple of int, optional
        Makes the parameter an array of this shape, to which `low` and `high` are broadcast.
    when : dict, optional
        ``{name: [values]}``: this dimension is absent unless each name has one of its values.

    Examples
    --------
    >>> from skde import Real
    >>> Real(1e-4, 1.0, log=True, when={"kernel": ["rbf"]})
    Real(0.0001, 1.0, log=True, when={'kernel': ['rbf']})
    """

    low: ArrayLike
    high: ArrayLike
    log: bool = False
    step: float | None = None
    shape: int | tuple[int, ...] | None = field(default=None, metadata=OMITTED_IF_NONE)

    def _axis(self, labels: Labels) -> Axis | AxisArray:
        return _one_or_array(self.low, self.high, self.shape, self._between)

    def _between(self, low: Any, high: Any) -> Axis:
        low, high = check_number("low", low), check_number("high", high)
        log = _check_scale(low, high, self.log)
        if self.step is None:
            return Continuum(low, high, log) if low < high else Grid(low, high, None)
        return (LogGrid if log else Grid)(low, high, check_number("step", self.step, 0, above=True))


@dataclass(frozen=True, eq=False, repr=False)
class Integer(Dimension):
    """Python ints from `low` to `high`, both included.

    Parameters
    ----------
    low, high : int or array-like
        The bounds. If they are equal, the value is fixed.
    log : bool, default=False
        Search the logarithm, so that each factor of ten gets the same attention.
    step : int, default=1
        Allow only ``low``, ``low + step`` and so on, as far as `high`.
    shape : int or tuple of int, optional
        Makes the parameter an array of this shape, to which `low` and `high` are broadcast.
    when : dict, optional
        ``{name: [values]}``: this dimension is absent unless each name has one of its values.

    Examples
    --------
    >>> from skde import Integer
    >>> Integer(32, 512, step=32)
    Integer(32, 512, step=32)
    """

    low: ArrayLike
    high: ArrayLike
    log: bool = False
    step: int = 1
    shape: int | tuple[int, ...] | None = field(default=None, metadata=OMITTED_IF_NONE)

    def _axis(self, labels: Labels) -> Axis | AxisArray:
        return _one_or_array(self.low, self.high, self.shape, self._between)

    def _between(self, low: Any, high: Any) -> Axis:
        low, high = _check_whole("low", low), _check_whole("high", high)
        log = _check_scale(low, high, self.log)
        return (LogGrid if log else Grid)(low, high, check_int("step", self.step, 1))


@dataclass(frozen=True, eq=False, repr=False)
class Ordinal(Dimension):
    """Values in an order, where neighbours are expected to behave alike.

    Parameters
    ----------
    values : sequence
        Any objects, in their order. They come back as given.
    when : dict, optional
        ``{name: [values]}``: this dimension is absent unless each name has one of its values.

    Examples
    --------
    >>> from skde import Ordinal
    >>> Ordinal([2, 4, 8, None])
    Ordinal([2, 4, 8, None])
    """

    values: Iterable[Any]

    def __post_init__(self) -> None:
        if isinstance(self.values, Iterator):
            object.__setattr__(self, "values", _drain(self.values))

    def _axis(self, labels: Labels) -> Axis:
        values = self.values
        if isinstance(values, range) and values and values.step > 0:
            return Grid(values[0], values[-1], values.step)
        if isinstance(values, set | frozenset):
            raise TypeError(refusal("values", values, "a sequence, since a set has no order"))
        return Table(listed(values), labels, ordered=True)


@dataclass(frozen=True, eq=False, repr=False)
class Categorical(Dimension):
    """Choices in no order: they are copied between parents, never added or subtracted.

    Parameters
    ----------
    choices : sequence
        Any objects. They come back as given.
    when : dict, optional
        ``{name: [values]}``: this dimension is absent unless each name has one of its values.

    Examples
    --------
    >>> from skde import Categorical
    >>> Categorical(["l1", "l2"], when={"solver": ["saga"]})
    Categorical(['l1', 'l2'], when={'solver': ['saga']})
    """

    choices: Iterable[Any]

    def __post_init__(self) -> None:
        if isinstance(self.choices, Iterator):
            object.__setattr__(self, "choices", _drain(self.choices))

    def _axis(self, labels: Labels) -> Axis:
        return Table(listed(self.choices), labels, ordered=False)


def is_listing(values: Any) -> bool:
    """Whether `values` holds several values, as opposed to being one."""
    return isinstance(values, Collection) and not isinstance(values, str | bytes | Mapping)


def listed(values: Any) -> list[Any]:
    """Return the elements of a collection. An array's are plain values, or its rows."""
    if not is_listing(values):
        raise TypeError(refusal("its choices", values, "a list, tuple, range or array"))
    rank = getattr(values, "ndim", 1)
    if rank == 0 or (rank > 1 and not isinstance(values, np.ndarray)):
        kind = type(values).__name__
        raise ValueError(f"its choices must be a list or an array, got a {rank}-D {kind}.")
    if len(values[: MAX_CHOICES + 1] if isinstance(values, range) else values) > MAX_CHOICES:
        raise ValueError(f"it lists more than {MAX_CHOICES:,} choices, which is the limit.")
    if isinstance(values, set | frozenset):
        return sorted(values, key=stable_text)
    is_plain = isinstance(values, np.ndarray) and rank == 1 and values.dtype.kind in "biufUS"
    return values.tolist() if is_plain else list(values)


def _one_or_array(
    low: Any, high: Any, shape: Any, between: Callable[[Any, Any], Axis]
) -> Axis | AxisArray:
    has_elements = (is_listing(end) and getattr(end, "ndim", 1) > 0 for end in (low, high))
    if shape is None and not any(has_elements):
        return between(low, high)
    return AxisArray(low, high, shape, between)


def _drain(values: Iterator[Any]) -> list[Any]:
    """Keep what an iterator yields, stopping once it is known to be past the limit."""
    return [value for _, value in zip(range(MAX_CHOICES + 1), values, strict=False)]


def _check_whole(name: str, value: Any) -> int:
    is_int = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_int or check_number(name, value).is_integer()):
        raise ValueError(refusal(name, value, "an integer"))
    return int(value)


def _check_scale(low: float, high: float, log: Any) -> bool:
    if low > high:
        raise ValueError(refusal("low", low, f"at most high ({high})"))
    if check_bool("log", log) and low <= 0:
        raise ValueError(refusal("low", low, "above 0 when log=True"))
    return bool(log)
