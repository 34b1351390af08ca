"""Compare "auto" with its peers on the constrained problems of CEC 2006.

    python -m benchmarks.constrained [--settings smooth:5000 rounded:5000] [--only auto slsqp]

A run has solved its problem once the best result that it has seen is feasible, and its exact value
is within 1e-4 of the optimum (relative, where that exceeds 1). With outputs of four digits the
bound is 1e-3, as results closer than that look alike. Every call counts, and a solved run ends.
"""

import argparse
import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import skde
from benchmarks import constrained_peers as peers
from benchmarks.runner import Record, markdown_table, run_jobs
from benchmarks.suites.cec2006 import EQUALITY_TOL, NUMBERS, Finished, Judge, Problem, violation
from skde._typing import FloatArray

SETTINGS = [
    "smooth:200",
    "smooth:5000",
    "smooth:100000",
    "rounded:5000",
    "integer:5000",
    "failing:5000",
]


def _skde(judge: Judge, seed: int, told: bool = False) -> None:
    problem = judge.problem
    space: Any = list(zip(problem.low, problem.high, strict=True))
    if named := problem.integer.any():
        space = {
            f"x{j:02}": skde.Integer(int(low), int(high)) if integer else skde.Real(low, high)
            for j, (integer, (low, high)) in enumerate(zip(problem.integer, space, strict=True))
        }
    search = skde.make_optimizer(space, max_evals=judge.budget, random_state=seed)
    while not search.done:
        batch = search.ask_batch()
        x = np.array([[p[name] for name in space] for p in batch.params]) if named else batch.params
        value, constraints, equalities = judge(x)
        if told:
            search.tell_batch(batch, value, violation(constraints, equalities))
        else:
            search.tell_batch(
                batch, skde.Result(value, constraints=constraints, equalities=equalities)
            )


def _cheap(judge: Judge, seed: int) -> None:
    """Give "auto" the constraints as cheap functions, whose calls are free."""
    problem = judge.problem

    def constraints(x: FloatArray) -> FloatArray:
        _, inequalities, equalities = problem.exact(x[None])
        return np.append(inequalities, np.abs(equalities) - EQUALITY_TOL)

    skde.minimize(
        lambda x: judge(x)[0],
        list(zip(problem.low, problem.high, strict=True)),
        constraints=constraints,
        vectorized=True,
        max_evals=judge.budget,
        random_state=seed,
    )


METHODS: dict[str, Callable[[Judge, int], None]] = {
    "auto": _skde,
    "told": lambda judge, seed: _skde(judge, seed, told=True),
    "cheap": _cheap,
    "slsqp": peers.slsqp,
    "scipy-de": peers.scipy_de,
    "pymoo": peers.pymoo_de,
    "random": peers.random_search,
}


def run(method: str, number: int, form: str, budget: int, seed: int) -> dict[str, Any]:
    """Run one method on one problem. The error is None if no result was feasible."""
    judge = Judge(Problem(number, form), budget)
    with contextlib.suppress(Finished), warnings.catch_warnings():
        if method not in ("auto", "told", "cheap"):
            warnings.simplefilter("ignore")
        METHODS[method](judge, seed)
    error = judge.error if judge.error < np.inf else None
    return {"solved": judge.error <= judge.bound, "error": error, "n_evals": judge.n_evals}


def summary(records: Sequence[Record]) -> list[object]:
    """Return the problems solved in most seeds, the share of runs, and the problems missed."""
    numbers = sorted({record["number"] for record in records})
    missed = [
        f"g{n:02}"
        for n in numbers
        if np.mean([r["solved"] for r in records if r["number"] == n]) <= 0.5
    ]
    costs = [record["n_evals"] for record in records if record["solved"]]
    return [
        f"{len(numbers) - len(missed)} of {len(numbers)}",
        f"{len(costs)} of {len(records)}",
        round(float(np.median(costs))) if costs else None,
        " ".join(missed),
    ]


def main() -> None:
    """Run what has not been run, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--settings", nargs="+", default=SETTINGS, help="FORM:BUDGET")
    parser.add_argument("--only", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--problems", nargs="+", type=int, default=NUMBERS)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    rows = []
    for setting in arguments.settings:
        form, budget = setting.split(":")
        for method in arguments.only:
            jobs = [
                {"method": method, "number": n, "form": form, "budget": int(budget), "seed": seed}
                for seed in range(arguments.seeds)
                for n in arguments.problems
            ]
            rows.append([setting, method, *summary(run_jobs("constrained", run, jobs))])
    header = ["setting", "method", "problems solved", "runs solved", "median calls", "missed"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
