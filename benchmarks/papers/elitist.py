"""Hsieh, Wu and Su: the hybrids F16 to F25 of CEC 2005, at 30 dimensions."""

from collections.abc import Sequence

import skde
from benchmarks.papers.cec import solve_cec
from benchmarks.papers.methods import PLAIN_DE, RANDOM_SEARCH, Method, list_jobs
from benchmarks.papers.rule import Published
from benchmarks.papers.tables import comparison
from benchmarks.runner import Job, Record
from skde._typing import IntArray
from skde.core import Offspring, Population

# Table 2, whose f1 to f10 these are. Our copy lacks the deviations of the last five, so they have
# the means of rand/1, best/1, current-to-best/1 and jDE.
PUBLISHED = {
    "F16": Published(182.57, 19.297),
    "F17": Published(256.25, 36.249),
    "F18": Published(816, 0.029137),
    "F19": Published(816.05, 0.074758),
    "F20": Published(816.06, 0.056439),
    "F21": Published(821.98, baselines=(862.60, 1432.8, 865.70, 858.73)),
    "F22": Published(500.01, baselines=(780.90, 1522.7, 500.09, 501.09)),
    "F23": Published(831.94, baselines=(866.36, 1439.2, 871.59, 866.21)),
    "F24": Published(209.25, baselines=(212.75, 1444.6, 210.98, 210.80)),
    "F25": Published(209.04, baselines=(212.36, 1457.7, 210.86, 211.18)),
}


class RandWithRepeats(skde.Optimizer):
    """Rand/1 with F = CR = 0.9, whose three parents are drawn with replacement.

    With distinct parents, so large an F keeps the members apart. A base that is also subtracted
    gives a donor between two members, and those few trials draw the population together.
    """

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        rows = population.rng.integers(population.size, size=(len(targets), 3))
        return population.trials(targets, rows, 0.9, 0.9)


_CLASSIC = {"F": 0.9, "CR": 0.9, "pop_size": 100}
METHODS = {
    "elitist": Method("elitist", {}, 5),
    "rand/1": Method("de", {"strategy": "rand/1/bin", **_CLASSIC}, 5),
    "best/1": Method("de", {"strategy": "best/1/bin", **_CLASSIC}, 5),
    "current-to-best/1": Method("de", {"strategy": "current-to-best/1/bin", **_CLASSIC}, 3),
    "jde": Method("jde", {}, 3),
    "plain DE": PLAIN_DE,
    "random search": RANDOM_SEARCH,
    "F=0.7": Method("elitist", {"F": 0.7}, 3),
    "escape=1": Method("elitist", {"escape": 1}, 5),
    "rand/1 with repeats": Method(RandWithRepeats, {}, 3, ("F16", "F18", "F22", "F24")),
}


def jobs(runs: int | None) -> list[Job]:
    """List the runs."""
    return list_jobs(METHODS, PUBLISHED, runs)


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run. The paper's figures are those of a search that may leave the box."""
    return solve_cec(METHODS[algorithm], function, 30, seed, PUBLISHED[function].zero, None)


def report(records: Sequence[Record]) -> str:
    """Return Table 2."""
    return comparison(records, PUBLISHED, METHODS)
