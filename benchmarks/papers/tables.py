"""Our results beside a paper's, as Markdown. Records need `algorithm`, `function` and `error`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from benchmarks.papers.rule import VERDICTS, Published
from benchmarks.runner import Record, markdown_table

Table: TypeAlias = Mapping[str, Published]  # by function


def select(records: Iterable[Record], **where: Any) -> list[Record]:
    """Keep the records that have all the given items."""
    return [r for r in records if all(r.get(key) == value for key, value in where.items())]


def medians(records: Iterable[Record], algorithm: str) -> dict[str, float]:
    """Return the median error of `algorithm` on each function that it has run on."""
    errors: dict[str, list[float]] = {}
    for record in select(records, algorithm=algorithm):
        errors.setdefault(record["function"], []).append(record["error"])
    return {function: float(np.median(found)) for function, found in errors.items()}


def results_table(records: Sequence[Record], published: Table, labels: Sequence[str]) -> str:
    """Tabulate the paper's band, the verdict on the first of `labels`, and the medians of all."""
    columns = [medians(records, label) for label in labels]
    rows = []
    for function, paper in published.items():
        ours = [column.get(function) for column in columns]
        verdict = None if ours[0] is None else paper.verdict(ours[0])
        cells = [None if error is None else f"{error:.{paper.digits}g}" for error in ours]
        band = "{:g} to {:g}".format(*paper.band())
        rows.append([function, f"{paper.mean:g}", band, verdict, *cells])
    return markdown_table(["function", "paper's mean", "band", "verdict", *labels], rows)


def counts_table(records: Sequence[Record], published: Mapping[str, Table]) -> str:
    """Count the verdicts on each algorithm, held to its table in `published`."""
    rows = []
    for label, table in published.items():
        ours = medians(records, label)
        verdicts = {
            name: paper.verdict(ours[name]) for name, paper in table.items() if name in ours
        }
        counts = [list(verdicts.values()).count(verdict) for verdict in VERDICTS]
        worse = ", ".join(name for name, verdict in verdicts.items() if verdict == "worse")
        rows.append([label, *counts, len(table) - len(verdicts), worse or None])
    return markdown_table(["method", *VERDICTS, "not run", "worse on"], rows)


def head_to_head(records: Sequence[Record], published: Table, algorithm: str, rival: str) -> str:
    """Count the functions on which `algorithm`'s median error beats, ties or loses to `rival`'s.

    Medians tie when both reach the paper's zero, or when they are within 1% of each other.
    """
    outcomes: dict[str, list[str]] = {"better": [], "level": [], "worse": []}
    pair = medians(records, algorithm), medians(records, rival)
    for function, paper in published.items():
        if all(function in found for found in pair):
            ours, theirs = (max(found[function], paper.zero) for found in pair)
            level = abs(ours - theirs) <= 0.01 * max(ours, theirs)
            outcomes["level" if level else "better" if ours < theirs else "worse"].append(function)
    counts = ", ".join(f"{outcome} on {len(names)}" for outcome, names in outcomes.items())
    losses = f" ({', '.join(outcomes['worse'])})" if outcomes["worse"] else ""
    return f"{algorithm} against {rival}: {counts}{losses}."


def comparison(
    records: Sequence[Record],
    published: Table,
    labels: Iterable[str],
    own_tables: Mapping[str, Table] | None = None,
) -> str:
    """Return the medians, the counts, and how the first of `labels` fares against the others.

    Every algorithm is held to `published`, unless `own_tables` has a table for it.
    """
    algorithm, *rivals = labels = list(labels)
    tables = {label: (own_tables or {}).get(label, published) for label in labels}
    duels = (f"- {head_to_head(records, published, algorithm, rival)}" for rival in rivals)
    parts = results_table(records, published, labels), counts_table(records, tables)
    return "\n\n".join([*parts, "\n".join(duels)])
