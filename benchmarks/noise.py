"""Compare ``noisy=True`` with its peers, by the true value of the point that each recommends.

    python -m benchmarks.noise [--only auto cma] [--report]

The functions are minionpy's BBOB. Every third is held out: "auto" was designed without running it
on those. The slow peers, and the runs without noise, use only these.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.runner import Job, load_records, markdown_table, run_jobs
from skde._typing import FloatArray

FUNCTIONS, HELD_OUT = range(1, 25), range(3, 25, 3)
DIMENSIONS = (5, 10)
SEEDS = {300: 2, 5000: 1}  # by budget
NOISES = ("additive", "multiplicative", "heavy-tailed")
SOLVED = 1e-8  # a smaller error counts as this much
_LOG_DEVIATION, _DEGREES = 0.5, 3  # of the lognormal factor, and of Student's t


class Problem:
    """A BBOB function of a batch of points, with noise of mean zero."""

    def __init__(self, function: int, n_dims: int, noise: str, seed: int) -> None:
        import minionpy

        self._problem = minionpy.BBOB2009Functions(function, n_dims)
        self.n_dims, self.noise, self.optimum = n_dims, noise, self._problem.f_opt
        self._rng = np.random.default_rng([function, n_dims, seed])

    def error(self, x: Any) -> FloatArray:
        """Return how far the true values lie above the optimum."""
        return np.array(self._problem.cpp_func(np.atleast_2d(x).tolist())) - self.optimum

    def __call__(self, x: Any) -> FloatArray:
        """Return noisy values."""
        error = self.error(x)
        if self.noise == "additive":
            error += self._rng.normal(size=len(error))
        elif self.noise == "multiplicative":
            error *= self._rng.lognormal(-(_LOG_DEVIATION**2) / 2, _LOG_DEVIATION, len(error))
        elif self.noise == "heavy-tailed":
            error += self._rng.standard_t(_DEGREES, len(error))
        return self.optimum + error

    def deviation(self, error: float) -> float:
        """Return the noise's standard deviation at a point with this true error."""
        if self.noise == "multiplicative":
            return error * float(np.sqrt(np.expm1(_LOG_DEVIATION**2)))
        return float(np.sqrt(_DEGREES / (_DEGREES - 2))) if self.noise == "heavy-tailed" else 1.0


Answer = tuple[Any, float | None, float | None]  # a point, its claimed value, and that one's error


def _ours(problem: Problem, budget: int, seed: int, name: str = "auto", noisy: bool = True) -> Answer:
    import skde

    bounds = [(-5, 5)] * problem.n_dims
    optimizer = skde.make_optimizer(bounds, name, max_evals=budget, noisy=noisy, random_state=seed)
    optimizer.fit(problem, vectorized=True)
    error = optimizer.best_value_error_ if noisy else 0.0
    return optimizer.best_params_, optimizer.best_value_, error


def _cma(problem: Problem, budget: int, seed: int, handler: bool = False) -> Answer:
    import cma

    options = {"bounds": [-5, 5], "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(np.zeros(problem.n_dims), 2, options)
    noise = cma.NoiseHandler(problem.n_dims, maxevals=[1, 1, 30], aggregate=np.mean)
    spent = 0

    def one(x: FloatArray) -> float:
        nonlocal spent
        spent += 1
        return float(problem(x.clip(-5, 5))[0])

    while spent < budget and strategy.sigma * strategy.D.max() > 1e-12:
        points, repeats = strategy.ask(), int(noise.evaluations)
        values = problem(np.repeat(points, repeats, axis=0)).reshape(-1, repeats).mean(axis=1)
        spent += len(points) * repeats
        strategy.tell(points, values.tolist())
        if handler:
            strategy.sigma *= noise(points, values.tolist(), one, strategy.ask)
    return strategy.result.xfavorite, None, None


def _tbpsa(problem: Problem, budget: int, seed: int) -> Answer:
    import nevergrad

    space = nevergrad.p.Array(shape=(problem.n_dims,), lower=-5, upper=5).set_mutation(sigma=2)
    space.random_state.seed(seed)
    optimizer = nevergrad.optimizers.TBPSA(space, budget)
    return optimizer.minimize(lambda x: float(problem(x)[0])).value, None, None


def _tpe(problem: Problem, budget: int, seed: int) -> Answer:
    import optuna

    def objective(trial: Any) -> float:
        return float(problem([trial.suggest_float(f"{j}", -5, 5) for j in range(problem.n_dims)])[0])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.optimize(objective, budget)
    return list(study.best_params.values()), study.best_value, 0.0


ALGORITHMS: dict[str, Callable[[Problem, int, int], Answer]] = {
    "auto": _ours,
    "cma": _cma,
    "cma-handler": lambda *arguments: _cma(*arguments, handler=True),
    "tbpsa": _tbpsa,
    "tpe": _tpe,
    "lshade": lambda *arguments: _ours(*arguments, name="lshade"),
    "auto-unaware": lambda *arguments: _ours(*arguments, noisy=False),
}
EVERYWHERE = ("auto", "cma", "cma-handler")


def run(
    algorithm: str, function: int, n_dims: int, noise: str, budget: int, seed: int
) -> dict[str, Any]:
    """Run once. Return the true error, and how far off the claim is, in deviations."""
    problem = Problem(function, n_dims, noise, seed)
    with warnings.catch_warnings(action="ignore"):
        x, value, standard_error = ALGORITHMS[algorithm](problem, budget, 100 * function + seed)
    error = float(problem.error(x)[0])
    found: dict[str, Any] = {"error": max(error, SOLVED)}
    if value is not None and standard_error is not None and error > SOLVED:
        off = value - problem.optimum - error
        found |= {"off": off / problem.deviation(error), "covered": abs(off) <= 2 * standard_error}
    return found


def jobs(algorithm: str, budget: int) -> Iterator[Job]:
    """Yield one algorithm's runs at one budget."""
    if algorithm == "tpe" and budget > 300:
        return
    full = algorithm in EVERYWHERE
    noises = (*NOISES, "none") if algorithm.startswith("auto") else NOISES
    for seed in range(SEEDS[budget] if full else 1):
        for n_dims in DIMENSIONS if full else DIMENSIONS[:1]:
            for noise in noises:
                for function in FUNCTIONS if full and noise != "none" else HELD_OUT:
                    yield {
                        "algorithm": algorithm, "function": function, "n_dims": n_dims,
                        "noise": noise, "budget": budget, "seed": seed,
                    }  # fmt: skip
