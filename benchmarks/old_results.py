"""What old results are worth after the problem has changed, beside a cold start.

    python -m benchmarks.old_results [--settings plain:40 noisy:300] [--optimizer jade]

A setting is a kind of problem and a budget. The old results are those of "auto" on the problem as
it was, and are given by `add_result`. Every third function had no part in the design.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

import skde
from benchmarks.runner import Record, markdown_table, run_jobs
from skde._typing import FloatArray

SETTINGS = ["plain:40", "plain:200", "plain:2000", "limit:60", "limit:2000", "noisy:300"]
SETTINGS += ["front:60", "front:2000"]
N_OLD = (20, 150, 2000)
SOLVED = 1e-8  # a smaller error counts as this much

# Each has its least value, 0, at the origin.
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "bowl": lambda z: z @ z,
    "cone": lambda z: np.sqrt(z**2 @ np.geomspace(1, 30, len(z))),
    "ellipsoid": lambda z: z**2 @ np.geomspace(1, 1000, len(z)),
    "valley": lambda z: np.sum(6 * (z[1:] - z[:-1] - z[:-1] ** 2 / 4) ** 2 + z[:-1] ** 2 / 16),
    "ripples": lambda z: np.sum(z**2 + 6 * np.sin(np.pi * z / 2) ** 2),
    "kinks": lambda z: np.abs(z).sum() + np.abs(z).max(),
    "two basins": lambda z: min(z @ z, 4 + np.sum((z - 2) ** 2)),
    "plateau": lambda z: 10 - 10 / (1 + z @ z / 20),
    "powers": lambda z: np.sum(np.abs(z) ** np.linspace(2, 4, len(z))),
}
HELD_OUT = list(FUNCTIONS)[2::3]


class Problem:
    """A rotated function in [-5, 5]^D, and how it was before a change.

    The old box was "narrower" in a third of the coordinates and left out the optimum, or had one
    coordinate "fixed", or was the "same". With "tighter", a constraint has been relaxed since.
    """

    def __init__(self, function: str, kind: str, change: str, seed: int) -> None:
        rng = np.random.default_rng([list(FUNCTIONS).index(function), seed])
        self.function, self.kind, n = FUNCTIONS[function], kind, (6, 3, 10)[seed % 3]
        self.rotation, self.centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(-3, 3, n)
        self.normal = np.linalg.qr(rng.normal(size=(n, 1)))[0][:, 0]
        self.box, self.old_box = np.tile([-5.0, 5.0], (2, n, 1))
        self.old_limit = -1.5 * (change == "tighter")
        for j in range(n // 3 if change == "narrower" else 0):
            side = int(self.centre[j] > 0)
            self.old_box[j, side] = self.centre[j] - (2 * side - 1) * rng.uniform(0.5, 3)
        if change == "fixed":
            self.old_box[0] = self.centre[0] - np.sign(self.centre[0]) * rng.uniform(1, 3)
        self.arguments: dict[str, Any] = {"noisy": kind == "noisy"}
        self.arguments["n_objectives"] = 1 + (kind == "front")

    def error(self, x: FloatArray) -> float:
        """Return how far the true value lies above the least."""
        return float(self.function((x - self.centre) @ self.rotation))

    def __call__(self, x: FloatArray, seed: int = 0, limit: float = 0.0) -> Any:
        """Return the result. A constraint passes through the optimum, and binds there."""
        value, height = self.error(x), float((x - self.centre) @ self.normal)
        if self.kind == "limit":
            return skde.Result(value - height, constraints=[height - limit])
        if self.kind == "front":
            return value, self.error(x - self.normal)
        return value + (self.kind == "noisy") * 0.3 * np.random.default_rng(seed).normal()

    def score(self, optimizer: skde.Optimizer) -> float:
        """Return the answer's error. For a front, the mean of the least weighted errors."""
        if self.kind == "front":
            weights = np.linspace([0, 1], [1, 0], 11)
            line = [self(self.centre + t * self.normal) for t in np.linspace(0, 1, 101)]
            gaps = (optimizer.pareto_values_ @ weights.T).min(0) - (line @ weights.T).min(0)
            return float(gaps.clip(0).mean())
        if self.kind == "limit":
            return 1e3 if optimizer.best_violation_ else optimizer.best_value_
        return self.error(optimizer.best_params_)


@cache
def old_results(function: str, kind: str, change: str, seed: int, n: int) -> list[tuple]:
    """Return the points that "auto" tried before the change, with their results as of now."""
    problem, points = Problem(function, kind, change, seed), []

    def objective(x: FloatArray) -> Any:
        points.append(x.copy())
        return problem(x, 10**6 + len(points), problem.old_limit)

    skde.minimize(objective, problem.old_box, max_evals=n, random_state=seed, **problem.arguments)
    return [(x, problem(x, 10**6 + i)) for i, x in enumerate(points, 1)]


def run(
    optimizer: str, function: str, kind: str, change: str, n_old: int, budget: int, seed: int
) -> dict[str, float]:
    """Spend `budget` evaluations, after `n_old` old results."""
    problem = Problem(function, kind, change, seed)
    search = skde.make_optimizer(
        problem.box, optimizer, max_evals=budget, random_state=100 + seed, **problem.arguments
    )
    for x, result in old_results(function, kind, change, seed, n_old) if n_old else ():
        search.add_result(x, result)
    with warnings.catch_warnings(action="ignore"):
        return {"error": max(problem.score(search.fit(problem)), SOLVED)}


def compare(warm: Sequence[Record], cold: Sequence[Record], only: Sequence[str]) -> str:
    """Give the geometric mean of the errors' ratios, and how often the first is no larger."""
    pairs = zip(warm, cold, strict=True)
    logs = np.log([a["error"] / b["error"] for a, b in pairs if a["function"] in only])
    return f"{np.exp(logs.mean()):.2g} ({np.mean(logs <= 0):.0%})"


def main() -> None:
    """Run what has not been run, and print the errors as shares of the cold start's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", nargs="+", default=SETTINGS, help="KIND:BUDGET")
    parser.add_argument("--optimizer", default="auto")
    parser.add_argument("--seeds", type=int, default=3)
    arguments, rows = parser.parse_args(), []

    def records(kind: str, budget: int, changes: Sequence[str], n_old: int) -> list[Record]:
        cases = itertools.product(changes, FUNCTIONS, range(arguments.seeds))
        jobs = [
            {"optimizer": arguments.optimizer, "function": function, "kind": kind, "budget": budget}
            | {"change": change if n_old else "same", "n_old": n_old, "seed": seed}
            for change, function, seed in cases
        ]
        return run_jobs("old-results", run, jobs)

    for setting in arguments.settings:
        kind, budget = setting.split(":")
        changes = ["narrower", "tighter" if kind == "limit" else "fixed"]
        cold = records(kind, int(budget), changes, 0)
        for n_old in N_OLD:
            whole, half = (records(kind, int(budget) // k, changes, n_old) for k in (1, 2))
            cells = [compare(whole, cold, [*FUNCTIONS]), compare(half, cold, [*FUNCTIONS])]
            rows.append([setting, n_old, *cells, compare(half, cold, HELD_OUT)])
    print(markdown_table(["setting", "old", "same budget", "half", "half, held out"], rows))


if __name__ == "__main__":
    main()
