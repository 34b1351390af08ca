"""Mean ranks and paired tests, from errors by algorithm, function and seed. Ours comes first."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from benchmarks.runner import markdown_table
from skde._typing import FloatArray


def mean_errors(errors: FloatArray) -> FloatArray:
    """Average over seeds, to four digits: runs that end in one local minimum are to tie."""
    return np.vectorize(lambda value: float(f"{value:.4g}"))(errors.mean(axis=-1))


def mean_ranks(errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each algorithm's mean rank, and its standard error over the functions."""
    ranks = stats.rankdata(mean_errors(errors), axis=0)
    return ranks.mean(axis=1), stats.sem(ranks, axis=1)


def rank_table(names: Sequence[str], results: Mapping[str, FloatArray]) -> str:
    """Tabulate the mean ranks, a setting to a row, with the best in bold."""
    rows = []
    for setting, errors in results.items():
        means, spreads = mean_ranks(errors)
        cells = [f"{mean:.2f} ± {spread:.2f}" for mean, spread in zip(means, spreads, strict=True)]
        cells = [f"**{c}**" if m == means.min() else c for c, m in zip(cells, means, strict=True)]
        rows.append([setting, errors.shape[2], *cells])
    return markdown_table(["setting", "seeds", *names], rows)


def wins_and_losses(ours: FloatArray, theirs: FloatArray) -> str:
    """Count the functions on which our mean error is lower, and higher."""
    difference = mean_errors(ours) - mean_errors(theirs)
    return f"{np.sum(difference < 0)}:{np.sum(difference > 0)}"


def duel(ours: FloatArray, theirs: FloatArray) -> str:
    """Add the p-value of "ours is worse": a signed-rank test of the functions' log error ratios."""
    ratios = np.log(mean_errors(ours) + 1e-8) - np.log(mean_errors(theirs) + 1e-8)
    p = stats.wilcoxon(ratios[ratios != 0], alternative="greater").pvalue if ratios.any() else 1.0
    return f"{wins_and_losses(ours, theirs)}, p = {p:.2g}"


def duel_table(
    names: Sequence[str], functions: Sequence[int], results: Mapping[str, FloatArray]
) -> str:
    """Tabulate wins and losses against each peer, and where the best peer has half our error."""
    rows = []
    for setting, errors in results.items():
        means = mean_errors(errors)
        halved = np.flatnonzero(means[1:].min(axis=0) < means[0] / 2).tolist()
        better = ", ".join(f"F{functions[k]} ({names[int(means[:, k].argmin())]})" for k in halved)
        rows.append([setting, *(wins_and_losses(errors[0], peer) for peer in errors[1:]), better])
    return markdown_table(["setting", *names[1:], "a peer has under half the error on"], rows)


def plot(names: Sequence[str], results: Mapping[str, FloatArray], path: str) -> None:
    """Draw the mean ranks with their standard errors, a panel to a setting."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.4), layout="constrained")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (setting, errors) in zip(panels, results.items(), strict=True):
        means, spreads = mean_ranks(errors)
        axes.barh(names, means, xerr=spreads, color=["C0"] + ["0.75"] * (len(names) - 1))
        axes.set_title(setting, size="medium")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.supxlabel("mean rank (lower is better)", size="medium")
    figure.savefig(path, dpi=90)
