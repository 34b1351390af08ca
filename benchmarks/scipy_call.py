"""`skde.differential_evolution` beside SciPy's, on SciPy's Rosenbrock function in 10 dimensions.

    python -m benchmarks.scipy_call            # overhead per evaluation, and the answers
    python -m benchmarks.scipy_call --streams  # SciPy's seed-bound tests, under other seeds

Overhead is the CPU time of the whole call that is spent outside the objective, less what reading
the clock costs, divided by the number of points evaluated.
"""

import argparse
import contextlib
import time
import warnings
from collections.abc import Callable
from statistics import median
from typing import Any
from unittest import mock

import numpy as np
import scipy.optimize
from scipy.optimize import LinearConstraint, rosen

import skde
from benchmarks.runner import Record, markdown_table, run_jobs
from skde.operators.jit import expect_long_run

LIBRARIES = {"scipy": scipy.optimize.differential_evolution, "skde": skde.differential_evolution}
BOUNDS = [(0, 2)] * 10
_SHORT = {"maxiter": 30, "polish": False}
CASES: dict[str, dict[str, Any]] = {
    "defaults": {},
    "deferred": {"updating": "deferred", **_SHORT},
    "vectorized": {"updating": "deferred", "vectorized": True, **_SHORT},
    "a linear constraint": {"constraints": LinearConstraint(np.ones(10), ub=11), **_SHORT},
}
SEED_BOUND_TESTS = ("test_L1", "test_L4", "test_integrality")


class Timed:
    """An objective that adds up its own CPU time, its calls and its points."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.seconds = 0.0
        self.n_calls = self.n_points = 0

    def __call__(self, x: np.ndarray) -> Any:
        start = time.process_time()
        value = self.function(x)
        self.n_calls += 1
        self.n_points += x.size // len(x)
        self.seconds += time.process_time() - start
        return value


def clock_cost(n: int = 5000) -> float:
    """Return the seconds per call that `Timed` itself leaves outside its measurement."""
    timed, x = Timed(len), np.zeros(1)
    start = time.process_time()
    for _ in range(n):
        timed(x)
    return (time.process_time() - start - timed.seconds) / n


def solve(library: str, case: str, seed: int) -> Record:
    """Run one call, after a short one that compiles and imports."""
    function = LIBRARIES[library]
    expect_long_run()
    function(rosen, BOUNDS, rng=0, **CASES[case] | {"maxiter": 1})
    timed, start = Timed(rosen), time.process_time()
    result = function(timed, BOUNDS, rng=seed, **CASES[case])
    outside = time.process_time() - start - timed.seconds - timed.n_calls * clock_cost()
    return {"overhead": 1e6 * outside / timed.n_points, "fun": result.fun, "nfev": result.nfev}


def reseeded_test(library: str, test: str, seed: int) -> Record:
    """Run one of SciPy's tests with another random stream in place of its own."""
    from scipy.optimize.tests import test__differential_evolution as suite

    rng = np.random.default_rng(seed)

    def call(*args: Any, **kwargs: Any) -> Any:
        return LIBRARIES[library](*args, **kwargs | {"rng": rng})

    patch = mock.patch.object(suite, "differential_evolution", call)
    with patch, contextlib.suppress(AssertionError):
        getattr(suite.TestDifferentialEvolutionSolver(), test)()
        return {"passed": True}
    return {"passed": False}


def _jobs(key: str, values: Any, runs: int) -> list[Record]:
    """Alternate the libraries, so that both meet the same load on the machine."""
    return [
        {"library": library, key: value, "seed": seed}
        for seed in range(runs)
        for value in values
        for library in LIBRARIES
    ]


def _column(records: list[Record], name: str, **wanted: str) -> list[Any]:
    return [record[name] for record in records if wanted.items() <= record.items()]


def speed_tables(runs: int) -> str:
    """Return median overheads for each case, and the answers under default arguments."""
    records = run_jobs("scipy_call", solve, _jobs("case", CASES, runs))
    overheads, answers = [], []
    for case in CASES:
        theirs, ours = (median(_column(records, "overhead", case=case, library=name))
                        for name in LIBRARIES)  # fmt: skip
        overheads.append([case, theirs, ours, theirs / ours])
    for name in LIBRARIES:
        fun, nfev = (_column(records, k, case="defaults", library=name) for k in ("fun", "nfev"))
        answers.append([name, median(fun), max(fun), round(median(nfev))])
    return "\n\n".join([
        markdown_table(["arguments", "SciPy, µs", "skde, µs", "ratio"], overheads),
        markdown_table(["defaults", "median fun", "worst fun", "median nfev"], answers),
    ])  # fmt: skip


def stream_table(runs: int) -> str:
    """Return how often each library passes the seed-bound tests."""
    warnings.simplefilter("ignore")
    records = run_jobs("scipy_streams", reseeded_test, _jobs("test", SEED_BOUND_TESTS, runs))
    rows = [
        [test, *(sum(_column(records, "passed", test=test, library=name)) for name in LIBRARIES)]
        for test in SEED_BOUND_TESTS
    ]
    return markdown_table([f"passes of {runs}", "SciPy", "skde"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="skde.differential_evolution beside SciPy's.")
    parser.add_argument("--runs", type=int, default=10, help="seeds per library and case")
    parser.add_argument("--streams", action="store_true", help="reseed SciPy's seed-bound tests")
    options = parser.parse_args()
    print((stream_table if options.streams else speed_tables)(options.runs))


if __name__ == "__main__":
    main()
