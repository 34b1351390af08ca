"""The picture of the trade-off between objectives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skde._checks import refusal
from skde._typing import FloatArray
from skde.plot import canvas
from skde.reporting.sources import read_run
from skde.reporting.view import RunView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 500


def pareto(run: Any, objectives: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the Pareto front: the feasible results that no other beats in every objective.

    Two objectives are drawn against each other, with the other trials behind the front. With more,
    each point of the front is a line across the objectives, each of which has its best at the top.

    Parameters
    ----------
    run : Optimizer, DESearchCV or path
        A fitted optimizer, a fitted search or a journal, with several objectives.
    objectives : list of int or str, optional
        The two or more to draw. By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import skde
    >>> run = skde.minimize(lambda x: (x[0], 1 - x[0]), [(0, 1)], n_objectives=2, max_evals=9)
    >>> skde.plot.pareto(run).get_xlabel()
    'value_0'
    """
    canvas.pyplot()
    found = read_run(run)
    if len(found.signs) == 1:
        raise ValueError(f"{found.name} has no Pareto front, as its n_objectives is 1.")
    objectives = range(len(found.signs)) if objectives is None else objectives
    if np.ndim(objectives) != 1 or np.size(objectives) < 2:
        raise ValueError(refusal("objectives", objectives, "a list of two or more"))
    chosen = [found.objective(each) for each in objectives]
    if not found.best and (len(chosen) > 2 or not found.having("infeasible").any()):
        raise ValueError(f"{found.name} has no result to draw: no trial is feasible.")
    front = np.reshape([best.values for best in found.best], (-1, len(found.signs)))
    ax = canvas.one_axes(ax)
    (_draw_pair if len(chosen) == 2 else _draw_lines)(ax, found, front[:, chosen], chosen)
    return ax


def _draw_pair(ax: Axes, run: RunView, front: FloatArray, chosen: list[int]) -> None:
    beaten = run.having("complete")
    beaten[run.best_rows] = run.estimates is not None
    hollow = {"marker": "s", "facecolors": "none", "edgecolors": canvas.COLORS["raced_out"]}
    aside = hollow | {"marker": "D", "edgecolors": canvas.COLORS["not_counted"]}
    kinds: list[tuple[str, FloatArray, dict[str, Any]]] = [
        ("infeasible", run.values[run.having("infeasible")][:, chosen], {"s": 10, **hollow}),
        ("not counted", run.values[run.having("not_counted")][:, chosen], {"s": 10, **aside}),
        ("beaten", run.values[beaten][:, chosen], {"s": 8, "color": "0.7"}),
        ("front", front, {"s": 20, "color": "C0"}),
    ]
    marks = [
        ax.scatter(points[:, 0], points[:, 1], label=label, rasterized=len(points) > 2000, **style)
        for label, points, style in kinds
        if len(points)
    ]
    ax.set_xlabel(run.quantities[chosen[0]], **canvas.PLAIN)
    ax.set_ylabel(run.quantities[chosen[1]], **canvas.PLAIN)
    canvas.legend_above(ax, marks, ncols=len(marks))


def _draw_lines(ax: Axes, run: RunView, front: FloatArray, chosen: list[int]) -> None:
    signs = run.signs[chosen]
    best, worst = (front * signs).min(axis=0) * signs, (front * signs).max(axis=0) * signs
    heights = 1 - (front - best) / np.where(best == worst, 1, worst - best)
    colors = canvas.pyplot().get_cmap("viridis")
    for row in heights[:: 1 + len(heights) // _MOST_LINES]:
        ax.plot(row, color=colors(row[0]), linewidth=0.8, alpha=0.7)
    for i in range(len(chosen)):
        ax.axvline(i, 0.08, 0.92, color="black", linewidth=0.8)
        ax.text(i, 1.02, f"{best[i]:.4g}", ha="center", va="bottom", fontsize="small")
        ax.text(i, -0.02, f"{worst[i]:.4g}", ha="center", va="top", fontsize="small")
    ax.set_xticks(range(len(chosen)), [run.quantities[j] for j in chosen], **canvas.PLAIN)
    ax.set_yticks([0, 1], ["worst", "best"])
    ax.set(xlim=(-0.25, len(chosen) - 0.75), ylim=(-0.1, 1.1))
