"""The picture of what each worker did, and when."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from skde.plot import canvas
from skde.reporting.activity import time_unit
from skde.reporting.sources import read_run
from skde.reporting.view import Call

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LABELS = 32
# Two shades take turns, so that calls without a pause between them can be told apart.
_SHADES = {"complete": ("#1f77b4", "#79add2"), "raced_out": ("0.55", "0.75")}


def timeline(run: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each worker, with a bar for each evaluation, or each fold of a search.

    Colour shows how it ended. A row's label gives the share of the time that the worker was busy.

    Parameters
    ----------
    run : Optimizer, DESearchCV or path
        A fitted optimizer, a fitted search that has a journal, or a journal.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import skde
    >>> run = skde.minimize(sum, [(0, 1)], max_evals=8)
    >>> len(skde.plot.timeline(run).get_yticks())
    1
    """
    canvas.pyplot()
    from matplotlib.patches import Patch

    if not (calls := (found := read_run(run)).calls):
        raise ValueError(
            f"{found.name} has no workers or times. fit and minimize record them, and a search "
            "does if it has journal='run.jsonl'. A loop of your own with ask and tell does not."
        )
    rows: dict[str, list[Call]] = {}
    for call in calls:
        rows.setdefault(call.worker, []).append(call)
    start = calls[0].started
    span = max(call.finished for call in calls) - start
    unit, seconds = time_unit(span)

    ax = canvas.one_axes(ax, height=1.4 + 0.25 * min(len(rows), _MAX_LABELS))
    labels = []
    for y, (worker, row) in enumerate(rows.items()):
        bars = [((s.started - start) / seconds, (s.finished - s.started) / seconds) for s in row]
        colors = [_color(call.status, i) for i, call in enumerate(row)]
        # The outline keeps a call visible however short it was.
        ax.broken_barh(bars, (y - 0.4, 0.8), facecolors=colors, edgecolors=colors, linewidth=0.3)
        busy = sum(call.finished - call.started for call in row) / (span or 1.0)
        labels.append(f"{canvas.shorten(worker, 28)} ({busy:.0%})")
    step = 1 + (len(rows) - 1) // _MAX_LABELS
    ax.set_yticks(range(0, len(rows), step), labels[::step], fontsize="small", **canvas.PLAIN)
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=f"{unit} since the start", ylabel="worker (busy)")
    statuses = sorted({call.status for call in calls})
    handles = [Patch(color=_color(status), label=status.replace("_", " ")) for status in statuses]
    canvas.legend_above(ax, handles, ncols=len(handles))
    return ax


def _color(status: str, turn: int = 0) -> str:
    return _SHADES[status][turn % 2] if status in _SHADES else canvas.COLORS.get(status, "black")
