"""The searches. Each calls a vectorized function on the unit cube until the budget is spent."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import skde
from benchmarks.pareto.problems import Problem

Method = Callable[[Problem, int, int], None]

# Members at the small budget and at the large one: of 5 to 40 and of 12 to 100, in steps of a
# factor of two, those with the best mean rank on the development problems.
SIZES = {"NSGA": (10, 50), "SMS-EMOA": (10, 25), "GDE3": (10, 12)}


def run_skde(problem: Problem, budget: int, seed: int, optimizer: Any = "auto") -> None:
    """Search with default settings. A table's numbers are ordered, and its words are not."""
    space: Any = [(0, 1)] * problem.n_dims
    objective: Any = problem.function
    if (choices := problem.choices) is not None:
        space = {
            str(j): (skde.Categorical if isinstance(each[0], str) else skde.Ordinal)(_centres(each))
            for j, each in enumerate(choices)
        }

        def objective(points: list[dict[str, float]]) -> Any:
            return problem.function(np.array([[*point.values()] for point in points]))

    skde.minimize(
        objective, space, max_evals=budget, optimizer=optimizer, n_objectives=len(problem.ideal),
        vectorized=True, random_state=seed,
    )  # fmt: skip


def _centres(choices: list[Any]) -> list[float]:
    return [(i + 0.5) / len(choices) for i in range(len(choices))]


def run_random(problem: Problem, budget: int, seed: int) -> None:
    """Draw uniform points."""
    problem.function(np.random.default_rng(seed).random((budget, problem.n_dims)))


def run_tpe(problem: Problem, budget: int, seed: int) -> None:
    """Run Optuna's default sampler, one trial at a time."""
    import optuna

    def suggest(trial: Any, j: int) -> float:
        if problem.choices is None:
            return trial.suggest_float(str(j), 0, 1)
        centres = _centres(problem.choices[j])
        if isinstance(problem.choices[j][0], str):
            return trial.suggest_categorical(str(j), centres)
        return centres[trial.suggest_int(str(j), 0, len(centres) - 1)]

    def objective(trial: Any) -> list[float]:
        x = np.array([[suggest(trial, j) for j in range(problem.n_dims)]])
        return problem.function(x)[0].tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * len(problem.ideal), sampler=sampler)
    study.optimize(objective, n_trials=budget)


def run_pymoo(problem: Problem, budget: int, seed: int, name: str, size: int = 0) -> None:
    """Run one of pymoo's algorithms. On a table, a point that it repeats costs it nothing."""
    from pymoo.core.problem import Problem as PymooProblem

    known: dict[bytes, Any] = {}

    class Wrapped(PymooProblem):
        def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            if problem.choices is None:
                out["F"] = problem.function(x)
                return
            cells = (np.minimum(x, 1 - 1e-9) * [len(each) for each in problem.choices]).astype(int)
            for cell, point in zip(cells, x, strict=True):
                if cell.tobytes() not in known:
                    known[cell.tobytes()] = problem.function(point[None])[0]
            out["F"] = np.array([known[cell.tobytes()] for cell in cells])

    k = len(problem.ideal)
    algorithm = _algorithm(name, k, size or SIZES[name][budget > 500], budget)
    most = budget if problem.choices is None else 10 * budget
    wrapped = Wrapped(n_var=problem.n_dims, n_obj=k, xl=0.0, xu=1.0)
    algorithm.setup(wrapped, termination=("n_evals", most), seed=seed)
    while algorithm.has_next() and len(known) < budget:
        algorithm.next()


def _algorithm(name: str, k: int, size: int, budget: int) -> Any:
    from pymoo.algorithms.moo import gde3, nsga2, nsga3, sms
    from pymoo.util.ref_dirs import get_reference_directions

    if name == "NSGA" and k > 2 and budget > 500:
        n = min(range(1, 20), key=lambda n: abs(math.comb(n + k - 1, k - 1) - size))
        return nsga3.NSGA3(get_reference_directions("das-dennis", k, n_partitions=n))
    if name == "GDE3":
        return gde3.GDE3(size, CR=0.3)
    return {"NSGA": nsga2.NSGA2, "SMS-EMOA": sms.SMSEMOA}[name](size)


METHODS: dict[str, Method] = {
    "skde": run_skde,
    "skde's GDE3": partial(run_skde, optimizer=skde.GDE3(pop_size=50)),
    "random": run_random,
    "TPE": run_tpe,
    "NSGA": partial(run_pymoo, name="NSGA"),
    "SMS-EMOA": partial(run_pymoo, name="SMS-EMOA"),
    "GDE3": partial(run_pymoo, name="GDE3"),
}
