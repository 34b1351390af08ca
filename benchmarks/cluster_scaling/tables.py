"""The time to a fixed regret on the tuning tables.

All runs advance together until their mean regret reaches the target, which is what sequential TPE
reaches in about 100 evaluations.
"""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

import skde
from benchmarks.cluster_scaling.clock import Ask, ask_and_tell, duration
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning.searchers import Branches, suggest
from benchmarks.tuning.tables import ASIDE, DEVELOPMENT, load

TARGET = 0.03
SIZES = (1, 8, 64, 256)

Space = dict[str, list[Any]]


def _skde(space: Space, n_workers: int, seed: int) -> Ask:
    # skde plans by its budget, so it gets what a user with that many workers might give.
    budget = min(1000, 100 + 12 * (n_workers - 1))
    optimizer = skde.make_optimizer(space, max_evals=budget, random_state=seed)

    def ask() -> Any:
        if optimizer.done:
            return None
        trial = optimizer.ask()
        return trial.params, lambda value: optimizer.tell(trial, value)

    return ask


def tpe(branches: Branches, seed: int) -> Ask:
    """Return Optuna's TPE, with the settings that its manual gives for many workers."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(
        seed=seed, constant_liar=True, multivariate=True, group=len(branches) > 1
    )
    study = optuna.create_study(sampler=sampler)

    def ask() -> Any:
        trial = study.ask()
        return suggest(trial, branches), lambda value: study.tell(trial, value)

    return ask


def time_to_target(method: str, n_workers: int, n_seeds: int) -> dict[str, float | None]:
    """Return the time at which the mean regret reaches the target, or None if it never does."""

    def events(k: int, space: Space, regrets: np.ndarray) -> Iterator[tuple[float, int, float]]:
        rng = np.random.default_rng(k)

        def evaluate(params: dict[str, Any]) -> tuple[float, float]:
            cell = tuple(space[name].index(params[name]) for name in space)
            return float(regrets[cell]), duration(rng)

        ask = tpe([space], k) if method == "TPE" else _skde(space, n_workers, k)
        for now, regret in ask_and_tell(ask, evaluate, n_workers):
            yield now, k, regret
            if regret <= 0:
                return

    tables = [load(name) for name in DEVELOPMENT + ASIDE] * n_seeds
    best = np.full(len(tables), np.inf)
    for now, k, regret in heapq.merge(*(events(k, *table) for k, table in enumerate(tables))):
        best[k] = min(best[k], regret)
        if best.mean() <= TARGET:
            return {"time": now}
    return {"time": None}


def table(n_seeds: int, with_peers: bool) -> str:
    """Run what is missing, and tabulate it."""
    rows = []
    for method in ["TPE"] * with_peers + ["skde"]:
        jobs = [{"method": method, "n_workers": n, "n_seeds": n_seeds} for n in SIZES]
        times = [record["time"] for record in run_jobs(f"scaling-{method}", time_to_target, jobs)]
        cells = [f"{t:.2f} ({times[0] / t:.0f}x)" if t and times[0] else t for t in times]
        rows.append([method, *cells])
    return markdown_table(["workers", *SIZES], rows)
