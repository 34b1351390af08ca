"""What more workers buy: the time to a fixed regret on the tuning tables, on a simulated clock.

    python -m benchmarks.cluster_scaling

Every worker asks for a new trial as soon as it is free. An evaluation takes a log-normal time with
a mean of 1, and asking takes none. All runs advance together until their mean regret reaches the
target, which is what sequential TPE reaches in about 100 evaluations.
"""

import argparse
import heapq
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning.searchers import suggest
from benchmarks.tuning.tables import ASIDE, DEVELOPMENT, load

TARGET = 0.03
SIZES = (1, 8, 64, 256)
METHODS = ("TPE", "skde")
_SIGMA = 0.5  # of the logarithm of an evaluation's time

Space = dict[str, list[Any]]
# It returns a trial's parameters and the function that tells its value, or None when it is done.
Ask = Callable[[], tuple[dict[str, Any], Callable[[float], object]] | None]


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


def _tpe(space: Space, n_workers: int, seed: int) -> Ask:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, constant_liar=True, multivariate=True)
    study = optuna.create_study(sampler=sampler)

    def ask() -> Any:
        trial = study.ask()
        return suggest(trial, [space]), lambda value: study.tell(trial, value)

    return ask


def simulate(
    ask: Ask, space: Space, regrets: np.ndarray, n_workers: int, seed: int
) -> Iterator[tuple[float, float]]:
    """Yield the time and the regret of each evaluation as it ends, until one finds the optimum."""
    durations, order = np.random.default_rng(seed), itertools.count()
    running: list[tuple[float, int, float, Callable[[float], object]]] = []
    now, regret = 0.0, np.inf
    while regret > 0:
        while len(running) < n_workers and (asked := ask()):
            params, tell = asked
            value = regrets[tuple(space[name].index(params[name]) for name in space)]
            end = now + durations.lognormal(-(_SIGMA**2) / 2, _SIGMA)
            heapq.heappush(running, (end, next(order), float(value), tell))
        if not running:
            return
        now, _, regret, tell = heapq.heappop(running)
        tell(regret)
        yield now, regret


def time_to_target(method: str, n_workers: int, n_seeds: int) -> dict[str, float | None]:
    """Return the time at which the mean regret reaches the target, or None if it never does."""
    new = {"TPE": _tpe, "skde": _skde}[method]

    def events(k: int, space: Space, regrets: np.ndarray) -> Iterator[tuple[float, int, float]]:
        for now, regret in simulate(new(space, n_workers, k), space, regrets, n_workers, k):
            yield now, k, regret

    tables = [load(name) for name in DEVELOPMENT + ASIDE] * n_seeds
    best = np.full(len(tables), np.inf)
    for now, k, regret in heapq.merge(*(events(k, *table) for k, table in enumerate(tables))):
        best[k] = min(best[k], regret)
        if best.mean() <= TARGET:
            return {"time": now}
    return {"time": None}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="runs on each table")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    rows = []
    for method in arguments.methods:
        jobs = [{"method": method, "n_workers": n, "n_seeds": arguments.seeds} for n in SIZES]
        times = [record["time"] for record in run_jobs(f"scaling-{method}", time_to_target, jobs)]
        cells = [f"{t:.2f} ({times[0] / t:.0f}x)" if t and times[0] else t for t in times]
        rows.append([method, *cells])
    print(markdown_table(["workers", *SIZES], rows))


if __name__ == "__main__":
    main()
