"""Regret on the tuning tables through Optuna and through Ray Tune, beside skde on its own.

Run ``python -m benchmarks.hosts``. Tune's Searcher interface is called directly, so no Ray starts.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from ray import tune
from skde_optuna import DESampler
from skde_ray import DESearcher
from threadpoolctl import threadpool_limits

import skde
from benchmarks.runner import markdown_table
from benchmarks.tuning.searchers import Objective, mean_and_error
from benchmarks.tuning.tables import ASIDE, BUDGETS, DEVELOPMENT, load
from skde.operators.jit import expect_long_run

Choices = dict[str, list[Any]]
Search = Callable[[Objective, Choices, int, int], None]


def alone(objective: Objective, space: Choices, n: int, seed: int) -> None:
    skde.minimize(objective, space, max_evals=n, random_state=seed, max_pending=1)


def through_optuna(objective: Objective, space: Choices, n: int, seed: int) -> None:
    def define_by_run(trial: optuna.Trial) -> float:
        return objective({name: trial.suggest_categorical(name, space[name]) for name in space})

    optuna.create_study(sampler=DESampler(seed=seed)).optimize(define_by_run, n)


def through_tune(objective: Objective, space: Choices, n: int, seed: int) -> None:
    searcher = DESearcher(seed=seed)
    param_space = {name: tune.choice(choices) for name, choices in space.items()}
    searcher.set_search_properties("loss", "min", param_space, num_samples=n)
    for trial_id in map(str, range(n)):
        searcher.on_trial_complete(trial_id, {"loss": objective(searcher.suggest(trial_id))})


SEARCHES: dict[str, Search] = {
    "`skde.minimize`": alone,
    "`DESampler`": through_optuna,
    "`DESearcher`": through_tune,
}


def measure(search: Search, table: str, seed: int) -> list[float]:
    """Return the regret at each budget of one run, and its CPU milliseconds per trial."""
    space, regrets = load(table)
    seen = []

    def objective(params: dict[str, Any]) -> float:
        seen.append(regrets[tuple(space[name].index(params[name]) for name in space)])
        return float(seen[-1])

    start = time.process_time()
    search(objective, space, max(BUDGETS), seed)
    return [*(min(seen[:n]) for n in BUDGETS), 1e3 * (time.process_time() - start) / len(seen)]


def report(tables: tuple[str, ...], n_seeds: int) -> str:
    """Return the table of mean regrets and median times."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    expect_long_run()
    results = np.empty((len(SEARCHES), len(tables), n_seeds, len(BUDGETS) + 1))
    with threadpool_limits(1):
        for t, table in enumerate(tables):
            for s, search in enumerate(SEARCHES.values()):
                # Each run has a seed of its own, or all tables would start from one design.
                results[s, t] = [measure(search, table, t * n_seeds + i) for i in range(n_seeds)]
    rows = [
        [name, *map(mean_and_error, own.transpose(2, 0, 1)[:-1]), f"{np.median(own[..., -1]):.1f}"]
        for name, own in zip(SEARCHES, results, strict=True)
    ]
    return markdown_table(["", *(f"{n} trials" for n in BUDGETS), "ms per trial"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="runs per table (default: 8)")
    print(report(DEVELOPMENT + ASIDE, parser.parse_args().seeds))
