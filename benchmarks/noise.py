"""Compare ``noisy=True`` with its peers, by the true value of the point that each recommends.

    python -m benchmarks.noise [--only auto cma] [--report]

The functions are minionpy's BBOB. Every third is held out: "auto" was designed without running it
on those. The slow peers run in 5 dimensions alone, with one seed.
"""

import argparse
import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.runner import Job, Record, load_records, markdown_table, run_jobs
from skde._typing import FloatArray

FUNCTIONS, HELD_OUT = range(1, 25), range(3, 25, 3)
DIMENSIONS = (5, 10)
SEEDS = {300: 2, 5000: 2}  # by budget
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


Case = tuple[str, int, int]  # a noise, a function and its dimensions
Answer = tuple[Any, float | None, float | None]  # a point, its claimed value, and that one's error


def _ours(
    problem: Problem, budget: int, seed: int, name: str = "auto", noisy: bool = True
) -> Answer:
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
        return float(
            problem([trial.suggest_float(f"{j}", -5, 5) for j in range(problem.n_dims)])[0]
        )

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.optimize(objective, budget)
    return list(study.best_params.values()), study.best_value, 0.0


ALGORITHMS: dict[str, Callable[[Problem, int, int], Answer]] = {
    "auto": _ours,
    "cma": _cma,
    "cma-handler": partial(_cma, handler=True),
    "tbpsa": _tbpsa,
    "tpe": _tpe,
    "lshade": partial(_ours, name="lshade"),
    "auto-unaware": partial(_ours, noisy=False),
}
SLOW = ("tbpsa", "tpe", "lshade")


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
    noises = {"auto": (*NOISES, "none"), "auto-unaware": ("none",)}.get(algorithm, NOISES)
    cases = itertools.product(range(SEEDS[budget]), DIMENSIONS, enumerate(noises), FUNCTIONS)
    for seed, n_dims, (k, noise), function in cases:
        # The large budget takes each function and noise in one of the dimensions.
        turn = 0 if noise == "none" else k
        wanted = budget == 300 or n_dims == DIMENSIONS[(function + turn) % 2]
        if algorithm in SLOW:
            wanted = wanted and n_dims == DIMENSIONS[0] and not seed
        if wanted and (algorithm != "tpe" or budget == 300):
            yield {
                "algorithm": algorithm, "function": function, "n_dims": n_dims,
                "noise": noise, "budget": budget, "seed": seed,
            }  # fmt: skip


def _records(algorithm: str, budget: int) -> list[Record]:
    return load_records(f"noise-{algorithm}", jobs(algorithm, budget))


def _log_errors(algorithm: str, budget: int) -> dict[Case, float]:
    """Average the logarithms of the errors over the seeds."""
    found = defaultdict(list)
    for record in _records(algorithm, budget):
        found[record["noise"], record["function"], record["n_dims"]].append(np.log(record["error"]))
    return {case: float(np.mean(logs)) for case, logs in found.items()}


def ratios(ours: dict[Case, float], theirs: dict[Case, float], noises: Sequence[str]) -> str | None:
    """Give the geometric mean and the median of our error over theirs, and our wins."""
    logs = np.array([ours[c] - theirs[c] for c in ours.keys() & theirs.keys() if c[0] in noises])
    if not len(logs):
        return None
    return f"{np.exp(logs.mean()):.2g}, {np.exp(np.median(logs)):.2g} ({sum(logs < 0)}/{len(logs)})"


def report() -> None:
    """Print our errors as shares of each peer's, and how honest each claimed value is."""
    shares, claims = [], []
    for budget in SEEDS:
        errors = {name: _log_errors(name, budget) for name in ALGORITHMS}
        plain, handled = errors["cma"], errors["cma-handler"]
        best = {case: min(plain[case], handled[case]) for case in plain.keys() & handled.keys()}
        errors["better cma"] = best
        errors["better cma, held out"] = {c: e for c, e in best.items() if c[1] in HELD_OUT}
        columns = [*([noise] for noise in NOISES), NOISES, ["none"]]
        shares += [
            [budget, name, *(ratios(errors["auto"], theirs, noises) for noises in columns)]
            for name, theirs in errors.items()
            if theirs and name != "auto"
        ]
        poor = [ratios(errors["tbpsa"], best, noises) for noises in columns]
        shares.append([budget, "(tbpsa over better cma)", *poor])
        for name in ALGORITHMS:
            made = [r for r in _records(name, budget) if "off" in r and r["noise"] != "none"]
            if made:
                off, covered = np.array([(r["off"], r["covered"]) for r in made], float).T
                claims.append([budget, name, len(off), off.mean(), abs(off).mean(), covered.mean()])
    print(markdown_table(["budget", "peer", *NOISES, "all", "no noise"], shares), end="\n\n")
    print(markdown_table(["budget", "method", "runs", "bias", "mean miss", "covered"], claims))


def main() -> None:
    """Run what is missing, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--report", action="store_true", help="run nothing")
    arguments = parser.parse_args()
    for name in () if arguments.report else arguments.only:
        for budget in SEEDS:
            run_jobs(f"noise-{name}", run, jobs(name, budget), arguments.jobs)
    report()


if __name__ == "__main__":
    main()
