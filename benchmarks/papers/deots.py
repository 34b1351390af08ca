"""Jiang, Li, Gong and Fan (2015): Table 1 on Yao's functions, and Experiment 2."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import skde
from benchmarks.papers.tables import Published, head_to_head, median_error, results_table, select
from benchmarks.runner import Job, Record, markdown_table
from benchmarks.suites.yao import NAMES, yao
from skde._typing import IntArray
from skde.core import Brood, Generation, Population
from skde.optimizers.deots import best_first

RUNS = 25

# Table 1's budgets. The text gives F12 to F21 smaller ones.
BUDGETS = {name: 150_000 if number <= 11 else 200_000 for number, name in enumerate(NAMES, 1)}
BUDGETS["F5"] = 500_000

# Table 1's means, as errors. From F14 on it prints the optimum, rounded. It has no deviations.
_MEANS = {
    "F1": 1.23e-41,
    "F2": 8.01e-25,
    "F3": 2.04e-39,
    "F4": 1.32e-243,
    "F5": 4.36,
    "F7": 4.78e-3,
    "F8": -12557.6 - yao("F8").optimum,
    "F9": 3.58,
    "F10": 5.95e-15,
    "F12": 1.57e-32,
    "F13": 1.35e-32,
}
PUBLISHED = {name: Published(_MEANS.get(name, 0.0)) for name in NAMES}

# The registry's name and the settings. Rand/1 differs from DEOTS in its base alone.
ALGORITHMS: dict[str, tuple[str, dict[str, Any]]] = {
    "deots": ("deots", {}),
    "rand/1": ("de", {"F": (0.0, 1.0), "CR": 0.5}),
    "sade": ("sade", {}),
    "nsde": ("nsde", {}),
    "sansde": ("sansde", {}),
}
# Other settings of DEOTS, tried on the functions that are not reproduced.
OPEN = NAMES[2:4]
READINGS: dict[str, dict[str, Any]] = {
    "clip": {"boundary": "clip"},
    "resample": {"boundary": "resample"},
    "no bounds": {"boundary": None},
    "exponential crossover": {"strategy": "rand/1/exp"},
    "CR 0.9": {"CR": 0.9},
}
POP_SIZE = 100
ROUNDING = 1e-12  # an optimum other than zero is known to this, so a run may stop there


class Contest(skde.Optimizer):
    """Experiment 2: each target meets a rand/1 trial and a DEOTS trial, and the best one stays."""

    _accepts_ties = False

    def _setup(self, population: Population) -> None:
        self.successes_: list[IntArray] = []  # per generation: of rand/1, and of DEOTS
        self._waiting: list[Brood] = []
        self._arrivals: list[Any] = []

    def _breed(self, population: Population, targets: IntArray) -> Brood:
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


def jobs(runs: int) -> list[Job]:
    """List the runs of both experiments."""
    plan = dict.fromkeys(ALGORITHMS, NAMES) | dict.fromkeys(READINGS, OPEN) | {"contest": NAMES[:9]}
    return [
        {"algorithm": algorithm, "function": function, "seed": seed}
        for algorithm, functions in plan.items()
        for function in functions
        for seed in range(runs)
    ]


def run(algorithm: str, function: str, seed: int) -> Record:
    """Do one run."""
    if algorithm == "contest":
        return _contest(function, seed)
    problem = yao(function, 30, seed)
    name, settings = ALGORITHMS.get(algorithm) or ("deots", READINGS[algorithm])
    target = problem.optimum + (ROUNDING if problem.optimum else 0.0)
    optimizer = skde.OPTIMIZERS[name](
        problem.bounds,
        max_evals=BUDGETS[function],
        pop_size=POP_SIZE,
        target=target,
        random_state=seed,
        **settings,
    ).fit(problem.function, vectorized=True)
    best = optimizer.best_value_
    return {"error": best - problem.optimum if best > target else 0.0}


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
    """Return Table 1, the count of wins against each baseline, other readings, and Experiment 2."""
    baselines = list(ALGORITHMS)[1:]
    rows = []
    for function in NAMES:
        if found := select(records, algorithm="contest", function=function):
            keys = ("rand/1", "deots", "ahead", "behind")
            rows.append([function, *(round(np.mean([r[key] for r in found])) for key in keys)])
    header = ["function", "rand/1's successes", "DEOTS's successes", "periods ahead", "behind"]
    others = [
        [function, *(median_error(records, algorithm=r, function=function) for r in READINGS)]
        for function in OPEN
    ]
    return "\n\n".join(
        [
            results_table(records, PUBLISHED, "deots", baselines),
            "\n".join(f"- {head_to_head(records, 'deots', rival)}" for rival in baselines),
            markdown_table(["function", *READINGS], others),
            markdown_table(header, rows),
        ]
    )
