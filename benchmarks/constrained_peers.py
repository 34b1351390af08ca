"""The peers of benchmarks/constrained.py. Each runs until its judge ends it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.suites.cec2006 import EQUALITY_TOL, PENALTY, Judge
from skde._typing import FloatArray


def _remembering(evaluate: Callable[[FloatArray], Any]) -> Callable[[FloatArray], Any]:
    """SciPy asks for the value and the constraints in turn, and is charged for one call."""
    known: dict[bytes, Any] = {}

    def recall(x: FloatArray) -> Any:
        if (key := x.tobytes()) not in known:
            known[key] = evaluate(x)
        return known[key]

    return recall


def slsqp(judge: Judge, seed: int) -> None:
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
    if outputs(first)[0] == PENALTY:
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


def scipy_de(judge: Judge, seed: int) -> None:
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


def pymoo_de(judge: Judge, seed: int) -> None:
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


def random_search(judge: Judge, seed: int) -> None:
    problem = judge.problem
    judge(
        np.random.default_rng(seed).uniform(
            problem.low, problem.high, (judge.budget, len(problem.low))
        )
    )
