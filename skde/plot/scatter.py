"""The picture of results against each parameter."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._checks import refusal
from skde.plot import canvas
from skde.plot.scales import Scale
from skde.reporting.parameters import Parameter
from skde.reporting.sources import read_run
from skde.reporting.view import RunView
from skde.results.trials import FAILURES, WITHDRAWN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 30
_CROWD = 2000  # more points than this are drawn small, and as a bitmap in a PDF or SVG


def parameters(
    run: Any, names: Any = None, *, objective: int | str = 0, ax: Any = None
) -> np.ndarray:
    """Draw each trial's value against each parameter, on that parameter's own scale.

    Colour shows the order of the trials, and a star the best. Failed trials are marks along the
    worse edge; infeasible, raced-out, low-fidelity and uncounted ones are hollow. A conditional
    parameter shows the trials in which it was active.

    Parameters
    ----------
    run : DESearchCV, Optimizer or path
        A fitted search, a fitted optimizer, or a journal.
    names : list, optional
        The parameters to draw; in a box, indices. By default those that are searched, up to 30.
    objective : int or str
        Which one, if there are several.
    ax : matplotlib.axes.Axes, or an array or list of them, optional
        Where to draw: at least one for each parameter. By default a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each parameter.

    Examples
    --------
    >>> import skde
    >>> space = {"rate": skde.Real(1e-4, 1, log=True), "depth": skde.Integer(1, 9)}
    >>> run = skde.minimize(lambda p: p["rate"] * p["depth"], space, max_evals=8)
    >>> {ax.get_xlabel(): ax.get_xscale() for ax in skde.plot.parameters(run, ["rate", "depth"])}
    {'rate': 'log', 'depth': 'linear'}
    """
    canvas.pyplot()
    found = read_run(run)
    if not len(found.order):
        raise ValueError(f"{found.name} has no result to draw: no trial has finished.")
    j, by_name = found.objective(objective), {each.name: each for each in found.parameters}
    searched = [name for name, each in by_name.items() if each.is_searched or names is not None]
    chosen = _chosen(names, searched or list(by_name))
    axes = _new_axes(len(chosen)) if ax is None else _given_axes(ax, len(chosen))
    marks: dict[str, Any] = {}
    for panel, name in zip(axes, chosen, strict=True):
        marks |= _draw(panel, found, by_name[name], j)
        if ax is not None or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(found.quantities[j], **canvas.PLAIN)
    if ax is None:
        _explain(axes, marks, len(found.order))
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


def _draw(ax: Axes, run: RunView, parameter: Parameter, objective: int) -> dict[str, Any]:
    """Draw one panel, and return its kinds of marks."""
    finished = run.order[np.argsort(run.table["id"][run.order], kind="stable")]
    finished = finished[~run.having(WITHDRAWN)[finished]]
    order = np.flatnonzero(parameter.active[finished])
    rows, values = finished[order], run.values[:, objective]
    settings = parameter.values(rows)
    scale = Scale(parameter.descriptions, settings)
    x, y, states = scale.place(settings), values[rows], run.states[rows]
    scored = ~run.having(*FAILURES)[finished]
    canvas.scale_values(ax, values[finished][scored])
    crowded, worse_edge = len(finished) > _CROWD, 0.97 if run.signs[objective] > 0 else 0.03
    marks = {}
    for state in sorted(set(states)):
        own = states == state
        height = np.full(own.sum(), worse_edge) if state in FAILURES else y[own]
        marks[state] = ax.scatter(
            x[own], height, s=4 if crowded else 18, rasterized=crowded,
            label=state.replace("_", " "), **_style(ax, state, order[own], len(finished)),
        )  # fmt: skip
    complete = np.flatnonzero(run.having("complete"))
    if len(complete):
        lowest = complete[np.argmin(values[complete] * run.signs[objective])]
        best = rows == (run.best_rows[0] if len(run.signs) == 1 else lowest)
        star: dict[str, Any] = {"marker": "*", "color": "white", "edgecolors": "black", "zorder": 4}
        marks["best"] = ax.scatter(x[best], y[best], s=130, label="best", **star)
    ax.set_ymargin(0.05 if scored.all() else 0.1)
    scale.apply(ax)
    label = canvas.shorten(parameter.label, 36)
    if len(order) < len(finished):
        label += f"\n(in {len(order)} of {len(finished)} trials)"
    ax.set_xlabel(label, **canvas.PLAIN)
    return marks


def _style(ax: Axes, status: str, order: np.ndarray, n: int) -> dict[str, Any]:
    if status == "complete":
        return {"c": order + 1, "vmin": 0.5, "vmax": n + 0.5, "linewidths": 0, "zorder": 3}
    color = canvas.COLORS.get(status, "black")
    if status in FAILURES:
        return {
            "marker": "x",
            "color": color,
            "linewidths": 1,
            "transform": ax.get_xaxis_transform(),
        }
    return {
        "marker": {"infeasible": "s", "not_counted": "D"}.get(status, "o"),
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
