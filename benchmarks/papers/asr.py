"""Hsieh, Chiu and Yen (2014): all 25 functions of CEC 2005, at 50 dimensions."""

from collections.abc import Sequence

from benchmarks.papers.cec import solve_cec
from benchmarks.papers.methods import PLAIN_DE, RANDOM_SEARCH, Method, list_jobs
from benchmarks.papers.rule import Published
from benchmarks.papers.tables import comparison
from benchmarks.runner import Job, Record

ZERO = 1e-12  # the paper counts smaller errors as none

# Table 2: the mean and the standard deviation.
_TABLE = {
    "F1": (0, 0),
    "F2": (4.4862e-10, 6.9845e-10),
    "F3": (1.8787e05, 1.21e05),
    "F4": (8726, 4492.7),
    "F5": (1988.7, 464.88),
    "F6": (3.4166, 5.0378),
    "F7": (0.0056102, 0.01),
    "F8": (20.173, 0.27679),
    "F9": (21.838, 8.2991),
    "F10": (78.88, 17.897),
    "F11": (30.107, 5.7684),
    "F12": (7680, 8904),
    "F13": (4.2014, 0.92838),
    "F14": (21.715, 0.79225),
    "F15": (275.79, 91.441),
    "F16": (70.344, 69.722),
    "F17": (107.29, 100.58),
    "F18": (859.57, 43.799),
    "F19": (838.12, 1.0016),
    "F20": (847.38, 30.807),
    "F21": (609.16, 115.98),
    "F22": (500.08, 0.081383),
    "F23": (639.11, 98.057),
    "F24": (365.58, 348.86),
    "F25": (486.22, 427.24),
}
PUBLISHED = {name: Published(*row, zero=ZERO) for name, row in _TABLE.items()}

# Each baseline has its own paper's population: 50 for SaDE, 500 for DEGL, and 100 for the rest.
METHODS = {
    "asr": Method("asr", {}, 5),
    "jade": Method("jade", {}, 5),
    "jde": Method("jde", {}, 5),
    "sade": Method("sade", {}, 1),
    "degl": Method("degl", {}, 1),
    "mde-pbx": Method("mde-pbx", {}, 5),
    "plain DE": PLAIN_DE._replace(runs=1),
    "random search": RANDOM_SEARCH,
    "F_mean=power": Method("asr", {"F_mean": "power"}, 3, ("F5", "F6", "F9", "F11")),
    "CR_mean=lehmer": Method("asr", {"CR_mean": "lehmer"}, 5, ("F6", "F11")),
}


def jobs(runs: int | None) -> list[Job]:
    """List the runs."""
    return list_jobs(METHODS, PUBLISHED, runs)


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run. The paper's figures are those of a search that may leave the box."""
    return solve_cec(METHODS[algorithm], function, 50, seed, ZERO, None)


def report(records: Sequence[Record]) -> str:
    """Return Table 2."""
    return comparison(records, PUBLISHED, METHODS)
