"""Jiang, Li, Gong and Fan (2015): Table 1 on Yao's functions, and Experiment 2."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import skde
from benchmarks.papers.methods import PLAIN_DE, RANDOM_SEARCH, Method, list_jobs, solve
from benchmarks.papers.rule import Published
from benchmarks.papers.tables import comparison, select
from benchmarks.runner import Job, Record, markdown_table
from benchmarks.suites.yao import NAMES, yao
from skde._typing import IntArray
from skde.core import Generation, Offspring, Parts, Population, Selection
from skde.optimizers.papers.deots import best_first

# Table 1's budgets. The text gives F12 to F21 smaller ones.
BUDGETS = {name: 150_000 if number <= 11 else 200_000 for number, name in enumerate(NAMES, 1)}
BUDGETS["F5"] = 500_000

# Table 1's means, as errors: of DEOTS, SaDE, NSDE and SaNSDE. It has no deviations. On the other
# functions it prints the optimum for all four.
_MEANS = {
    "F1": (1.23e-41, 7.49e-20, 7.76e-16, 3.02e-23),
    "F2": (8.01e-25, 6.22e-11, 4.51e-10, 4.64e-11),
    "F3": (2.04e-39, 1.12e-18, 1.06e-14, 6.62e-22),
    "F4": (1.32e-243, 2.96e-2, 2.54e-2, 1.59e-3),
    "F5": (4.36, 21.0, 12.4, 4.13e-30),
    "F7": (4.78e-3, 7.58e-3, 1.2e-2, 7.21e-3),
    "F8": (-12557.6 - yao("F8").optimum, 0, 0, 0),
    "F9": (3.58, 4e-8, 7.97e-2, 1.84e-5),
    "F10": (5.95e-15, 9.06e-11, 6.72e-9, 2.36e-12),
    "F11": (0, 8.88e-18, 6.72e-9, 0),
    "F12": (1.57e-32, 1.21e-19, 5.63e-17, 5.94e-23),
    "F13": (1.35e-32, 1.75e-19, 5.52e-16, 3.12e-22),
}
# The paper has no zero of its own. From F10 to F13, rounding keeps the usual formulas from going
# below these values. An optimum other than 0 counts as reached within 1e-8.
_ZEROS = {"F10": 5.95e-15, "F11": 1.11e-16, "F12": 1.57e-32, "F13": 1.35e-32}


def _published(name: str) -> Published:
    mean, *baselines = _MEANS.get(name, (0.0,))
    zero = _ZEROS.get(name, 1e-8 if yao(name).optimum else 0.0)
    return Published(mean, baselines=baselines, zero=zero, digits=3)


PUBLISHED = {name: _published(name) for name in NAMES}

POP_SIZE = 100  # for every algorithm
METHODS = {
    "deots": Method("deots", {}, 20),
    "rand/1": Method("de", {"F": (0.0, 1.0), "CR": 0.5}, 5),  # differs in its base alone
    "sade": Method("sade", {}, 5),
    "nsde": Method("nsde", {}, 5),
    "sansde": Method("sansde", {}, 5),
    "plain DE": PLAIN_DE,
    "random search": RANDOM_SEARCH,
    # Other settings, on the functions where ours is worse than the paper's.
    "reflect": Method("deots", {"boundary": "reflect"}, 20, ("F8",)),
    "no bounds": Method("deots", {"boundary": None}, 5, ("F3", "F4")),
    "exponential crossover": Method("deots", {"strategy": "rand/1/exp"}, 5, ("F3", "F4")),
    "CR 0.9": Method("deots", {"CR": 0.9}, 5, ("F3", "F4")),
}


class Contest(skde.Optimizer):
    """Experiment 2: each target meets a rand/1 trial and a DEOTS trial, and the best one stays."""

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=Selection(accept_ties=False))

    def _setup(self, population: Population) -> None:
        self.successes_: list[IntArray] = []  # per generation: of rand/1, and of DEOTS
        self._waiting: list[Offspring] = []
        self._arrivals: list[Any] = []

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        # Both trials are bred from the same population, and handed out one set after the other.
        if not self._waiting:
            plain, arranged = population.draw(targets, 3), population.draw(targets, 3)
            best_first(arranged, population.fitness)
            for rows in plain, arranged:
                F = population.rng.random(len(targets))
                self._waiting.append(population.trials(targets, rows, F, 0.5))
        return self._waiting.pop(0)

    def _adapt(self, population: Population, generation: Generation) -> None:
        # Rand/1 comes first. A DEOTS trial that wins after it takes its place.
        self._arrivals.append(generation.won > 0)
        if len(self._arrivals) == 2:
            plain, arranged = self._arrivals
            self.successes_.append(np.array([(plain & ~arranged).sum(), arranged.sum()]))
            self._arrivals = []


def jobs(runs: int | None) -> list[Job]:
    """List the runs of both experiments."""
    return list_jobs(METHODS | {"contest": Method(Contest, {}, 5, NAMES[:9])}, NAMES, runs)


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run."""
    if algorithm == "contest":
        return _contest(function, seed)
    problem, zero = yao(function, 30, seed), PUBLISHED[function].zero
    return solve(METHODS[algorithm], problem, BUDGETS[function], seed, zero, pop_size=POP_SIZE)


def _contest(function: str, seed: int) -> Record:
    problem = yao(function, 100, seed)
    contest = Contest(problem.bounds, max_evals=1_000_100, pop_size=POP_SIZE, random_state=seed)
    contest.fit(problem.function, vectorized=True)
    # The paper counts over periods of 1000 evaluations: five generations here.
    plain, arranged = np.reshape(contest.successes_, (-1, 5, 2)).sum(axis=1).T
    return {
        "rand/1": plain.sum(),
        "deots": arranged.sum(),
        "ahead": (arranged > plain).sum(),
        "behind": (arranged < plain).sum(),
    }


def report(records: Sequence[Record]) -> str:
    """Return Table 1 and Experiment 2."""
    rows = []
    for function in NAMES:
        if found := select(records, algorithm="contest", function=function):
            keys = ("rand/1", "deots", "ahead", "behind")
            rows.append([function, *(round(np.mean([r[key] for r in found])) for key in keys)])
    header = ["function", "rand/1's successes", "DEOTS's successes", "periods ahead", "behind"]
    return f"{comparison(records, PUBLISHED, METHODS)}\n\n{markdown_table(header, rows)}"
