"""Hsieh, Wu and Su: the hybrids F16 to F25 of CEC 2005, at 30 dimensions."""

from collections.abc import Sequence

from benchmarks.papers.cec import Algorithms, all_jobs, comparison, solve
from benchmarks.papers.tables import Published
from benchmarks.runner import Job, Record

RUNS = 5

# Table 2, whose f1 to f10 these are. Our copy lacks the deviations of the last five.
PUBLISHED = {
    "F16": Published(182.57, 19.297),
    "F17": Published(256.25, 36.249),
    "F18": Published(816, 0.029137),
    "F19": Published(816.05, 0.074758),
    "F20": Published(816.06, 0.056439),
    "F21": Published(821.98),
    "F22": Published(500.01),
    "F23": Published(831.94),
    "F24": Published(209.25),
    "F25": Published(209.04),
}

ALGORITHMS: Algorithms = {
    "elitist": ("elitist", {}),
    "escape=1": ("elitist", {"escape": 1}),
    "rand/1": ("de", {"strategy": "rand/1/bin", "F": 0.9, "CR": 0.9}),
    "best/1": ("de", {"strategy": "best/1/bin", "F": 0.9, "CR": 0.9}),
    "current-to-best/1": ("de", {"strategy": "current-to-best/1/bin", "F": 0.9, "CR": 0.9}),
    "jde": ("jde", {}),
}


def jobs(runs: int) -> list[Job]:
    """List the runs."""
    return all_jobs(ALGORITHMS, PUBLISHED, runs)


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run. The paper's figures are those of a search that may leave the box."""
    return solve(ALGORITHMS[algorithm], function, 30, seed, boundary=None)


def report(records: Sequence[Record]) -> str:
    """Return Table 2."""
    return comparison(records, PUBLISHED, ALGORITHMS)
