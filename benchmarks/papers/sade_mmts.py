"""Zhao, Suganthan and Das (2011): SOCO's 19 functions, and Table 6."""

from collections.abc import Sequence
from typing import Any

import skde
from benchmarks.papers.tables import Published, head_to_head, median_error, results_table, select
from benchmarks.runner import Job, Record, markdown_table
from benchmarks.suites.soco import NAMES, soco

RUNS = 5
LARGEST_RUNS = 3  # at 1000 dimensions
EVALS_PER_DIM = 5000
FLOOR = 1e-14  # the paper prints smaller errors as zero, so a run may stop there

# Tables 2 and 3, by dimension. The functions not listed have 0 for both mean and deviation.
_NONZERO = {
    50: {
        "F8": Published(4.1349e-09, 6.1641e-09),
        "F9": Published(0.13584, 0.11641),
        "F11": Published(5.1919e-05, 7.1961e-06),
        "F13": Published(4.2352, 4.6191),
        "F14": Published(3.9366e-08, 6.2614e-09),
        "F17": Published(0.47842, 0.054941),
        "F18": Published(0.0093882, 0.0018441),
    },
    200: {
        "F2": Published(1.341, 1.4616),
        "F4": Published(0.080899, 0.094616),
        "F8": Published(26.753, 8.5501),
        "F9": Published(1.2403, 2.1961),
        "F11": Published(0.00023926, 7.0554e-05),
        "F13": Published(88.902, 14.615),
        "F14": Published(0.015751, 0.017506),
        "F17": Published(35.03, 5.0456),
        "F18": Published(0.33546, 0.35964),
    },
    1000: {
        "F2": Published(48.875, 6.8005),
        "F4": Published(32.145, 4.5145),
        "F8": Published(1462.8, 365.45),
        "F9": Published(92.524, 15.116),
        "F11": Published(185.16, 216.74),
        "F13": Published(655.02, 87.559),
        "F14": Published(140.07, 30.847),
        "F17": Published(190.45, 34.516),
        "F18": Published(82.054, 12.61),
    },
}
PUBLISHED = {
    n_dims: {name: table.get(name, Published(0.0)) for name in NAMES}
    for n_dims, table in _NONZERO.items()
}
# Table 6: the mean errors at 1000 dimensions with the line search off.
WITHOUT_LINE_SEARCH = {"F3": 1.24e10, "F9": 3.51e3, "F13": 3.15e9, "F19": 62.7}

# Not reproduced at some dimension, so also tried with the other mutation.
OPEN = ("F3", "F8", "F11", "F12", "F16", "F17")

# The registry's name and the settings. The last is the paper's reference DE.
ALGORITHMS: dict[str, tuple[str, dict[str, Any]]] = {
    "sade-mmts": ("sade-mmts", {}),
    "current-to-pbest": ("sade-mmts", {"mutation": "current-to-pbest/1"}),
    "no line search": ("sade-mmts", {"line_search": False}),
    "rand/1/exp": ("de", {"strategy": "rand/1/exp", "F": 0.5, "CR": 0.9, "pop_size": 60}),
}


def jobs(runs: int) -> list[Job]:
    """List the runs. The reference DE does not run at 1000 dimensions."""
    smaller = {"sade-mmts": NAMES, "rand/1/exp": NAMES, "current-to-pbest": OPEN}
    largest = {
        "sade-mmts": NAMES,
        "current-to-pbest": OPEN,
        "no line search": tuple(WITHOUT_LINE_SEARCH),
    }
    plan = [(50, smaller, runs), (200, smaller, runs), (1000, largest, min(runs, LARGEST_RUNS))]
    return [
        {"algorithm": algorithm, "function": function, "n_dims": n_dims, "seed": seed}
        for n_dims, algorithms, n_runs in plan
        for algorithm, functions in algorithms.items()
        for function in functions
        for seed in range(n_runs)
    ]


def run(algorithm: str, function: str, n_dims: int, seed: int) -> Record:
    """Do one run."""
    problem = soco(function, n_dims)
    name, settings = ALGORITHMS[algorithm]
    optimizer = skde.OPTIMIZERS[name](
        problem.bounds,
        max_evals=EVALS_PER_DIM * n_dims,
        target=FLOOR,
        random_state=seed,
        **settings,
    ).fit(problem.function, vectorized=True)
    error = optimizer.best_value_ if optimizer.best_value_ > FLOOR else 0.0
    return {"error": error, "n_evals": optimizer.n_evals_}


def report(records: Sequence[Record]) -> str:
    """Return a table per dimension, and Table 6."""
    parts = []
    for n_dims, published in PUBLISHED.items():
        found = select(records, n_dims=n_dims)
        baselines = ["rand/1/exp", "current-to-pbest"] if n_dims < 1000 else ["current-to-pbest"]
        parts += [
            f"### {n_dims} dimensions",
            results_table(found, published, "sade-mmts", baselines),
        ]
        if n_dims < 1000:
            parts.append(head_to_head(found, "sade-mmts", "rand/1/exp"))
    return "\n\n".join([*parts, "### With and without the line search", _table_6(records)])


def _table_6(records: Sequence[Record]) -> str:
    rows = []
    for function, without in WITHOUT_LINE_SEARCH.items():
        off, on = (
            median_error(records, algorithm=algorithm, function=function, n_dims=1000)
            for algorithm in ("no line search", "sade-mmts")
        )
        rows.append([function, without, off, PUBLISHED[1000][function].mean, on])
    header = ["function", "paper, without", "ours, without", "paper, with", "ours, with"]
    return markdown_table(header, rows)
