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
from scipy import optimize

import skde
from benchmarks.runner import Record, markdown_table, run_jobs
from benchmarks.suites.cec2006 import EQUALITY_TOL, NUMBERS, Problem, violation
from skde._typing import FloatArray

SETTINGS = [
    "smooth:200",
    "smooth:5000",
    "smooth:100000",
    "rounded:5000",
    "integer:5000",
    "failing:5000",
]
_PENALTY = 1e10  # what a peer that cannot take NaN gets for each output of a failure


class _Finished(Exception):
    """The problem is solved, or the budget is spent."""


class Judge:
    """Stands between an optimizer and a problem: counts the calls, and ends the run."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.n_evals, self.error, self._best = 0, np.inf, np.inf
        self.bound = 1e-3 if problem.form == "rounded" else 1e-4

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the values, constraints and equalities of rows of variables."""
        problem, x = self.problem, x[: self.budget - self.n_evals]
        value, constraints, equalities = problem.simulate(x)
        feasible = np.where(violation(constraints, equalities) == 0, value, np.inf)
        best = int(np.argmin(np.nan_to_num(feasible, nan=np.inf)))
        if feasible[best] < self._best:
            self._best = exact = feasible[best]
            if problem.form == "rounded":
                exact = problem.exact(x[best : best + 1])[0][0]
            self.error = float(exact - problem.optimum) / max(abs(problem.optimum), 1)
        self.n_evals += len(x)
        if self.error <= self.bound or self.n_evals == self.budget:
            raise _Finished
        return value, constraints, equalities

    def penalized(self, x: FloatArray) -> list[FloatArray]:
        """Like a call, with large numbers for a failure."""
        return [np.nan_to_num(part, nan=_PENALTY, posinf=_PENALTY) for part in self(x)]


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


def _remembering(evaluate: Callable[[FloatArray], Any]) -> Callable[[FloatArray], Any]:
    """SciPy asks for the value and the constraints in turn, and is charged for one call."""
    known: dict[bytes, Any] = {}

    def recall(x: FloatArray) -> Any:
        if (key := x.tobytes()) not in known:
            known[key] = evaluate(x)
        return known[key]

    return recall


def _slsqp(judge: Judge, seed: int) -> None:
    """Restart from random points. Integers are held: as drawn, or after a run that moves them.

    Each start draws whether variables are scaled to the box, and on rounded outputs its spacing.
    """
    problem, rng = judge.problem, np.random.default_rng(seed)
    while True:
        start = rng.uniform(
            problem.low - 0.5 * problem.integer, problem.high + 0.5 * problem.integer
        )
        spacing = 10 ** rng.uniform(-4, -1.5) if problem.form == "rounded" else 1e-8
        scaled, everything = rng.random() < 0.5, np.ones(len(start), bool)
        if problem.integer.any() and rng.random() < 0.5:
            start = _one_slsqp(judge, start, everything, spacing, scaled)
        _one_slsqp(judge, start, ~problem.integer, spacing, scaled)


def _one_slsqp(
    judge: Judge, start: FloatArray, free: Any, spacing: float, scaled: bool
) -> FloatArray:
    problem = judge.problem
    low, width = problem.low[free], (problem.high - problem.low)[free]
    unit = width if scaled else np.ones(len(width))
    steps, top = np.where(problem.integer[free], 1.0, spacing * width) / unit, width / unit

    def points(z: FloatArray) -> FloatArray:
        x = np.tile(start, (len(z), 1))
        x[:, free] = low + z * unit
        return x

    outputs = _remembering(lambda z: [part[0] for part in judge.penalized(points(z[None]))])

    @_remembering
    def slopes(z: FloatArray) -> list[FloatArray]:
        signed = np.where(z + steps <= top, steps, -steps)
        found = judge.penalized(points(z + np.diag(signed)))
        return [(part - here).T / signed for part, here in zip(found, outputs(z), strict=True)]

    # Inequalities are aimed at from inside, since SLSQP ends a little outside of what it is given.
    constraints = [
        {"type": "ineq", "fun": lambda z: -outputs(z)[1] - 1e-7, "jac": lambda z: -slopes(z)[1]},
        {"type": "eq", "fun": lambda z: outputs(z)[2], "jac": lambda z: slopes(z)[2]},
    ]
    first = ((start[free] - low) / unit).clip(0, top)
    if outputs(first)[0] == _PENALTY:
        return start
    size = max(np.abs(slopes(first)[0]).max(), 1e-12) if scaled else 1.0
    found = optimize.minimize(
        lambda z: outputs(z)[0] / size,
        first,
        jac=lambda z: slopes(z)[0] / size,
        method="SLSQP",
        bounds=optimize.Bounds(0, top),
        constraints=[
            c for c, part in zip(constraints, outputs(first)[1:], strict=True) if len(part)
        ],
        options={"ftol": 1e-9, "maxiter": 100},
    )
    return points(found.x[None])[0]


def _scipy_de(judge: Judge, seed: int) -> None:
    """Run with about 40 members, as the default of 15 per variable is too slow for the budget."""
    problem, rng = judge.problem, np.random.default_rng(seed)
    known: dict[bytes, tuple[float, FloatArray]] = {}

    def look_up(columns: FloatArray, part: int) -> FloatArray:
        x = columns.T.reshape(-1, len(problem.low))
        if new := [row for row in x if row.tobytes() not in known]:
            value, constraints, equalities = judge.penalized(np.array(new))
            excess = np.hstack([constraints, np.abs(equalities) - EQUALITY_TOL])
            known.update(
                zip((row.tobytes() for row in new), zip(value, excess, strict=True), strict=True)
            )
        found = np.array([known[row.tobytes()][part] for row in x])
        return found.T if columns.ndim == 2 else found[0]

    while True:
        optimize.differential_evolution(
            lambda x: look_up(x, 0),
            optimize.Bounds(problem.low, problem.high),
            constraints=optimize.NonlinearConstraint(lambda x: look_up(x, 1), -np.inf, 0),
            integrality=problem.integer,
            popsize=max(round(40 / len(problem.low)), 2),
            recombination=0.9,
            tol=1e-7,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )


def _pymoo(judge: Judge, seed: int) -> None:
    """Run its DE, which at 5,000 calls does better here than its SRES and ISRES."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem as Wrapper
    from pymoo.optimize import minimize

    problem = judge.problem

    class Wrapped(Wrapper):
        def _evaluate(self, x: FloatArray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"], constraints, equalities = judge.penalized(x)
            out["G"] = np.hstack([constraints, np.abs(equalities) - EQUALITY_TOL])

    wrapped = Wrapped(
        n_var=len(problem.low),
        n_ieq_constr=problem.n_constraints + problem.n_equalities,
        xl=problem.low - 0.499 * problem.integer,
        xu=problem.high + 0.499 * problem.integer,
    )
    algorithm = DE(pop_size=30, variant="DE/best/1/bin", F=0.7, CR=0.9)
    minimize(wrapped, algorithm, ("n_eval", 2 * judge.budget), seed=seed)


def _random(judge: Judge, seed: int) -> None:
    problem = judge.problem
    judge(
        np.random.default_rng(seed).uniform(
            problem.low, problem.high, (judge.budget, len(problem.low))
        )
    )


METHODS: dict[str, Callable[[Judge, int], None]] = {
    "auto": _skde,
    "told": lambda judge, seed: _skde(judge, seed, told=True),
    "cheap": _cheap,
    "slsqp": _slsqp,
    "scipy-de": _scipy_de,
    "pymoo": _pymoo,
    "random": _random,
}


def run(method: str, number: int, form: str, budget: int, seed: int) -> dict[str, Any]:
    """Run one method on one problem. The error is None if no result was feasible."""
    judge = Judge(Problem(number, form), budget)
    with contextlib.suppress(_Finished), warnings.catch_warnings():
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
