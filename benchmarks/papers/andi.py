"""Cai and Du: F1 to F14 of CEC 2005 at 30 dimensions, with each way to choose a direction."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from benchmarks.papers.cec import solve_cec
from benchmarks.papers.methods import PLAIN_DE, RANDOM_SEARCH, Method, list_jobs
from benchmarks.papers.rule import Published
from benchmarks.papers.tables import comparison, medians, select
from benchmarks.runner import Job, Record, markdown_table

ZERO = 1e-8  # the competition's, at which a run ends

ADAPTIVE = ("matching", "pursuit", "uniform")
FIXED = ("attraction", "repulsion", "convergence")

# Tables II and IV: the mean and deviation for each of ADAPTIVE, and for each of FIXED.
_ADAPTIVE = {
    "F1": ((0, 0), (0, 0), (0, 0)),
    "F2": ((6.821e-14, 2.313e-14), (6.253e-14, 1.734e-14), (6.253e-14, 1.734e-14)),
    "F3": ((5.766e04, 3.162e04), (5.922e04, 3.473e04), (7.021e04, 4.192e04)),
    "F4": ((6.689e-13, 1.234e-12), (4.824e-12, 2.301e-11), (1.174e-11, 1.809e-11)),
    "F5": ((8.471, 12.13), (7.325, 10.64), (3.571, 5.009)),
    "F6": ((0.9303, 1.715), (0.8351, 1.516), (0.7973, 1.622)),
    "F7": ((4696, 0), (4696, 0), (4696, 9.067e-05)),
    "F8": ((20.93, 0.06024), (20.96, 0.03429), (20.97, 0.04701)),
    "F9": ((26, 7.603), (27.93, 8.074), (27.23, 7.642)),
    "F10": ((32.06, 10.81), (32.88, 9.474), (36.32, 13.74)),
    "F11": ((14.04, 5.631), (12.83, 5.414), (13.22, 5.73)),
    "F12": ((2007, 2694), (1610, 1777), (1894, 3148)),
    "F13": ((2.886, 0.6069), (3.114, 0.7575), (2.899, 0.7084)),
    "F14": ((12.68, 0.4021), (12.7, 0.4971), (12.89, 0.3679)),
}
_FIXED = {
    "F1": ((0.05053, 0.226), (2.084e-14, 2.786e-14), (0, 0)),
    "F2": ((0.7439, 3.243), (1.307e-06, 1.1e-06), (5.874e-14, 1.818e-14)),
    "F3": ((5.833e04, 1.143e05), (2.97e05, 1.5e05), (7.024e04, 3.443e04)),
    "F4": ((1.365e-08, 6.559e-08), (0.01454, 0.02352), (1.078e-10, 1.731e-10)),
    "F5": ((1182, 401.8), (152.3, 131.4), (5.461, 11.04)),
    "F6": ((2.583e04, 1.209e05), (5.728, 15.28), (0.1329, 0.7279)),
    "F7": ((4696, 0), (4745, 15.32), (4707, 8.143)),
    "F8": ((20.96, 0.03092), (20.94, 0.05642), (20.94, 0.05308)),
    "F9": ((31.61, 9.678), (24.97, 8.025), (23.25, 7.416)),
    "F10": ((38.07, 12.18), (34.52, 9.035), (93.98, 69.13)),
    "F11": ((11.97, 4.581), (32.94, 11.96), (35.96, 9.9)),
    "F12": ((1.045e04, 6531), (1304, 2786), (1212, 1801)),
    "F13": ((2.991, 0.6763), (3.902, 3.324), (9.736, 5.635)),
    "F14": ((12.09, 0.4208), (13.38, 0.1642), (13.3, 0.1462)),
}
PUBLISHED = {
    direction: {
        function: Published(*row[column], zero=ZERO, digits=4) for function, row in table.items()
    }
    for directions, table in ((ADAPTIVE, _ADAPTIVE), (FIXED, _FIXED))
    for column, direction in enumerate(directions)
}
# Where they solve F1, the tables give the evaluations that it took.
EVALS_ON_F1 = {
    "matching": 35946,
    "pursuit": 32226,
    "uniform": 37143,
    "convergence": 43566,
    "plain DE": 106386,
}

# Plain DE is also the paper's own baseline, "Ori".
METHODS = {
    "matching": Method("andi", {}, 5),
    **{name: Method("andi", {"direction": name}, 3) for name in (*ADAPTIVE[1:], *FIXED)},
    "origin=target": Method("andi", {"origin": "target"}, 3),
    "plain DE": PLAIN_DE._replace(runs=10),
    "random search": RANDOM_SEARCH,
}


def jobs(runs: int | None) -> list[Job]:
    """List the runs."""
    return list_jobs(METHODS, _ADAPTIVE, runs)


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run. The paper's 4696 on F7 shows that it keeps even that search in its box."""
    return solve_cec(METHODS[algorithm], function, 30, seed, ZERO, "resample")


def report(records: Sequence[Record]) -> str:
    """Return Tables II and IV, and the tests of Tables III and V."""
    header = ["method", "evaluations on F1, paper", "ours", "Wilcoxon p against matching"]
    rows = [
        [label, EVALS_ON_F1.get(label), _evals_on_f1(records, label), _wilcoxon(records, label)]
        for label in METHODS
    ]
    tables = comparison(records, PUBLISHED["matching"], METHODS, own_tables=PUBLISHED)
    return f"{tables}\n\n{markdown_table(header, rows)}"


def _evals_on_f1(records: Sequence[Record], label: str) -> int | None:
    runs = select(records, algorithm=label, function="F1")
    evals = np.median([np.inf if run["error"] else run["n_evals"] for run in runs] or [np.inf])
    return int(evals) if np.isfinite(evals) else None


def _wilcoxon(records: Sequence[Record], label: str) -> float | None:
    """Return the two-sided p-value of the signed-rank test on the pairs of medians."""
    ours, theirs = medians(records, "matching"), medians(records, label)
    gaps = [ours[function] - theirs[function] for function in ours if function in theirs]
    return float(stats.wilcoxon(gaps).pvalue) if any(gaps) else None
