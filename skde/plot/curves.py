"""Pictures along the evaluations: the best value, and what the algorithm learned."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skde.plot import canvas
from skde.plot.sources import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_RATE = 2  # of F; anything above, such as a population's size, gets a scale of its own


def convergence(*runs: Any, ax: Axes | None = None) -> Axes:
    """Draw the best value so far against the number of evaluations, a line for each run.

    The scale is logarithmic if the values span several decades.

    Parameters
    ----------
    *runs : Optimizer, DESearchCV or path
        Fitted optimizers, fitted searches and journals; or one list of them, or one dict whose
        keys label them.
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
    sources = _labelled(runs)
    curves = [source.best_so_far() for _, source in sources]
    ax = canvas.one_axes(ax)
    for (label, _), (counts, best) in zip(sources, curves, strict=True):
        # The dot shows where a run ended, and is all there is of a run with one result.
        ax.plot(counts, best, drawstyle="steps-post", marker=".", markevery=[-1], label=label)
    canvas.scale_values(ax, np.concatenate([best for _, best in curves]))
    quantities = {source.quantity for _, source in sources}
    ax.set_ylabel(f"best {quantities.pop() if len(quantities) == 1 else 'value'}", **canvas.PLAIN)
    _evaluations(ax)
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_child")]
    corner = "lower right" if sources[0][1].maximize else "upper right"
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
    source = Source(run)
    history = source.history()
    learned = [name for name in history if name not in ("n_evals", "best_value")]
    if not learned:
        raise ValueError(
            f"The history_ of this {source.name} has nothing that was learned, as its algorithm "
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


def _labelled(runs: Any) -> list[tuple[str, Source]]:
    # The result of differential_evolution is a dict too, and is refused as a whole.
    if len(runs) == 1 and isinstance(runs[0], list | tuple | Mapping) and not hasattr(runs[0], "x"):
        runs = runs[0]
    if not runs:
        raise ValueError("convergence needs at least one run, got none.")
    if isinstance(runs, Mapping):
        return [(str(label), Source(run)) for label, run in runs.items()]
    sources = [Source(run) for run in runs]
    return list(zip(canvas.distinct(source.name for source in sources), sources, strict=True))


def _evaluations(ax: Axes) -> None:
    ax.set_xlabel("evaluations")
    if ax.get_xscale() == "linear":
        canvas.count_axis(ax.xaxis)
