"""Warnings for two numbers that were probably meant as the ends of a range."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skde.space.axes import MAX_LEVELS, is_finite
from skde.space.dimensions import Dimension
from skde.space.distributions import is_distribution


def warn_of_pairs(dicts: Sequence[Mapping[str, Any]], lists_too: bool) -> None:
    """Warn of each tuple of two numbers and, with `lists_too`, of each suspect list of two."""
    named = [item for spec in dicts for item in spec.items()]
    # Someone who writes a range elsewhere means a list such as [32, 64] as it stands.
    knows_ranges = lists_too and any(
        isinstance(spec, Dimension | range) or is_distribution(spec) for _, spec in named
    )
    messages = {}
    for name, spec in named:
        is_list = isinstance(spec, list) or (isinstance(spec, np.ndarray) and spec.ndim == 1)
        if not (isinstance(spec, tuple) or (lists_too and is_list)):
            continue
        if len(spec) != 2 or not all(map(is_finite, spec)) or spec[0] == spec[1]:
            continue
        pair = [int(end) if isinstance(end, Integral) else float(end) for end in spec]
        low, high = sorted(pair)
        whole = isinstance(low, int) and isinstance(high, int)
        if is_list and whole and (knows_ranges or high - low == 1):
            continue
        written = f"list {pair}" if is_list else f"tuple {tuple(pair)}"
        ranges = f"Real({low}, {high})"
        if whole and high - low < MAX_LEVELS:
            ranges += f" or Integer({low}, {high})"
        messages[name] = (
            f"Dimension {name!r} is the {written}, which was read as two choices. For all values "
            f"between them write {ranges}; for just the two, Ordinal({[low, high]})."
        )
    for message in messages.values():
        warnings.warn(message, stacklevel=_callers_level())


def _callers_level() -> int:
    """Return the stack level, counted from our caller, of the first frame outside of skde."""
    frame, level = inspect.currentframe(), 0
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] == "skde":
        frame, level = frame.f_back, level + 1
    return level
