"""Compare searches of ten ordered parameters, or ten fractions, with searches of a plain box.

    python -m benchmarks.mixtures [--settings auto:60 jade:5000] [--seeds 3]

Each function has its minimum at a random feasible point, so the same function can be searched with
the constraints and in the box without them. "edge" is the exception: its minimum under the
constraints has ties or zeros, and its box has the minimum on as many bounds.
"""

import argparse
import itertools
import math
import time
from typing import Any

import numpy as np

import skde
from benchmarks.runner import markdown_table, run_jobs
from skde._typing import FloatArray
from skde.command.rules import ParameterRules
from skde.space import as_space

NAMES = [f"x{j}" for j in range(10)]
SHAPES = {
    "ordered": (10, [" <= ".join(NAMES)], {}),
    "sum <= 1": (9, ["x9 >= 0"], {"x9": "1 - " + " - ".join(NAMES[:9])}),
    "sum == 1": (10, [" + ".join(NAMES) + " == 1"], {}),
}
FUNCTIONS = ["bowl", "valley", "kinked", "rippled", "edge"]
SETTINGS = ["auto:60", "auto:300", "auto:3000", "jade:5000", "noisy:1000", "grid:150"]
FLOOR = 1e-8  # smaller errors count as this
STEP = 0.05  # of the setting "grid"


def _minimum(shape: str, function: str, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return the minimum, and rows whose products with a step from it are the slacks that are 0."""
    active = np.sort(rng.choice(9, 3 * (function == "edge"), replace=False))
    if shape == "ordered":
        best = np.sort(rng.random(10))
        for j in active:
            best[j + 1] = best[j]
        return best, np.diff(np.eye(10), axis=0)[active]
    best = rng.dirichlet(np.ones(10))
    best[active] = 0
    return best / best.sum(), np.eye(10)[active]


def solve(setting: str, shape: str, function: str, seed: int, boxed: bool) -> dict[str, float]:
    """Return the true error of the answer, and the CPU time of an evaluation."""
    (kind, budget), rng = setting.split(":"), np.random.default_rng(seed)
    (n, constraints, derived), (best, slacks) = SHAPES[shape], _minimum(shape, function, rng)
    if kind == "grid" and shape == "ordered":
        best = (best / STEP).round() * STEP
    elif kind == "grid":
        best = np.diff((best.cumsum() / STEP).round(), prepend=0) * STEP
    if boxed and shape == "ordered":
        slacks = np.eye(10)[slacks.argmax(axis=1)]
        best = np.where(slacks.any(axis=0), 0.0, best)
    best, slacks = best[:n], slacks[:, :n]
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]

    def error(params: dict[str, float]) -> float:
        z = np.array(list(params.values())) - best
        if function == "kinked":
            return float(np.abs(turn @ z).sum())
        if function == "valley":
            return float(np.logspace(0, 2, n) @ (turn @ z) ** 2)
        ripples = 0.02 * (1 - np.cos(10 * math.pi * z)).sum() * (function == "rippled")
        return float(z @ z + ripples + 0.2 * (slacks @ z).sum())

    def objective(params: dict[str, float]) -> float:
        return error(params) + (0.01 * rng.normal() if kind == "noisy" else 0.0)

    space = {name: skde.Real(0, 1, step=STEP if kind == "grid" else None) for name in NAMES[:n]}
    arguments: dict[str, Any] = {"max_evals": int(budget), "noisy": kind == "noisy"}
    arguments["optimizer"] = "auto" if kind in ("noisy", "grid") else kind
    if not boxed:
        arguments["constraints"] = ParameterRules(constraints, derived).on(as_space(space))
    started = time.process_time()
    run = skde.minimize(objective, space, random_state=seed, **arguments)
    return {
        "error": error(run.best_params_),
        "ms": 1e3 * (time.process_time() - started) / run.n_evals_,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", nargs="+", default=SETTINGS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--name", default="mixtures", help="of the file of results")
    options = parser.parse_args()
    rows = []
    for setting, shape in itertools.product(options.settings, SHAPES):
        cases = itertools.product(FUNCTIONS, range(options.seeds), (False, True))
        keys = ("setting", "shape", "function", "seed", "boxed")
        jobs = [dict(zip(keys, (setting, shape, *case), strict=True)) for case in cases]
        records = run_jobs(options.name, solve, jobs)
        errors = np.log([max(record["error"], FLOOR) for record in records])
        ratios = (errors[::2] - errors[1::2]).reshape(len(FUNCTIONS), -1)
        times = np.median(np.reshape([record["ms"] for record in records], (-1, 2)), axis=0)
        rows.append([setting, shape, *np.exp([*ratios.mean(axis=1), ratios.mean()]), *times])
    print("The error under the constraints over that in the box, as a geometric mean\n")
    print(markdown_table(["setting", "shape", *FUNCTIONS, "all", "ms", "ms in the box"], rows))


if __name__ == "__main__":
    main()
