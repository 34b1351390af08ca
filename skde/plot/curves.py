"""Pictures along the evaluations: the best value, and what the algorithm learned."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skde._typing import FloatArray
from skde.plot import canvas
from skde.reporting.sources import read_run
from skde.reporting.view import RunView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_RATE = 2  # of F; anything above, such as a population's size, gets a scale of its own


def convergence(*runs: Any, objective: int | str = 0, ax: Axes | None = None) -> Axes:
    """Draw the best value so far against the number of evaluations, a line for each run.

    The scale is logarithmic if the values span several decades.

    Parameters
    ----------
    *runs : Optimizer, DESearchCV or path
        Fitted optimizers, fitted searches and journals; or one list of them, or one dict whose
        keys label them.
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
    >>> runs = [skde.minimize(sum, [(0, 1)] * 4, max_evals=500, optimizer=name)
    ...         for name in ("de", "jade")]
    >>> [line.get_label() for line in skde.plot.convergence(*runs).lines]
    ['DifferentialEvolution', 'JADE']
    """
    canvas.pyplot()
    labelled = _labelled(runs)
    curves = [_best_so_far(given, run, objective) for _, given, run in labelled]
    ax = canvas.one_axes(ax)
    for (label, _, _), (counts, best) in zip(labelled, curves, strict=True):
        # The dot shows where a run ended, and is all there is of a run with one result.
        ax.plot(counts, best, drawstyle="steps-post", marker=".", markevery=[-1], label=label)
    canvas.scale_values(ax, np.concatenate([best for _, best in curves]))
    quantities = {run.quantities[run.objective(objective)] for _, _, run in labelled}
    ax.set_ylabel(f"best {quantities.pop() if len(quantities) == 1 else 'value'}", **canvas.PLAIN)
    _evaluations(ax)
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    first = labelled[0][2]
    corner = "lower right" if first.signs[first.objective(objective)] < 0 else "upper right"
    # Looking for a free place is slow on long lines.
    canvas.legend(ax, lines, loc=corner if max(len(c) for c, _ in curves) > 10_000 else "best")
    return ax


def adaptation(run: Any, names: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw what the algorithm learned, such as its mean F and CR, against the evaluations.

    These are the further columns of ``history_``. Those that exceed 2, such as ``pop_size``, get
    a second scale on the right.

    Parameters
    ----------
    run : Optimizer or DESearchCV
        A fitted one. A journal does not hold these numbers.
    names : str or list of str, optional
        The columns to draw. By default all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import skde
    >>> jade = skde.JADE([(0, 1)] * 4, max_evals=1000).fit(sum)
    >>> [line.get_label() for line in skde.plot.adaptation(jade).lines]
    ['mean_F', 'mean_CR']
    """
    canvas.pyplot()
    name = read_run(run).name
    if isinstance(run, str | os.PathLike):
        raise ValueError(
            "A journal holds trials, not what the algorithm learned from them. Pass the fitted "
            "optimizer or search; running it again with this journal evaluates nothing twice."
        )
    history = run.history_
    learned = [name for name in history if name not in ("n_evals", "best_value")]
    if not learned:
        raise ValueError(
            f"The history_ of this {name} has nothing that was learned, as its algorithm "
            "adapts no setting. Among those that do are 'jade', 'lshade' and 'sade'."
        )
    names = canvas.choose(names, learned)
    large = [name for name in names if np.any(np.abs(history[name]) > _LARGEST_RATE)]
    top = ax = canvas.one_axes(ax)
    if 0 < len(large) < len(names):
        top = ax.twinx()
    lines = []
    for i, name in enumerate(names):
        style = "--" if name in large and top is not ax else ("-", ":", "-.")[i // 10 % 3]
        lines += (top if name in large else ax).plot(
            history["n_evals"], history[name], style, color=f"C{i}", drawstyle="steps-post",
            marker=".", markevery=[-1], label=name,
        )  # fmt: skip
    ax.set_ylabel(names[0] if len(names) == 1 else "learned value", **canvas.PLAIN)
    if top is not ax:
        top.set_ylabel(canvas.shorten(", ".join(large), 50), **canvas.PLAIN)
    _evaluations(ax)
    canvas.legend_above(ax, lines, ncols=min(len(lines), 3))
    return ax


def _labelled(runs: Any) -> list[tuple[str, Any, RunView]]:
    # The result of differential_evolution is a dict too, and is refused as a whole.
    if len(runs) == 1 and isinstance(runs[0], list | tuple | Mapping) and not hasattr(runs[0], "x"):
        runs = runs[0]
    if not runs:
        raise ValueError("convergence needs at least one run, got none.")
    if isinstance(runs, Mapping):
        return [(str(label), given, read_run(given)) for label, given in runs.items()]
    read = [read_run(given) for given in runs]
    return list(zip(canvas.distinct(run.name for run in read), runs, read, strict=True))


def _best_so_far(given: Any, run: RunView, objective: Any) -> tuple[np.ndarray, FloatArray]:
    """Prefer `history_`, which reaches back further than the table of a very long run."""
    history = getattr(given, "history_", {})
    counts, best = run.best_so_far(run.objective(objective))
    if "best_value" in history:
        counts, best = history["n_evals"], history["best_value"]
    if not np.isfinite(best).any():
        raise ValueError(f"{run.name} has no result to draw: no evaluation has succeeded.")
    return counts, best


def _evaluations(ax: Axes) -> None:
    ax.set_xlabel("evaluations")
    if ax.get_xscale() == "linear":
        canvas.count_axis(ax.xaxis)
