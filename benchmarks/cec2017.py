"""Compare "auto" with its peers on CEC 2017, and on BBOB as a second opinion.

    python -m benchmarks.cec2017 [--suite bbob] [--only auto lsrtde] [--report] [--plot FILE]

The functions and all peers but SciPy come from minionpy. Every third function is held out:
"auto" was designed without running it on those.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks import ranks
from benchmarks.runner import Job, load_records, run_jobs
from skde._typing import FloatArray

SOLVED = 1e-8  # a smaller error counts as none, and ends the run
PEERS = ("RDEX", "LSRTDE", "ARRDE", "jSO", "LSHADE", "BIPOP_aCMAES", "SciPy")
# minionpy's version of each of ours. Its JADE shrinks the population; "fixed" is as in the paper.
TWINS = {"JADE": "jade", "JADE-fixed": "jade", "LSHADE": "lshade", "LSRTDE": "lsrtde"}


class Setting(NamedTuple):
    """A column of the tables."""

    n_dims: int
    evals_per_dim: int
    seeds: int

    def __str__(self) -> str:
        return f"{self.n_dims} x {self.evals_per_dim:,}"


FUNCTIONS = {"cec2017": [1, *range(3, 31)], "bbob": list(range(1, 25))}  # F2 was withdrawn
SETTINGS = {
    "cec2017": [
        Setting(10, 500, 10),
        Setting(30, 500, 5),
        Setting(10, 10_000, 3),
        Setting(30, 10_000, 2),
    ],
    "bbob": [Setting(2, 500, 5), Setting(5, 200, 5), Setting(5, 5000, 3), Setting(20, 1000, 3)],
}


class _Finished(Exception):
    """Stops an optimizer from within its objective."""


class _Scored:
    """A function of a batch that keeps the least error within the budget, and then stops."""

    def __init__(self, problem: Any, budget: int) -> None:
        self.function, self.optimum = problem.cpp_func, problem.f_opt
        self.left, self.error, self.finished = budget, np.inf, False

    def __call__(self, points: list[list[float]]) -> list[float]:
        values = self.function(points)
        self.error = min(self.error, min(values[: self.left], default=np.inf) - self.optimum)
        self.left -= len(values)
        self.finished = self.error < SOLVED or self.left <= 0
        if self.finished:
            raise _Finished
        return values


def _optimize(algorithm: str, function: _Scored, bounds: list, budget: int, seed: int) -> None:
    if algorithm == "SciPy":
        from scipy.optimize import differential_evolution

        differential_evolution(
            lambda x: np.array(function(x.T.tolist())), bounds, maxiter=budget, tol=0,
            polish=False, vectorized=True, updating="deferred", rng=seed,
        )  # fmt: skip
    elif algorithm.islower():
        from skde.optimizers import make_optimizer

        optimizer = make_optimizer(algorithm, bounds, max_evals=budget, random_state=seed)
        optimizer.fit(lambda x: np.array(function(x.tolist())), vectorized=True)
    else:
        import minionpy

        name, _, fixed = algorithm.partition("-")
        # At their default `x_tol` the DEs stop with budget left. BIPOP needs it to restart.
        options: dict[str, float] = {} if name == "BIPOP_aCMAES" else {"x_tol": -1.0}
        if fixed:
            size = 30 if len(bounds) <= 10 else 100
            options |= {"population_size": size, "minimum_population_size": size}
        # By name, because the class minionpy.JADE runs L-SHADE in release 1.9.1.
        minionpy.Minimizer(
            function, bounds, algo=name, maxevals=budget, seed=seed, options=options
        ).optimize()


def run(
    suite: str, function: int, n_dims: int, evals_per_dim: int, algorithm: str, seed: int
) -> dict[str, float]:
    """Run one optimizer once. Return its error, and the evaluations that it gave up on."""
    import minionpy

    load = minionpy.CEC2017Functions if suite == "cec2017" else minionpy.BBOB2009Functions
    problem, budget = load(function, n_dims), n_dims * evals_per_dim
    scored = _Scored(problem, budget)
    try:
        _optimize(algorithm, scored, problem.bounds, budget, 100 * function + seed)
    except (_Finished, RuntimeError):  # some of minionpy's optimizers change the type
        if not scored.finished:
            raise
    return {
        "error": 0.0 if scored.error < SOLVED else scored.error,
        "unspent": 0 if scored.finished else scored.left,
    }


def jobs(suite: str, algorithm: str, setting: Setting) -> Iterator[Job]:
    """Yield one algorithm's runs in one setting."""
    n_dims, evals_per_dim, seeds = setting
    for seed in range(seeds):
        for function in FUNCTIONS[suite]:
            yield {
                "suite": suite, "function": function, "n_dims": n_dims,
                "evals_per_dim": evals_per_dim, "algorithm": algorithm, "seed": seed,
            }  # fmt: skip


def store(algorithm: str) -> str:
    """Name the file of results. Each of ours has its own, to be deleted when it changes."""
    return f"cec2017-{algorithm if algorithm.islower() else 'peers-whole-budget'}"


def errors(suite: str, algorithms: Sequence[str], setting: Setting) -> FloatArray:
    """Return errors by algorithm, function and seed, for the seeds that all have finished."""
    n_functions = len(FUNCTIONS[suite])
    found = [
        [record["error"] for record in load_records(store(name), jobs(suite, name, setting))]
        for name in algorithms
    ]
    seeds = min(map(len, found)) // n_functions
    table = np.array([row[: seeds * n_functions] for row in found])
    return table.reshape(len(algorithms), seeds, n_functions).transpose(0, 2, 1)


def main() -> None:
    """Run what is missing, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--suite", choices=FUNCTIONS, default="cec2017")
    everyone = list(dict.fromkeys(["auto", *PEERS, *TWINS, *TWINS.values()]))
    parser.add_argument("--only", nargs="+", choices=everyone)
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--report", action="store_true", help="run nothing")
    parser.add_argument("--plot", metavar="FILE", help="also draw the mean ranks")
    arguments = parser.parse_args()
    suite, field = arguments.suite, ["auto", *PEERS]
    twinned = SETTINGS[suite][:3] if suite == "cec2017" else []
    for setting in () if arguments.report else SETTINGS[suite]:
        for name in arguments.only or (everyone if setting in twinned else field):
            run_jobs(store(name), run, jobs(suite, name, setting), arguments.jobs)
    results = {str(s): table for s in SETTINGS[suite] if (table := errors(suite, field, s)).size}
    held_out = np.array(FUNCTIONS[suite]) % 3 == 0
    print("All functions", ranks.rank_table(field, results), sep="\n\n", end="\n\n")
    apart = {name: table[:, held_out] for name, table in results.items()}
    print("Held-out functions", ranks.rank_table(field, apart), sep="\n\n", end="\n\n")
    print(ranks.duel_table(field, FUNCTIONS[suite], results), end="\n\n")
    for theirs, ours in TWINS.items():
        for setting in twinned:
            if (pair := errors(suite, [ours, theirs], setting)).size:
                print(f"{ours} against {theirs}, {setting}: {ranks.duel(*pair)}")
    if arguments.plot:
        ranks.plot(field, results, arguments.plot)


if __name__ == "__main__":
    main()
