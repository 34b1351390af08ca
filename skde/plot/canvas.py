"""What the pictures share: their axes, plain text, and the scale of the values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For the user's names and choices, in which "$" or "_" must not start a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
COLORS = {"failed": "tab:red", "timeout": "tab:orange", "infeasible": "0.3"}
COLORS |= {"raced_out": "0.55", "low_fidelity": "0.55", "not_counted": "tab:brown"}
_WIDE = 100  # values that differ by this factor get a logarithmic scale


def pyplot() -> Any:
    """Return `matplotlib.pyplot`, or say how to get it."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        message = "skde.plot needs the package matplotlib: pip install matplotlib"
        raise ImportError(message) from error
    return matplotlib.pyplot


def one_axes(ax: Any, height: float = 4.0) -> Axes:
    """Return the user's axes, or those of a new figure."""
    plt = pyplot()
    if ax is None:
        return plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    if not isinstance(ax, plt.Axes):
        raise TypeError(refusal("ax", ax, "a matplotlib Axes, or None"))
    return ax


def choose(names: Any, known: Sequence[Any]) -> list[Any]:
    """Return one name or several as a list, or all that are `known` for None."""
    if names is None:
        return list(known)
    chosen = list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    if not chosen or any(name not in known for name in chosen):
        shown = ", ".join(map(repr, known[:30])) + (", ..." if len(known) > 30 else "")
        raise ValueError(refusal("names", names, f"one or more of {shown}"))
    return chosen


def shorten(text: str, width: int) -> str:
    """Put `text` on one line, and cut out its middle if it is longer than `width`."""
    text = " ".join(text.splitlines())
    tail = width // 3
    return text if len(text) <= width else f"{text[: width - tail - 1]}…{text[-tail:]}"


def distinct(labels: Iterable[str]) -> list[str]:
    """Number the labels that occur more than once."""
    labels = list(labels)
    return [
        label if labels.count(label) == 1 else f"{label} #{labels[: i + 1].count(label)}"
        for i, label in enumerate(labels)
    ]


def legend(owner: Any, handles: Sequence[Any], **options: Any) -> None:
    """Give axes or a figure a legend of the handles' labels, as plain text."""
    # matplotlib would drop a label that begins with an underscore.
    box = owner.legend(handles, ["-"] * len(handles), fontsize="small", **options)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **PLAIN)


def legend_above(ax: Axes, handles: Sequence[Any], ncols: int) -> None:
    """Put a legend over axes that have no free corner."""
    legend(ax, handles, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, ncols=ncols)


def count_axis(axis: Any) -> None:
    """Put ticks on whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def scale_values(ax: Axes, values: FloatArray) -> None:
    """Make the vertical scale logarithmic where a linear one would flatten most values."""
    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not len(sizes) or (ax.get_yscale() != "linear" and values.min() > 0):
        return
    # Values of both signs pass through 0, where a tiny one says nothing of their scale.
    small = float(np.median(sizes) if values.min() < 0 < values.max() else sizes.min())
    if sizes.max() / _WIDE <= small:
        return
    if values.min() > 0:
        ax.set_yscale("log")
        return
    small = max(small, sizes.max() * 1e-200, 1e-280)  # past these, matplotlib overflows
    threshold = 10.0 ** math.ceil(math.log10(small))
    decades = math.log10(sizes.max() / threshold)
    ax.set_yscale("symlog", linthresh=threshold, linscale=max(1.0, decades / 7))
    ax.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
