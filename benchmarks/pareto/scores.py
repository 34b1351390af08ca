"""One run's score, and the ranks of several methods' runs."""

import time
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.pareto.methods import METHODS, Method
from benchmarks.pareto.problems import load
from benchmarks.runner import Record
from skde._typing import FloatArray

N_DIMS = {200: 10, 5000: 20}  # by budget


def score(search: Method, name: str, budget: int, seed: int) -> dict[str, Any]:
    """Return the hypervolumes of the first `budget` points, and the search's own time for each."""
    problem, seen, spent = load(name, N_DIMS.get(budget, 10)), [], []

    def record(x: FloatArray) -> FloatArray:
        start = time.process_time()
        seen.append(problem.function(x))
        spent.append(time.process_time() - start)
        return seen[-1].copy()

    start = time.process_time()
    search(problem._replace(function=record), budget, seed)
    seconds, values = time.process_time() - start - sum(spent), np.vstack(seen)
    return {**problem.hypervolumes(values[:budget]), "microseconds": 1e6 * seconds / len(values)}


def run(method: str, problem: str, budget: int, seed: int) -> dict[str, Any]:
    """Run one job."""
    return score(METHODS[method], problem, budget, seed)


def ranks(runs: list[list[Record]], reference: str) -> FloatArray:
    """Rank methods by their runs' mean hypervolume on a problem. The far one breaks ties at 0."""
    means = {
        name: np.array([np.mean([run[name] for run in each]) for each in runs])
        for name in (reference, "far")
    }
    return stats.rankdata(-np.where(means[reference] > 0, means[reference], means["far"] - 1))
