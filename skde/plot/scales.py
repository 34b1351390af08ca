"""A parameter's own scale, from its space's description: numbers, choices, or both."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._typing import FloatArray
from skde.plot import canvas
from skde.space.described import Description

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LISTED = 12  # a longer list of numbers is drawn as a range
_MAX_TICKS = 20
_MODULES = re.compile(r"\b(?:[A-Za-z_]\w*\.)+(?=[A-Za-z_]\w*\()")


class Scale:
    """Places a parameter's values on a horizontal axis.

    Numbers in a range stand at their own value. Choices are evenly spaced: from 0, or to the right
    of the range if one dict gives the name a range and another gives it choices. A 0 that a search
    tried beside a logarithmic range is to its left.
    """

    def __init__(self, descriptions: Sequence[Description], values: Sequence[Any]) -> None:
        ranges = [d for d in descriptions if "choices" not in d]
        listed = [choice for d in descriptions for choice in d.get("choices", ())]
        choices = list(dict.fromkeys(map(_key, [*listed, *values])))
        numbers = [value for kind, value in choices if kind in (int, float)]
        ordinal = all(d["kind"] == "ordinal" for d in descriptions) and len(numbers) == len(choices)
        if ordinal and len(descriptions) > 1:
            choices.sort(key=lambda key: key[1])
        if not ranges and not (ordinal and len(numbers) > _MAX_LISTED):
            numbers = []
        self._log = all(d.get("log") for d in ranges) if ranges else _is_geometric(numbers)
        numbers = [number for number in numbers if number > 0 or not self._log]
        in_range = set(map(_key, numbers))
        choices = [key for key in choices if key not in in_range]
        self._whole = {*map(type, numbers)} <= {int} and all(d["kind"] != "real" for d in ranges)
        ends = [d[end] for d in ranges for end in ("low", "high") if d[end] is not None]
        ends += [quartile for d in ranges for quartile in d.get("quartiles", ())]
        span = numbers + [end for end in ends if end > 0 or not self._log]
        self._span = (float(min(span)), float(max(span))) if span else None
        unlisted = set(choices) - set(map(_key, listed))
        left = [key for key in choices if key in unlisted and span and key[0] in (int, float)]
        choices = [*left, *(key for key in choices if key not in left)]
        self._slots = {key: i - len(left) for i, key in enumerate(choices)}

    def place(self, values: Sequence[Any]) -> FloatArray:
        """Return the positions of values. Equal choices are spread a little, to be told apart."""
        slots = np.array([self._slots.get(_key(value), np.nan) for value in values])
        spread = (np.arange(len(values)) * 0.618034 + 0.5) % 1 * 0.3 - 0.15
        positions = self._beyond(slots + spread)
        for i in np.flatnonzero(np.isnan(slots)).tolist():
            positions[i] = values[i]
        return positions

    def apply(self, ax: Axes) -> None:
        """Set the scale, the limits and the ticks."""
        slots = np.array(list(self._slots.values()), dtype=float)
        ticks = self._beyond(slots).tolist()
        labels = _labels([value for _, value in self._slots])
        if self._span is None:
            ax.set_xlim(-0.5, len(ticks) - 0.5)
        else:
            self._apply_range(ax)
            if not ticks:
                return
            low, high = self._span
            inner = [tick for tick in ax.get_xticks() if low <= tick <= high]
            inner = inner[:: 1 + len(inner) // 4]
            left, right = self._beyond(slots[[0, -1]] + [-0.5, 0.5]).tolist()
            ax.set_xlim(left if slots[0] < 0 else None, right if slots[-1] >= 0 else None)
            ticks, labels = inner + ticks, [f"{tick:g}" for tick in inner] + labels
        step = 1 + (len(ticks) - 1) // _MAX_TICKS
        crowded = len(labels) * (max(map(len, labels)) + 1) > 34
        slant: dict[str, Any] = {}
        if len(ticks) > _MAX_LISTED:
            slant = {"rotation": 90}
        elif crowded:
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(ticks[::step], labels[::step], fontsize="small", **slant, **canvas.PLAIN)
        ax.set_xticks([], minor=True)

    def _apply_range(self, ax: Axes) -> None:
        from matplotlib.ticker import LogLocator, NullFormatter

        assert self._span is not None
        low, high = self._span
        if self._log:
            ax.set_xscale("log")
            if high / low < 50:  # too few powers of ten to read it by
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                ax.xaxis.set_major_formatter("{x:g}")
                ax.xaxis.set_minor_formatter(NullFormatter())
        elif self._whole:
            canvas.count_axis(ax.xaxis)
        ax.update_datalim([(low, 1), (high, 1)], updatey=False)
        ax.autoscale_view(scaley=False)

    def _beyond(self, slots: FloatArray) -> FloatArray:
        if self._span is None:
            return slots
        low, high = np.log(self._span) if self._log else self._span
        step = 0.3 * (high - low or 1.0)
        positions = np.where(slots <= -0.5, low + step * slots, high + step * (slots + 1))
        return np.exp(positions) if self._log else positions


def _key(value: Any) -> tuple[type, Any]:
    """1, 1.0 and True are different choices."""
    return type(value), value


def _is_geometric(numbers: Sequence[float]) -> bool:
    """Whether listed numbers are more evenly spaced on a logarithmic scale."""
    if not numbers or min(numbers) <= 0:
        return False
    points = np.sort(np.array(numbers, float))
    linear, log = np.diff(points), np.diff(np.log(points))
    return bool(log.max() / log.sum() < linear.max() / linear.sum())


def _labels(choices: Sequence[Any]) -> list[str]:
    texts = [f"{c:.4g}" if type(c) is float and c % 1 else str(c) for c in choices]
    if len(set(texts)) < len(texts):
        texts = [repr(choice) for choice in choices]
    return canvas.distinct(canvas.shorten(_MODULES.sub("", text), 24) for text in texts)
