"""Zhao, Suganthan and Das (2011): SOCO's 19 functions at five dimensions, and Table 6."""

from collections.abc import Sequence

from benchmarks.papers.methods import RANDOM_SEARCH, Method, list_jobs, solve
from benchmarks.papers.rule import Published
from benchmarks.papers.tables import comparison, medians, select
from benchmarks.runner import Job, Record, markdown_table
from benchmarks.suites.soco import NAMES, soco

EVALS_PER_DIM = 5000
ZERO = 1e-14  # the paper counts smaller errors as none
DIMENSIONS = (50, 100, 200, 500, 1000)

# Tables 2 and 3 at each dimension. The functions not listed have 0 throughout.
_MEANS = {
    "F2": (0, 0, 1.341, 12.546, 48.875),
    "F4": (0, 0, 0.080899, 3.8563, 32.145),
    "F8": (4.1349e-09, 0.00030522, 26.753, 301.64, 1462.8),
    "F9": (0.13584, 0.31831, 1.2403, 28.122, 92.524),
    "F11": (5.1919e-05, 0.00020017, 0.00023926, 25.328, 185.16),
    "F13": (4.2352, 33.08, 88.902, 327.84, 655.02),
    "F14": (3.9366e-08, 0.010282, 0.015751, 0.40112, 140.07),
    "F17": (0.47842, 11.719, 35.03, 98.075, 190.45),
    "F18": (0.0093882, 0.047029, 0.33546, 1.1898, 82.054),
}
_DEVIATIONS = {
    "F2": (0, 0, 1.4616, 5.8941, 6.8005),
    "F4": (0, 0, 0.094616, 0.44961, 4.5145),
    "F8": (6.1641e-09, 0.00031615, 8.5501, 45.11, 365.45),
    "F9": (0.11641, 0.023154, 2.1961, 4.5113, 15.116),
    "F11": (7.1961e-06, 0.00021949, 7.0554e-05, 8.5114, 216.74),
    "F13": (4.6191, 5.1641, 14.615, 50.064, 87.559),
    "F14": (6.2614e-09, 0.0061658, 0.017506, 0.45131, 30.847),
    "F17": (0.054941, 5.1648, 5.0456, 25.641, 34.516),
    "F18": (0.0018441, 0.0064165, 0.35964, 0.23564, 12.61),
}
_SOLVED = (0,) * len(DIMENSIONS)
PUBLISHED = {
    n_dims: {
        name: Published(_MEANS.get(name, _SOLVED)[k], _DEVIATIONS.get(name, _SOLVED)[k], zero=ZERO)
        for name in NAMES
    }
    for k, n_dims in enumerate(DIMENSIONS)
}
# Table 4: the mean errors of the reference DE at each dimension, where they are not all 0.
REFERENCE_DE = {
    "F2": (0.329, 4.34, 19.3, 53.3, 84.4),
    "F3": (29, 78.1, 177, 474, 969),
    "F4": (1.51e-13, 4.23e-13, 3.58e-12, 0.00922, 1.32),
    "F6": (1.42e-13, 3.13e-13, 6.54e-13, 1.65e-12, 3.3e-12),
    "F8": (3.54, 347, 5330, 61100, 246000),
    "F9": (273, 506, 1010, 2520, 5130),
    "F11": (5.6e-05, 0.000129, 0.000259, 0.000671, 0.00135),
    "F12": (5.27e-13, 6.18e-11, 9.36e-10, 6.98e-09, 1.7e-08),
    "F13": (24.4, 61.7, 136, 358, 729),
    "F14": (2.58e-08, 1.3e-07, 2.71e-07, 9.01e-07, 0.995),
    "F16": (1.51e-09, 3.53e-09, 7.26e-09, 2.05e-08, 4.19e-08),
    "F17": (0.683, 12.8, 37, 111, 235),
    "F18": (0.00012, 0.000286, 0.00047, 0.00122, 0.00237),
}
# Table 6: the mean errors at 1000 dimensions with the line search off.
WITHOUT_LINE_SEARCH = {"F3": 1.24e10, "F9": 3.51e3, "F13": 3.15e9, "F19": 62.7}

_NO_ADDITIONS = {"exp_CR": None, "wide_steps": False, "extrapolate": False}
# Plain DE is here the paper's reference DE, whose exponential crossover suits this suite.
METHODS = {
    "sade-mmts": Method("sade-mmts", {}, 5),
    "plain DE": Method("de", {"strategy": "rand/1/exp", "F": 0.5, "CR": 0.9, "pop_size": 60}, 3),
    "random search": RANDOM_SEARCH,
    "no additions": Method("sade-mmts", _NO_ADDITIONS, 5),
    "as printed": Method("sade-mmts", {**_NO_ADDITIONS, "shrink_on": "success"}, 1, NAMES[:4]),
    "no line search": Method(
        "sade-mmts", {"exp_CR": None, "line_search": False}, 3, tuple(WITHOUT_LINE_SEARCH)
    ),
}
# The runs that are made by default, by dimension. A run at 1000 dimensions takes about a minute.
_RUNS = {
    50: {"sade-mmts": 3, "plain DE": 3, "random search": 1, "no additions": 5, "as printed": 1},
    100: {"sade-mmts": 1, "plain DE": 1, "random search": 1},
    200: {"sade-mmts": 1, "plain DE": 3, "no additions": 5},
    500: {"sade-mmts": 1},
    1000: {"sade-mmts": 1, "no additions": 3, "no line search": 3},
}


def jobs(runs: int | None) -> list[Job]:
    """List the default runs, or `runs` of every method at every dimension."""
    found = []
    for n_dims, counts in _RUNS.items():
        in_docs = {label: METHODS[label]._replace(runs=n) for label, n in counts.items()}
        found += list_jobs(METHODS if runs else in_docs, NAMES, runs, n_dims=n_dims)
    return found


def run(algorithm: str, function: str, n_dims: int, seed: int) -> Record:
    """Do one run."""
    return solve(METHODS[algorithm], soco(function, n_dims), EVALS_PER_DIM * n_dims, seed, ZERO)


def report(records: Sequence[Record]) -> str:
    """Return the tables of each dimension, with the paper's own DE as a control, and Table 6."""
    parts = []
    for column, n_dims in enumerate(DIMENSIONS):
        if not (found := select(records, n_dims=n_dims)):
            continue
        labels = [label for label in METHODS if select(found, algorithm=label)]
        for name in NAMES:
            error = REFERENCE_DE.get(name, _SOLVED)[column]
            found.append({"algorithm": "the paper's DE", "function": name, "error": error})
        tables = comparison(found, PUBLISHED[n_dims], [*labels, "the paper's DE"])
        parts += [f"### {n_dims} dimensions", tables]
    return "\n\n".join([*parts, "### With and without the line search", _table_6(records)])


def _table_6(records: Sequence[Record]) -> str:
    largest = select(records, n_dims=1000)
    off, on = medians(largest, "no line search"), medians(largest, "sade-mmts")
    rows = [
        [name, without, off.get(name), PUBLISHED[1000][name].mean, on.get(name)]
        for name, without in WITHOUT_LINE_SEARCH.items()
    ]
    header = ["function", "paper, without", "ours, without", "paper, with", "ours, with"]
    return markdown_table(header, rows)
