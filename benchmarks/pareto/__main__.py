"""Run what is missing, and print the mean ranks: ``python -m benchmarks.pareto``."""

import argparse

import numpy as np

from benchmarks.pareto.problems import ASIDE, DEVELOPMENT, group_of
from benchmarks.pareto.scores import ranks, run
from benchmarks.runner import Record, markdown_table, run_jobs
from skde.operators.jit import expect_long_run

PEERS = {200: ("TPE", "NSGA", "SMS-EMOA"), 5000: ("GDE3", "NSGA", "SMS-EMOA")}
_SEEDS = 4


def problems_for(budget: int) -> list[str]:
    """Return the problems. The large budget would cover much of a table."""
    return [name for name in DEVELOPMENT + ASIDE if budget == 200 or group_of(name) != "tables"]


def records(method: str, problem: str, budget: int, seeds: int = _SEEDS) -> list[Record]:
    """Return a method's runs on a problem. Those that take many seconds get half the seeds."""
    slow = method == "TPE" or (method == "SMS-EMOA" and budget > 200 and "-5" in problem)
    jobs = [
        {"method": method, "problem": problem, "budget": budget, "seed": seed}
        for seed in range(max(seeds // 2, 1) if slow else seeds)
    ]
    return run_jobs("pareto-skde" if method.startswith("skde") else "pareto-peers", run, jobs)


def report(method: str, budget: int, seeds: int, chosen: list[str]) -> str:
    """Rank `method` beside the peers, on all problems and on parts of them."""
    names, problems = [method, *PEERS[budget]], [p for p in problems_for(budget) if p in chosen]
    runs = {p: [records(name, p, budget, seeds) for name in names] for p in problems}
    groups = {"all": problems}
    for problem in problems:
        for group in (group_of(problem), "kept aside" if problem in ASIDE else "development"):
            groups.setdefault(group, []).append(problem)
    rows = [
        [f"{group} ({len(members)})", *np.mean([ranks(runs[p], "near") for p in members], axis=0)]
        for group, members in sorted(groups.items())
    ]
    rows.append(["all, far reference", *np.mean([ranks(r, "far") for r in runs.values()], axis=0)])
    times = [[each[0]["microseconds"] for each in runs[p]] for p in problems]
    rows.append(["µs per evaluation", *(f"{t:,.0f}" for t in np.median(times, axis=0))])
    lost = [p for p in problems if ranks(runs[p], "near")[0] > 1]
    table = markdown_table([f"{budget} evaluations", *names], rows)
    return f"{table}\n\nNot first on: {', '.join(lost)}\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="skde", choices=["skde", "skde's GDE3", "random"])
    parser.add_argument("--budgets", type=int, nargs="+", default=[*PEERS], choices=[*PEERS])
    parser.add_argument("--seeds", type=int, default=_SEEDS)
    every = [*DEVELOPMENT, *ASIDE]
    parser.add_argument("--problems", nargs="+", default=every, choices=every)
    arguments = parser.parse_args()
    expect_long_run()
    for budget in arguments.budgets:
        print(report(arguments.method, budget, arguments.seeds, arguments.problems))
