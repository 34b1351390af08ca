"""Hsieh, Chiu and Yen (2014): all 25 functions of CEC 2005, at 50 dimensions."""

from collections.abc import Sequence

from benchmarks.papers.cec import Algorithms, all_jobs, comparison, solve
from benchmarks.papers.tables import Published
from benchmarks.runner import Job, Record

RUNS = 5
FLOOR = 1e-12  # the paper counts smaller errors as zero, so a run may stop there

# Table 2.
PUBLISHED = {
    "F1": Published(0, 0),
    "F2": Published(4.4862e-10, 6.9845e-10),
    "F3": Published(1.8787e05, 1.21e05),
    "F4": Published(8726, 4492.7),
    "F5": Published(1988.7, 464.88),
    "F6": Published(3.4166, 5.0378),
    "F7": Published(0.0056102, 0.01),
    "F8": Published(20.173, 0.27679),
    "F9": Published(21.838, 8.2991),
    "F10": Published(78.88, 17.897),
    "F11": Published(30.107, 5.7684),
    "F12": Published(7680, 8904),
    "F13": Published(4.2014, 0.92838),
    "F14": Published(21.715, 0.79225),
    "F15": Published(275.79, 91.441),
    "F16": Published(70.344, 69.722),
    "F17": Published(107.29, 100.58),
    "F18": Published(859.57, 43.799),
    "F19": Published(838.12, 1.0016),
    "F20": Published(847.38, 30.807),
    "F21": Published(609.16, 115.98),
    "F22": Published(500.08, 0.081383),
    "F23": Published(639.11, 98.057),
    "F24": Published(365.58, 348.86),
    "F25": Published(486.22, 427.24),
}

ALGORITHMS: Algorithms = {
    name: (name, {}) for name in ("asr", "jade", "jde", "sade", "degl", "mde-pbx")
}


def jobs(runs: int) -> list[Job]:
    """List the runs."""
    return all_jobs(ALGORITHMS, PUBLISHED, runs)


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run. The paper's figures are those of a search that may leave the box."""
    return solve(ALGORITHMS[algorithm], function, 50, seed, boundary=None, target=FLOOR)


def report(records: Sequence[Record]) -> str:
    """Return Table 2."""
    return comparison(records, PUBLISHED, ALGORITHMS)
