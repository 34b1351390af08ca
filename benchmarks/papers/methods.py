"""One run of one method, and the controls that go through every paper's rule."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

import skde
from benchmarks.runner import Job, Record
from benchmarks.suites.problem import Problem

_BATCH = 500  # points that random search evaluates at once


class Method(NamedTuple):
    """A column of a table: an optimizer, its settings, and the runs behind the docs' figures.

    `optimizer` is a name in the registry, a subclass of `Optimizer`, or None for random search.
    `functions` names those that it runs on, if not all.
    """

    optimizer: str | type[skde.Optimizer] | None
    settings: Mapping[str, Any]
    runs: int
    functions: tuple[str, ...] | None = None


# The best of so many points varies little, so one run is enough.
RANDOM_SEARCH = Method(None, {}, 1)
PLAIN_DE = Method("de", {"strategy": "rand/1/bin", "F": 0.5, "CR": 0.9, "pop_size": 100}, 3)


def list_jobs(
    methods: Mapping[str, Method], functions: Iterable[str], runs: int | None, **common: Any
) -> list[Job]:
    """List the runs of each method on each of its functions: `runs`, or else its own number."""
    return [
        {"algorithm": label, "function": function, "seed": seed, **common}
        for function in functions
        for label, method in methods.items()
        if method.functions is None or function in method.functions
        for seed in range(runs or method.runs)
    ]


def solve(
    method: Method, problem: Problem, budget: int, seed: int, zero: float, **common: Any
) -> Record:
    """Do one run. An error of at most `zero` ends it, and counts as none."""
    target = problem.optimum + zero
    if method.optimizer is None:
        best, n_evals = _random_search(problem, budget, seed), budget
    else:
        named = method.optimizer
        kind = skde.OPTIMIZERS[named] if isinstance(named, str) else named
        settings = {"max_evals": budget, "target": target, **common, **method.settings}
        optimizer = kind(problem.bounds, random_state=seed, **settings)
        optimizer.fit(problem.function, vectorized=True)
        best, n_evals = optimizer.best_value_, optimizer.n_evals_
    return {"error": best - problem.optimum if best > target else 0.0, "n_evals": n_evals}


def _random_search(problem: Problem, budget: int, seed: int) -> float:
    rng, (low, high) = np.random.default_rng(seed), problem.bounds.T
    sizes = (min(_BATCH, budget - spent) for spent in range(0, budget, _BATCH))
    batches = (low + (high - low) * rng.random((size, problem.n_dims)) for size in sizes)
    return float(min(problem.function(points).min() for points in batches))
