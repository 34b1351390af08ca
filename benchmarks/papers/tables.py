"""Our results beside a paper's, and the rule for calling a function reproduced."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.runner import Record, markdown_table

SOLVED = 1e-8


class Published(NamedTuple):
    """A paper's error on one function: the mean and, if it gives one, the standard deviation."""

    mean: float
    std: float = 0.0


def is_reproduced(median: float, paper: Published) -> bool:
    """Say whether our `median` error is at most twice the paper's, near it, or solved like it."""
    return (
        median <= 2 * paper.mean
        or abs(median - paper.mean) <= 2 * paper.std
        or max(median, paper.mean) < SOLVED
    )


def select(records: Iterable[Record], **where: Any) -> list[Record]:
    """Keep the records that have all the given items."""
    return [r for r in records if all(r.get(key) == value for key, value in where.items())]


def errors(records: Iterable[Record], **where: Any) -> list[float]:
    """List the final errors of the runs that match."""
    return [record["error"] for record in select(records, **where)]


def median_error(records: Iterable[Record], **where: Any) -> float | None:
    """Return the median error of the runs that match, or None if there are none."""
    found = errors(records, **where)
    return float(np.median(found)) if found else None


def results_table(
    records: Sequence[Record],
    published: Mapping[str, Published],
    algorithm: str,
    baselines: Sequence[str] = (),
) -> str:
    """Tabulate `algorithm` beside its paper, with our medians for the `baselines`.

    Records need ``algorithm``, ``function`` and ``error``. A function not yet run counts as not
    reproduced.
    """
    rows, missed = [], []
    for function, paper in published.items():
        ours = errors(records, algorithm=algorithm, function=function)
        median = float(np.median(ours)) if ours else None
        reproduced = median is not None and is_reproduced(median, paper)
        if not reproduced:
            missed.append(function)
        others = [median_error(records, algorithm=name, function=function) for name in baselines]
        mean = float(np.mean(ours)) if ours else None
        row = [function, float(paper.mean), mean, median, "yes" if reproduced else "**no**"]
        rows.append(row + others)
    header = ["function", "paper's mean", "our mean", "our median", "reproduced", *baselines]
    count = len(published) - len(missed)
    summary = f"Reproduced: {count} of {len(published)} ({count / len(published):.0%})."
    if missed:
        summary += f" Not reproduced: {', '.join(missed)}."
    return f"{markdown_table(header, rows)}\n\n{summary}"


def head_to_head(records: Sequence[Record], algorithm: str, rival: str) -> str:
    """Count the functions on which `algorithm`'s median error beats, ties or loses to `rival`'s.

    Medians tie when both count as solved, or when they are within 1% of each other.
    """
    outcomes: dict[str, list[str]] = {"better": [], "level": [], "worse": []}
    for function in dict.fromkeys(record["function"] for record in records):
        ours = median_error(records, algorithm=algorithm, function=function)
        theirs = median_error(records, algorithm=rival, function=function)
        if ours is None or theirs is None:
            continue
        level = max(ours, theirs) < SOLVED or abs(ours - theirs) <= 0.01 * max(ours, theirs)
        outcomes["level" if level else "better" if ours < theirs else "worse"].append(function)
    counts = ", ".join(f"{outcome} on {len(names)}" for outcome, names in outcomes.items())
    losses = f" ({', '.join(outcomes['worse'])})" if outcomes["worse"] else ""
    return f"{algorithm} against {rival}: {counts}{losses}."
