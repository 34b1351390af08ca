"""What `fidelity=` buys, beside plain runs and the dehb package at equal cost.

The synthetic problems are rotated, rippled cones. Their cheap results are shifted and noisy: a
little, much, or so that they lead to the opposite corner. The bowl is smooth, and shifted a little.
The real ones tune LightGBM.
"""

import argparse
import contextlib
import functools
import tempfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import sem
from sklearn.datasets import load_digits, make_friedman1

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import raw_tables

LOW, HIGH, BUDGET = 1, 27, 20
SHIFT_AND_NOISE = {"faithful": (0.03, 0.02), "rough": (0.15, 0.06), "misleading": (1.0, 0.1)}
BOOSTED = {  # training rows, and rounds
    "LightGBM by rounds": (900, 54),
    "LightGBM by rows": (2700, 30),
    "LightGBM by rows, large": (40_500, 30),
}
PROBLEMS = ["bowl", *SHIFT_AND_NOISE, *BOOSTED]
METHODS = ["fidelity", "dehb", "plain", "plain, twice the budget"]

Objective = Callable[..., float]


def bowl(seed: int) -> tuple[Objective, int]:
    rng = np.random.default_rng([9, seed])
    centre, weights, away = (
        rng.uniform(0.2, 0.8, 6),
        10 ** rng.uniform(-0.5, 0.5, 6),
        rng.normal(size=6),
    )

    def objective(x: np.ndarray, fidelity: float = HIGH) -> float:
        cheapness = 1 - fidelity / HIGH
        return float(weights @ (x - centre - 0.03 * cheapness * away) ** 2 + 0.1 * cheapness)

    return objective, 6


def cone(name: str, seed: int) -> tuple[Objective, int]:
    rng, n_dims = np.random.default_rng([7, seed]), 4 + seed % 3
    centre, weights = rng.uniform(0.2, 0.8, n_dims), 10 ** rng.uniform(-1, 0.5, n_dims)
    rotation = np.linalg.qr(rng.normal(size=(n_dims, n_dims)))[0]
    shift, noise = SHIFT_AND_NOISE[name]
    away = 1 - 2 * centre if name == "misleading" else rng.normal(size=n_dims)

    def objective(x: np.ndarray, fidelity: float = HIGH) -> float:
        cheapness = (np.sqrt(HIGH / fidelity) - 1) / (np.sqrt(HIGH / LOW) - 1)
        u = rotation @ (x - centre - cheapness * shift * away)
        luck = np.random.default_rng([zlib.crc32(x.tobytes()), round(fidelity)]).normal()
        ripples = 0.03 * weights.mean() * (1 - np.cos(14 * u)).sum()
        return float(np.sqrt(weights @ u**2) + ripples + cheapness * (1 + noise * luck))

    return objective, n_dims


@functools.cache
def regression_data(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name.endswith("large"):
        table, price = raw_tables.load("diamonds")
        numbers = [c if c.dtype.kind in "if" else c.factorize()[0] for _, c in table.items()]
        order = np.random.default_rng(0).permutation(len(price))
        return np.column_stack(numbers)[order], 10 * np.log(price.to_numpy(float))[order]
    if name.endswith("rows"):
        return make_friedman1(5000, noise=1.0, random_state=0)
    X, y = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(y))
    return X[order, 16:40], y[order].astype(float)


def boosting(name: str) -> tuple[Objective, int]:
    import lightgbm

    (X, y), (n_train, n_rounds), by_rows = regression_data(name), BOOSTED[name], "rows" in name

    def objective(x: np.ndarray, fidelity: float = HIGH) -> float:
        rows = round(n_train * fidelity / HIGH) if by_rows else n_train
        rounds = n_rounds if by_rows else round(n_rounds * fidelity / HIGH)
        params = {
            "learning_rate": 10 ** (2 * x[0] - 2),
            "num_leaves": round(2 ** (1 + 5 * x[1])),
            "min_data_in_leaf": round(2 ** (7 * x[2])),
            "feature_fraction": 0.1 + 0.9 * x[3],
            "lambda_l2": 10 ** (5 * x[4] - 2),
        }
        fixed = {"verbose": -1, "num_threads": 1, "max_bin": 31}
        model = lightgbm.train(params | fixed, lightgbm.Dataset(X[:rows], y[:rows]), rounds)
        return float(np.mean((np.asarray(model.predict(X[n_train:])) - y[n_train:]) ** 2))

    return objective, 5


def run_dehb(objective: Objective, n_dims: int, seed: int) -> float:
    """Return the value at the highest fidelity of its best point, evaluated free if need be."""
    from dehb import DEHB

    seen: list[tuple[float, float, np.ndarray]] = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        peer = DEHB(
            dimensions=n_dims, min_fidelity=LOW, max_fidelity=HIGH, n_workers=1, seed=seed,
            configspace=False, save_freq="end", output_path=folder, log_level="ERROR",
        )  # fmt: skip
        spent = 0.0
        while (spent := spent + (job := peer.ask())["fidelity"] / HIGH) <= BUDGET + 1e-9:
            x = np.array(job["config"], np.float64)
            seen.append((-job["fidelity"], objective(x, job["fidelity"]), x))
            peer.tell(job, {"fitness": seen[-1][1], "cost": job["fidelity"]})
    return objective(min(seen, key=lambda entry: entry[:2])[2])


def run(problem: str, method: str, seed: int) -> dict[str, Any]:
    if problem in BOOSTED:
        objective, n_dims = boosting(problem)
    else:
        objective, n_dims = bowl(seed) if problem == "bowl" else cone(problem, seed)
    if method == "dehb":
        return {"best": run_dehb(objective, n_dims, seed)}
    budget = BUDGET * (2 if "twice" in method else 1)
    fidelity = (LOW, HIGH) if method == "fidelity" else None
    box = [(0, 1)] * n_dims
    done = skde.minimize(objective, box, max_evals=budget, fidelity=fidelity, random_state=seed)
    return {"best": done.best_value_}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    seeds, rows = range(parser.parse_args().seeds), []
    for problem in PROBLEMS:
        cells = []
        for method in METHODS:
            jobs = [{"problem": problem, "method": method, "seed": seed} for seed in seeds]
            best = [record["best"] for record in run_jobs("fidelity", run, jobs)]
            cells.append(f"{np.mean(best):.4g} ± {sem(best):.2g}")
        rows.append([problem, *cells])
    print(markdown_table(["best value", *METHODS], rows))


if __name__ == "__main__":
    main()
