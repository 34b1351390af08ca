"""What `warm_start_from` is worth, beside a cold start and beside Optuna given the same results.

    python -m benchmarks.warm_starts [--methods skde TPE GP] [--seeds 3] [--problems design]

The old results are 100 of "auto". A related function has its optimum moved by a twentieth of the
box in each coordinate, and another scale and offset. A related table is the same table with another
training seed. An unrelated problem has another optimum and rotation, or its choices shuffled.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

import skde
from benchmarks.old_results import FUNCTIONS, HELD_OUT
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import tables
from benchmarks.tuning.searchers import new_study, suggest

N_OLD, BUDGET = 100, 60
RELATIONS = ("related", "unrelated", "reversed")
GROUPS = {
    "design": {
        "functions": [name for name in FUNCTIONS if name not in HELD_OUT],
        "tables": tables.DEVELOPMENT,
    },
    "aside": {"functions": HELD_OUT, "tables": tables.ASIDE},
}
Objective = Callable[[dict[str, Any]], float]


@lru_cache(1)
def table_by_seed(name: str) -> tuple[dict[str, list[Any]], np.ndarray]:
    """Return a table's choices, and its losses under the first and the last training seed."""
    from hpo_benchmarks import HPOBench, HPOLib, NASBench201

    family = next(f for f in (HPOBench, HPOLib, NASBench201) if name in f.available_dataset_names)
    table = family(name)
    ((metric, direction),) = table.directions.items()
    values = np.full([2, *map(len, table.search_space.values())], np.nan)
    for key, entry in table._dataset.items():
        place: Any = slice(None), *map(int, key)
        values[place] = entry[metric][0], entry[metric][-1]
    return table.search_space, values * (1 if direction == "minimize" else -1)


def make(name: str, relation: str, seed: int) -> tuple[dict[str, Any], Objective]:
    """Return a space and the objective as it is "now", or as it was. Now, its least value is 0."""
    rng = np.random.default_rng([seed, *name.encode()])
    sign = -1 if relation == "reversed" else 1
    if name not in FUNCTIONS:
        space, (then, now) = table_by_seed(name)
        values = (
            sign * then if relation != "now" else (now - now.min()) / np.median(now - now.min())
        )
        for axis in range(values.ndim) if relation == "unrelated" else ():
            values = np.take(values, rng.permutation(values.shape[axis]), axis)
        return space, lambda p: float(values[tuple(space[n].index(p[n]) for n in space)])
    n = (6, 3, 10)[seed % 3]
    for _ in range(1 + (relation == "unrelated")):
        rotation, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.uniform(-3, 3, n)
    scale, offset = 1.0, 0.0
    if relation != "now":
        centre, scale, offset = centre + 0.5 * rng.normal(size=n), sign * rng.uniform(0.7, 1.4), 3.0

    def objective(params: dict[str, Any]) -> float:
        x = np.array(list(params.values()))
        return offset + scale * float(FUNCTIONS[name]((x - centre) @ rotation))

    return {f"x{j}": skde.Real(-5, 5) for j in range(n)}, objective


def old_run(name: str, relation: str, seed: int) -> dict[str, Any]:
    """Return the old results, as columns."""
    space, objective = make(name, relation, seed)
    results = skde.minimize(objective, space, max_evals=N_OLD, random_state=seed).results_
    return {
        "old": {"value": results["value"], **{n: results[f"param_{n}"].tolist() for n in space}}
    }


@cache
def old_results(name: str, relation: str, seed: int) -> dict[str, list[Any]]:
    """Return the old results, which are stored like any other."""
    job = {"name": name, "relation": relation, "seed": seed}
    return run_jobs("warm-starts-old", old_run, [job])[0]["old"]


def with_optuna(sampler: str, space: Any, objective: Objective, old: Any, seed: int) -> None:
    """Give Optuna the old results as finished trials, and the old best as its first trial."""
    study = new_study(sampler, seed)

    def enqueue(row: int) -> None:
        study.enqueue_trial(
            {n: d.index(old[n][row]) if type(d) is list else old[n][row] for n, d in space.items()}
        )

    for row, value in enumerate(old["value"]):
        enqueue(row)
        suggest(trial := study.ask(), [space])
        study.tell(trial, value)
    enqueue(int(np.argmin(old["value"])))
    study.optimize(lambda trial: objective(suggest(trial, [space])), BUDGET // 3)


def run(name: str, relation: str, method: str, budget: int, seed: int) -> dict[str, Any]:
    """Return the error after each evaluation. The relation "none" is a cold start."""
    (space, now), seen = make(name, "now", seed), []
    old = None if relation == "none" else old_results(name, relation, seed)

    def objective(params: dict[str, Any]) -> float:
        seen.append(now(params))
        return seen[-1]

    with warnings.catch_warnings(action="ignore"):
        if method == "skde":
            skde.minimize(
                objective, space, max_evals=budget, random_state=100 + seed, warm_start_from=old
            )
        else:
            with_optuna(method, space, objective, old, seed)
    return {"curve": np.minimum.accumulate(seen)}


def main() -> None:
    """Run what has not been run, and print errors as shares of a cold start's final one."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["skde", "TPE"])
    parser.add_argument("--relations", nargs="+", default=RELATIONS)
    parser.add_argument("--problems", nargs="+", default=list(GROUPS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments, rows = parser.parse_args(), []

    def errors(names: Any, relation: str, method: str, budget: int) -> np.ndarray:
        jobs = [
            {"name": name, "relation": relation, "method": method, "budget": budget, "seed": seed}
            for name in names
            for seed in range(arguments.seeds)
        ]
        kept = "cold" if relation == "none" else method
        return np.array([r["curve"][-1] for r in run_jobs(f"warm-starts-{kept}", run, jobs)])

    for group in arguments.problems:
        for kind, names in GROUPS[group].items():
            cold = errors(names, "none", "skde", BUDGET)
            cases = [("none", "skde", BUDGET // 3)]
            for relation in arguments.relations:
                if relation == "related":
                    cases += [(relation, method, BUDGET // 3) for method in arguments.methods]
                else:
                    cases.append((relation, "skde", round(1.15 * BUDGET)))
            for case in cases:
                own = errors(names, *case)
                # A regret may be 0, so the tables compare their means.
                ratio = np.exp(np.log((own + 1e-8) / (cold + 1e-8)).mean())
                ratio = own.mean() / cold.mean() if kind == "tables" else ratio
                rows.append([f"{kind}, {group}", *case, ratio, f"{np.mean(own <= cold):.0%}"])
    header = ["problems", "old results", "method", "evaluations", "error / cold", "no worse"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
