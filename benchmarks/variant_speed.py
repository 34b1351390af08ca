"""Time per evaluation of every optimizer on a vectorized sphere, beside SciPy's vectorized DE.

Each figure is the least CPU time over several rounds, after a warm-up. Within a round the
optimizers take turns, so that a busy machine slows all of them alike. With ``--large``, time one
run of SaDE-MMTS at 1000 dimensions instead.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

import skde
from benchmarks.runner import markdown_table
from skde._typing import FloatArray

N_DIMS, EVALS, EDGE = 30, 30_000, 100.0
SCREENED_EVALS = 100  # it fits a model to choose each trial, and is meant for budgets like this
SCIPY_MEMBERS = 100


def sphere(x: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", x, x)


def run_skde(name: str, n_dims: int, max_evals: int) -> int:
    optimizer = skde.OPTIMIZERS[name]([(-EDGE, EDGE)] * n_dims, max_evals=max_evals, random_state=0)
    return optimizer.fit(sphere, vectorized=True).n_evals_


def run_scipy() -> int:
    result = differential_evolution(
        lambda x: sphere(x.T),
        [(-EDGE, EDGE)] * N_DIMS,
        strategy="rand1bin",
        init=np.random.default_rng(0).uniform(-EDGE, EDGE, (SCIPY_MEMBERS, N_DIMS)),
        maxiter=EVALS // SCIPY_MEMBERS - 1,
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=0,
    )
    return (result.nit + 1) * SCIPY_MEMBERS  # its nfev counts calls


def microseconds(run: Callable[[], int]) -> float:
    """Return the CPU time per evaluation of a run that returns its number of evaluations."""
    start = time.process_time()
    n_evals = run()
    return (time.process_time() - start) / n_evals * 1e6


def compare(rounds: int) -> str:
    """Tabulate every optimizer of the registry, at its default settings."""
    runs: dict[str, Callable[[], int]] = {"SciPy": run_scipy}
    for name, algorithm in skde.OPTIMIZERS.items():
        budget = SCREENED_EVALS if algorithm is skde.ScreenedDE else EVALS
        runs[f"`{algorithm.__name__}`"] = partial(run_skde, name, N_DIMS, budget)
    times = np.array([[microseconds(run) for run in runs.values()] for _ in range(rounds + 1)])
    least = times[1:].min(axis=0)
    rows = [[name, cost, f"{cost / least[0]:.2f}"] for name, cost in zip(runs, least, strict=True)]
    return markdown_table(["optimizer", "µs per evaluation", "ratio to SciPy"], rows)


def large_run() -> str:
    """Spend the whole budget of SaDE-MMTS's paper at 1000 dimensions."""
    cpu, wall = time.process_time(), time.perf_counter()
    n_evals = run_skde("sade-mmts", 1000, 5_000_000)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return f"{n_evals:,} evaluations: {cpu:.0f} s of CPU, {wall:.0f} s in all, {megabytes:.0f} MB."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--large", action="store_true")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    print(large_run() if args.large else compare(args.rounds))


if __name__ == "__main__":
    main()
