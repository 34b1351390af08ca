"""Our optimizers for small budgets beside plain DE and CMA-ES, on half of the BBOB functions."""

import numpy as np
from scipy.stats import rankdata

from benchmarks import cec2017
from benchmarks.runner import markdown_table, run_jobs

METHODS = ("auto", "screened", "lshade", "lsrtde", "BIPOP_aCMAES", "SciPy")
FUNCTIONS = range(1, 25, 2)
SETTINGS = ((5, 20), (2, 250), (5, 200), (10, 50), (20, 50), (10, 300))  # dimensions, budget each


def errors(method: str, n_dims: int, evals_per_dim: int, n_jobs: int = 1) -> list[float]:
    """Return the final error of one run on each function."""
    common = {"suite": "bbob", "n_dims": n_dims, "evals_per_dim": evals_per_dim, "seed": 0}
    jobs = [{**common, "algorithm": method, "function": function} for function in FUNCTIONS]
    name = f"tuning-simulators-{'skde' if method.islower() else 'peers'}"
    return [record["error"] for record in run_jobs(name, cec2017.run, jobs, n_jobs)]


def report(methods: list[str], n_jobs: int) -> str:
    """Return mean ranks, with standard errors over the functions."""
    rows = []
    for n_dims, evals_per_dim in SETTINGS:
        ranks = rankdata([errors(m, n_dims, evals_per_dim, n_jobs) for m in methods], axis=0)
        cells = (f"{r.mean():.1f} ± {r.std(ddof=1) / np.sqrt(len(r)):.1f}" for r in ranks)
        rows.append([n_dims, n_dims * evals_per_dim, *cells])
    return markdown_table(["dimensions", "evaluations", *methods], rows)
