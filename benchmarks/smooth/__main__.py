"""Compare "auto" with local solvers on fits, smooth problems and constrained ones.

    python -m benchmarks.smooth [--kinds fit smooth] [--only auto SLSQP] [--report] [--aside]

A run has solved its problem once the feasible result that looks the best has closed all but 1e-6 of
the gap between the first guess and the least known value. Each peer runs with and without scaling,
from the guess or the box's centre and then from random points, and its better count is shown.
"""

import argparse
import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import skde
from benchmarks.runner import Job, Record, load_records, markdown_table, run_jobs
from benchmarks.smooth import cases, peers
from benchmarks.smooth.judge import Finished, Judge
from skde._typing import FloatArray

SHARE = 1e-6  # of the gap, that may be left
PEERS = {
    "fit": ["least_squares", "DFO-LS", "random"],
    "smooth": ["SLSQP", "L-BFGS-B", "BOBYQA", "COBYQA", "random"],
    "constrained": ["SLSQP", "COBYQA", "random"],
    "many minima": ["least_squares", "DFO-LS", "random"],
}


def budgets(kind: str) -> tuple[int, int]:
    """Return the evaluations per (dimensions + 1) at which problems are counted."""
    return (50, 300) if kind == "many minima" else (20, 100)


def result_of(judge: Judge, x: FloatArray) -> Any:
    """Return an evaluation as skde takes it."""
    first, inequalities, equalities = judge(x)
    if np.isnan(first[0]):
        return None
    if judge.model.measured is not None:
        return skde.Result(residuals=first)
    if not len(inequalities) + len(equalities):
        return first[0]
    return skde.Result(first[0], constraints=inequalities, equalities=equalities)


def run(
    kind: str, name: str, box: str, digits: int | None, guess: bool, method: str, scaled: bool,
    budget: int,
) -> dict[str, Any]:  # fmt: skip
    """Run one method on one problem, with `budget` evaluations per (dimensions + 1)."""
    model, targets = cases.load(kind, name, box) or _unknown(name)
    size, seed = len(model.guess) + 1, sum(map(ord, name))
    enough = targets.value(SHARE, digits)
    judge = Judge(model, budget * size, digits, enough)
    with contextlib.suppress(Finished), warnings.catch_warnings():
        if method == "auto":
            judge.tolerances = 0.0, 1e-4  # as skde judges its own answer
            skde.minimize(
                lambda x: result_of(judge, x), list(zip(model.low, model.high, strict=True)),
                max_evals=judge.budget, x0=model.guess if guess else None, random_state=seed,
            )  # fmt: skip
        else:
            warnings.simplefilter("ignore")
            start = model.guess if guess else (model.low + model.high) / 2
            peers.restarted(peers.PEERS[method], judge, start, seed, scaled)
    return {"size": size, "n_evals": judge.n_evals, "path": judge.path}


def _unknown(name: str) -> Any:
    raise ValueError(f"No minimum of {name} is known.")


def settings(kind: str) -> list[tuple[int | None, bool]]:
    """Return the digits that are printed, and whether there is a first guess."""
    return [(None, False)] if kind == "many minima" else [(None, True), (5, True)]


def jobs(
    kind: str, digits: int | None, guess: bool, method: str, scaled: bool, budget: int,
    aside: bool | None = None,
) -> Iterator[Job]:  # fmt: skip
    """Yield one method's runs. A peer's path does not depend on the budget, so it runs once."""
    budget = budget if method == "auto" else budgets(kind)[1]
    for name, box in cases.cases(kind, aside):
        if cases.load(kind, name, box):
            yield {
                "kind": kind, "name": name, "box": box, "digits": digits, "guess": guess,
                "method": method, "scaled": scaled, "budget": budget,
            }  # fmt: skip


def cost(record: Record, share: float = SHARE) -> float:
    """Return the evaluations per (dimensions + 1) until a run had solved its problem."""
    _, targets = cases.load(record["kind"], record["name"], record["box"]) or _unknown("it")
    target = targets.value(share, record["digits"])
    return next((n for n, value in record["path"] if value <= target), np.inf) / record["size"]


def _variants(method: str) -> Sequence[bool]:
    return [False] if method in ("auto", "random") else [False, True]


def table(kind: str, share: float, aside: bool | None) -> str:
    """Tabulate the problems solved, by each method's better variant."""
    methods, rows = ["auto", *PEERS[kind]], []
    for (digits, guess), budget in itertools.product(settings(kind), budgets(kind)):
        cells: list[object] = ["yes" if guess else "no", digits or "all", budget]
        for method in methods:
            counts = []
            for scaled in _variants(method):
                wanted = list(jobs(kind, digits, guess, method, scaled, budget, aside))
                if len(records := load_records(f"smooth-{method}", wanted)) == len(wanted):
                    counts.append(sum(cost(record, share) <= budget for record in records))
            cells.append(max(counts, default=None))
        rows.append(cells)
    return markdown_table([f"{kind} ({len(wanted)}): guess", "digits", "budget", *methods], rows)


def main() -> None:
    """Run what is missing, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kinds", nargs="+", choices=cases.KINDS, default=cases.KINDS)
    parser.add_argument("--only", nargs="+", choices=["auto", *peers.PEERS])
    parser.add_argument("--share", type=float, default=SHARE, help="of the gap, that may be left")
    parser.add_argument("--aside", action="store_const", const=True, help="only those set aside")
    parser.add_argument("--report", action="store_true", help="run nothing")
    arguments = parser.parse_args()
    for kind in arguments.kinds:
        methods = [m for m in ["auto", *PEERS[kind]] if m in (arguments.only or [m])]
        for setting, method in itertools.product(settings(kind), methods * (not arguments.report)):
            for scaled, budget in itertools.product(_variants(method), budgets(kind)):
                own = jobs(kind, *setting, method, scaled, budget, arguments.aside)
                run_jobs(f"smooth-{method}", run, own)
        print(table(kind, arguments.share, arguments.aside), end="\n\n")


if __name__ == "__main__":
    main()
