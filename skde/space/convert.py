"""From what the user writes to a Space."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from skde._checks import refusal
from skde.space.arrays import MAX_ELEMENTS, AxisArray
from skde.space.axes import Axis, is_number
from skde.space.base import Space
from skde.space.box import Box
from skde.space.columns import column_names
from skde.space.conditions import Conditions, read_clauses
from skde.space.dimensions import Dimension, Ordinal, is_listing, listed
from skde.space.distributions import distribution_axis, is_distribution
from skde.space.labels import Labels
from skde.space.named import NamedSpace
from skde.space.pairs import warn_of_pairs
from skde.space.tables import Table
from skde.space.union import UnionSpace

MAX_BOX_DIMS = 10**6
MAX_NAMES = 10**4
MAX_DICTS = 10**4

_SPACES = "(low, high) pairs, scipy.optimize.Bounds, a dict of dimensions or a list of such dicts"
_DIMENSIONS = (
    "Real, Integer, Ordinal, Categorical, a scipy.stats distribution or a list of choices "
    "(a fixed value goes in a list of one)"
)


def as_space(spec: Any, *, warn_of_lists: bool = False) -> Space:
    """Check a search space, and return it in the form that optimizers work with.

    Parameters
    ----------
    spec : sequence of pairs, Bounds, dict, list of dicts or Space
        A box, named dimensions, or a choice between several dicts of them.
    warn_of_lists : bool, default=False
        Warn of a list of two numbers that looks like a range, as is always done for a tuple.

    Returns
    -------
    Space

    Examples
    --------
    >>> from skde.space import Integer, as_space
    >>> as_space({"kernel": ["rbf", "poly"], "degree": Integer(2, 4, when={"kernel": "poly"})}).size
    4
    """
    if isinstance(spec, Space):
        return spec
    if isinstance(spec, Mapping):
        spec = [spec]
    elif hasattr(spec, "lb") and hasattr(spec, "ub"):
        spec = np.column_stack(np.broadcast_arrays(spec.lb, spec.ub))
    if not is_listing(spec) or isinstance(spec, range | set) or getattr(spec, "ndim", 1) == 0:
        raise TypeError(refusal("space", spec, _SPACES))
    if len(spec) == 0:
        raise ValueError(refusal("space", spec, _SPACES))
    if not isinstance(next(iter(spec)), Mapping):
        return _box(spec)
    _check_count(len(spec), MAX_DICTS, "dicts")
    labels: dict[str, Labels] = {}
    branches = [_named(branch, labels) for branch in spec]
    _check_columns(labels)
    warn_of_pairs(spec, warn_of_lists)
    return branches[0] if len(branches) == 1 else UnionSpace(branches, labels)


def _check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"space has {count:,} {what}; the limit is {limit:,}.")


def _check_columns(labels: dict[str, Labels]) -> None:
    for name, own in labels.items():
        for column in column_names(name, own) if any(own.shapes) else ():
            element = column.removeprefix("param_")
            if element != name and element in labels:
                raise ValueError(f"{element!r} is both a dimension and an element of {name!r}.")


def _box(spec: Any) -> Box:
    _check_count(len(spec), MAX_BOX_DIMS, "dimensions")
    try:
        bounds = np.array(spec, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        bounds = np.empty(0)
    if bounds.ndim == 2 and bounds.shape[1] == 2:
        return Box(bounds[:, 0], bounds[:, 1])
    for j, pair in enumerate(spec):
        if not (is_listing(pair) and len(pair) == 2 and all(map(is_number, pair))):
            fault = refusal(f"Dimension {j} of a box", pair, "a pair of numbers (low, high)")
            raise ValueError(f"{fault} space must be {_SPACES}.")
    raise ValueError(refusal("space", spec, _SPACES))


def _named(spec: Any, labels: dict[str, Labels]) -> NamedSpace:
    if not isinstance(spec, Mapping):
        raise TypeError(refusal("Each item in a list of dicts", spec, "a dict of dimensions"))
    _check_count(len(spec), MAX_NAMES, "names")
    axes, n_coordinates = {}, 0
    for name, dimension in spec.items():
        if not isinstance(name, str):
            raise TypeError(refusal("The name of a dimension", name, "a string"))
        with _naming(name):
            axes[name] = _axis(dimension, labels.setdefault(name, Labels()))
        if axes[name].shape not in labels[name].shapes:
            labels[name].shapes.append(axes[name].shape)
        n_coordinates += len(axes[name].elements)
        _check_count(n_coordinates, MAX_ELEMENTS, "or more numbers in one dict")
    clauses = []
    for name, dimension in spec.items():
        when = dimension.when if isinstance(dimension, Dimension) else None
        with _naming(name):
            clauses.append([] if when is None else read_clauses(when, axes))
    return NamedSpace(axes, Conditions(list(axes), clauses), labels)


def _axis(spec: Any, labels: Labels) -> Axis | AxisArray:
    if isinstance(spec, Dimension):
        return spec._axis(labels)
    if is_distribution(spec):
        return distribution_axis(spec, labels)
    if isinstance(spec, range):
        return Ordinal(spec if spec.step > 0 else spec[::-1])._axis(labels)
    if not is_listing(spec):
        raise TypeError(refusal("it", spec, _DIMENSIONS))
    values = listed(spec)
    ordered = all(map(is_number, values))
    return Table(sorted(values) if ordered else values, labels, ordered=ordered)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Put the dimension's name on errors about it."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Dimension {name!r}: {error}") from None
