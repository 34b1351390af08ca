"""The picture of which parameters matter."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from skde.plot import canvas
from skde.reporting import importance as effects
from skde.reporting.sources import read_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 30


def importance(run: Any, *, objective: int | str = 0, ax: Axes | None = None) -> Axes:
    """Draw each parameter's share in how the values differ, the 30 largest first.

    A forest is fitted to the trials. A parameter's effect is how much the prediction changes with
    it, interactions included. It warns if the forest predicts badly.

    Parameters
    ----------
    run : Optimizer, DESearchCV or path
        A fitted optimizer, a fitted search or a journal, with at least 15 results.
    objective : int or str
        Which one, if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import skde
    >>> run = skde.JADE([(0, 1)] * 3, max_evals=50).fit(lambda x: x[0] + 9 * x[2])
    >>> skde.plot.importance(run).get_yticklabels()[0].get_text()
    'x[2]'
    """
    canvas.pyplot()
    found = read_run(run)
    j = found.objective(objective)
    shares, explained = effects.importance(found, j)
    if explained < effects.RELIABLE:
        message = f"The shares are a guess: the forest explains {max(explained, 0):.0%} of the"
        warnings.warn(f"{message} variance in trials that it has not seen.", stacklevel=2)
    names = list(shares)[:_MOST_BARS]
    ax = canvas.one_axes(ax, height=1.2 + 0.28 * len(names))
    bars = ax.barh(range(len(names)), [shares[name] for name in names])
    ax.bar_label(bars, fmt="{:.0%}", padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [canvas.shorten(name, 36) for name in names], **canvas.PLAIN)
    ax.set(ylim=(len(names) - 0.4, -0.6), xlim=(0, 1.12 * shares[names[0]] or 1))
    ax.xaxis.set_major_formatter("{x:.0%}")
    ax.set_xlabel(f"share of the effect on {found.quantities[j]}", **canvas.PLAIN)
    return ax
