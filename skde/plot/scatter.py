"""The picture of results against each parameter."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._checks import refusal
from skde.plot import canvas
from skde.plot.scales import Scale, dimensions
from skde.plot.sources import Source, Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 30
_CROWD = 2000  # more points than this are drawn small, and as a bitmap in a PDF or SVG


def parameters(run: Any, names: Any = None, *, ax: Any = None) -> np.ndarray:
    """Draw each trial's value against each parameter, on that parameter's own scale.

    Colour shows the order of the trials, and a star the best. Failed trials are marks along the
    worse edge; infeasible and raced-out ones are hollow. A conditional parameter shows the trials
    in which it was active.

    Parameters
    ----------
    run : DESearchCV, Optimizer or path
        A fitted search, a fitted optimizer that has a journal, or a journal.
    names : list, optional
        The parameters to draw; in a box, indices. By default all, up to 30.
    ax : matplotlib.axes.Axes, or an array or list of them, optional
        Where to draw: at least one for each parameter. By default a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each parameter.

    Examples
    --------
    >>> import skde, tempfile
    >>> space = {"rate": skde.Real(1e-4, 1, log=True), "depth": skde.Integer(1, 9)}
    >>> path = tempfile.mkdtemp() + "/run.jsonl"
    >>> _ = skde.minimize(lambda p: p["rate"] * p["depth"], space, max_evals=8, journal=path)
    >>> {ax.get_xlabel(): ax.get_xscale() for ax in skde.plot.parameters(path, ["rate", "depth"])}
    {'rate': 'log', 'depth': 'linear'}
    """
    canvas.pyplot()
    source = Source(run)
    trials = source.trials()
    described = dimensions(trials.space)
    chosen = _chosen(names, list(described))
    axes = _new_axes(len(chosen)) if ax is None else _given_axes(ax, len(chosen))
    marks: dict[str, Any] = {}
    for panel, name in zip(axes, chosen, strict=True):
        marks |= _draw(panel, trials, name, described[name], source.maximize)
        if ax is not None or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(source.quantity, **canvas.PLAIN)
    if ax is None:
        _explain(axes, marks, len(trials.values))
    return axes


def _chosen(names: Any, known: list[Any]) -> list[Any]:
    if not known:
        raise ValueError("The space has no parameter to draw.")
    if names is None and len(known) > _MAX_PANELS:
        message = f"Only the first {_MAX_PANELS} of {len(known)} parameters are drawn: see names=."
        warnings.warn(message, stacklevel=3)
        return known[:_MAX_PANELS]
    return canvas.choose(names, known)


def _new_axes(n: int) -> np.ndarray:
    n_columns = n if n <= 3 else math.ceil(math.sqrt(n))
    n_rows = math.ceil(n / n_columns)
    size = (max(2.8 * n_columns + 1.4, 5.0), 2.6 * n_rows + 0.7)
    options = {"sharey": True, "squeeze": False, "layout": "constrained"}
    axes = canvas.pyplot().subplots(n_rows, n_columns, figsize=size, **options)[1].ravel()
    for unused in axes[n:]:
        unused.remove()
    return axes[:n]


def _given_axes(ax: Any, n: int) -> np.ndarray:
    axes = np.array(ax, object).ravel()
    if not all(isinstance(item, canvas.pyplot().Axes) for item in axes):
        raise TypeError(refusal("ax", ax, "None, a matplotlib Axes, or an array or list of them"))
    if len(axes) < n:
        raise ValueError(
            f"ax must hold an Axes for each of the {n} parameters, got {len(axes)}. "
            "names= chooses fewer parameters."
        )
    return axes[:n]


def _draw(ax: Axes, trials: Trials, name: Any, described: Any, maximize: bool) -> dict[str, Any]:
    """Draw one panel, and return its kinds of marks."""
    box = trials.space["kind"] == "box"
    order = np.flatnonzero([box or name in params for params in trials.params])
    settings = [trials.params[i][name] for i in order]
    scale = Scale(described, settings)
    x, y, statuses = scale.place(settings), trials.values[order], trials.statuses[order]
    scored = ~np.isin(trials.statuses, ("failed", "timeout"))
    canvas.scale_values(ax, trials.values[scored])
    crowded = len(trials.values) > _CROWD
    marks = {}
    for status in map(str, np.unique(statuses)):
        rows = statuses == status
        style = _style(ax, status, order[rows], len(trials.values))
        height = (
            y[rows] if scored[order[rows]].all() else np.full(rows.sum(), 0.97 - 0.94 * maximize)
        )
        marks[status] = ax.scatter(
            x[rows], height, s=4 if crowded else 18, rasterized=crowded,
            label=status.replace("_", " "), **style,
        )  # fmt: skip
    complete = np.flatnonzero(trials.statuses == "complete")
    if len(complete):
        best = order == complete[np.argmax(trials.values[complete] * (1 if maximize else -1))]
        star: dict[str, Any] = {"marker": "*", "color": "white", "edgecolors": "black", "zorder": 4}
        marks["best"] = ax.scatter(x[best], y[best], s=130, label="best", **star)
    ax.set_ymargin(0.05 if scored.all() else 0.1)
    scale.apply(ax)
    label = f"x[{name}]" if box else canvas.shorten(name, 36)
    if len(order) < len(trials.values):
        label += f"\n(in {len(order)} of {len(trials.values)} trials)"
    ax.set_xlabel(label, **canvas.PLAIN)
    return marks


def _style(ax: Axes, status: str, order: np.ndarray, n: int) -> dict[str, Any]:
    if status == "complete":
        return {"c": order + 1, "vmin": 0.5, "vmax": n + 0.5, "linewidths": 0, "zorder": 3}
    color = canvas.COLORS.get(status, "black")
    if status in ("failed", "timeout"):
        return {
            "marker": "x",
            "color": color,
            "linewidths": 1,
            "transform": ax.get_xaxis_transform(),
        }
    return {
        "marker": "o" if status == "raced_out" else "s",
        "facecolors": "none",
        "edgecolors": color,
    }


def _explain(axes: np.ndarray, marks: dict[str, Any], n: int) -> None:
    """Give a figure of our own a colour bar and a legend."""
    figure = axes[0].figure
    if (dots := marks.pop("complete", None)) is None:
        axes[0].set_yticks([] if marks.keys() <= {"failed", "timeout"} else axes[0].get_yticks())
    elif n > 1:
        n_rows = axes[0].get_gridspec().nrows
        bar = figure.colorbar(dots, ax=list(axes), label="trial", aspect=20 * n_rows, pad=0.015)
        canvas.count_axis(bar.ax.yaxis)
    handles = list(marks.values())
    canvas.legend(figure, handles, loc="outside upper right", ncols=len(handles), frameon=False)
