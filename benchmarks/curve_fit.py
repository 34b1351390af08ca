"""`curve_fit` on NIST's problems from wide bounds alone, and how often its errors cover the truth.

    python -m benchmarks.curve_fit nist [--seeds 1] [--only MGH10 ...]
    python -m benchmarks.curve_fit coverage [--fits 200]

A NIST problem's values count as reached at four digits, and its errors within 1%. With the model's
output rounded to five digits, that is half a certified error, and 10%. Terms that can swap places
or signs are matched first. SciPy's `curve_fit` starts from random points of the same box, until it
has spent as many evaluations.
"""

import argparse
import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.suites.nist import MODELS, regression
from skde.compat.curve_fitting import default_budget

TIMES, TRUTH, BOUNDS = np.linspace(0, 6, 80), np.array([5, 0.8, 1]), ([0, 0, -100], [100, 50, 100])
CASES = ("plain", "five digits", "outliers")


def five_digits(values: np.ndarray) -> np.ndarray:
    """Round as a simulator prints."""
    unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-300)) - 4)
    return np.round(values / unit) * unit


def _restarted(model: Callable[..., Any], x: Any, y: Any, bounds: Any, seed: int) -> Any:
    rng, n, calls = np.random.default_rng(seed), len(bounds[0]), 0
    least, best = np.inf, (np.full(n, np.nan), np.full((n, n), np.nan))

    def counted(*arguments: Any) -> Any:
        nonlocal calls
        calls += 1
        return model(*arguments)

    while calls < default_budget(n):
        with contextlib.suppress(RuntimeError, ValueError):
            start = rng.uniform(*bounds)
            found = optimize.curve_fit(counted, x, y, start, bounds=bounds, x_scale="jac", **_TIGHT)
            if (loss := np.square(model(x, *found[0]) - y).sum()) < least:
                least, best = loss, found
    return best


_TIGHT = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-12)


def nist(method: str, name: str, is_rounded: bool, seed: int) -> dict[str, Any]:
    """Return by how much the worst value and the worst error are off."""
    problem = regression(name)

    def model(x: Any, *params: float) -> Any:
        return five_digits(problem.model(x, *params)) if is_rounded else problem.model(x, *params)

    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        if method == "skde":
            arguments: Any = {"bounds": problem.bounds, "random_state": seed}
            popt, pcov = skde.curve_fit(model, problem.x, problem.y, **arguments)
        else:
            popt, pcov = _restarted(model, problem.x, problem.y, problem.bounds, seed)
        apart = np.abs(np.abs(popt) / np.abs(problem.values)[:, None] - 1)
        apart += np.nan_to_num(np.abs(np.sqrt(np.diag(pcov)) / problem.errors[:, None] - 1)).clip(
            max=1
        )
        order = optimize.linear_sum_assignment(np.nan_to_num(apart, nan=1e9).clip(max=1e9))[1]
        misses = np.abs(np.abs(popt[order]) - np.abs(problem.values))
        errors = np.abs(np.sqrt(np.diag(pcov))[order] / problem.errors - 1).max()
    allowed = 0.5 * problem.errors if is_rounded else 1e-4 * np.abs(problem.values)
    values_pass = bool((misses <= allowed).all())
    return {
        "values": values_pass,
        "errors": values_pass and bool(errors <= (0.1 if is_rounded else 0.01)),
        "values_off": (misses / np.abs(problem.values)).max(),
        "errors_off": errors,
        "warning": str(caught[0].message) if caught and method == "skde" else "",
    }


def coverage(case: str, seed: int) -> dict[str, Any]:
    """Fit one simulated decay, and return which parameters lie within two errors."""

    def decay(t: np.ndarray, height: float, rate: float, level: float) -> np.ndarray:
        values = height * np.exp(-rate * t) + level
        return five_digits(values) if case == "five digits" else values

    rng = np.random.default_rng([seed, CASES.index(case)])
    noise, robust = rng.normal(0, 0.1, len(TIMES)), {}
    if case == "outliers":
        noise *= rng.choice([1, 30], len(TIMES), p=[0.9, 0.1])
        robust = {"loss": "soft_l1", "f_scale": 0.1}
    settings: Any = {"bounds": BOUNDS, "max_evals": 200, "random_state": seed, **robust}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        popt, pcov = skde.curve_fit(decay, TIMES, decay(TIMES, *TRUTH) + noise, **settings)
    errors = np.sqrt(np.diag(pcov))
    return {"covered": (np.abs(popt - TRUTH) < 2 * errors) & np.isfinite(errors)}


def main() -> None:
    """Run what is missing, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["nist", "coverage"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--fits", type=int, default=200)
    parser.add_argument("--only", nargs="+", default=list(MODELS))
    given, rows = parser.parse_args(), list[list[Any]]()
    if given.what == "coverage":
        for case in CASES:
            jobs = [{"case": case, "seed": seed} for seed in range(given.fits)]
            covered = [each["covered"] for each in run_jobs("curve_fit_coverage", coverage, jobs)]
            rows.append([case, f"{np.mean(covered):.1%}"])
        return print(markdown_table(["data", "within two errors"], rows))
    for method, is_rounded in ("skde", False), ("scipy", False), ("skde", True):
        own = {"method": method, "is_rounded": is_rounded}
        jobs = [own | {"name": n, "seed": s} for n in given.only for s in range(given.seeds)]
        records = run_jobs("curve_fit_nist", nist, jobs)
        passed = [f"{sum(r[key] for r in records)} of {len(jobs)}" for key in ("values", "errors")]
        missed = ", ".join(dict.fromkeys(r["name"] for r in records if not r["errors"]))
        rows.append([method, "five digits" if is_rounded else "full", *passed, missed])
    return print(markdown_table(["method", "precision", "values", "errors too", "missed"], rows))


if __name__ == "__main__":
    main()
