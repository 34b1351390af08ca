"""How busy 64 workers are, when the driver's CPU time counts and an evaluation takes a second."""

from typing import Any

import numpy as np

import skde
from benchmarks.cluster_scaling.clock import SimulatedWorkers, duration
from benchmarks.runner import markdown_table, run_jobs
from skde._typing import FloatArray
from skde.operators.jit import expect_long_run

RUNS = ("a fit", "a smooth problem", "a smooth problem, with fidelity")
_BOX = [(-5.0, 5.0)] * 8


def _busy(name: str, n_workers: int, n_evals: int) -> float:
    workers, rng = SimulatedWorkers(n_workers, times_driver=True), np.random.default_rng(0)

    def rosenbrock(x: FloatArray, fidelity: float = 1.0) -> Any:
        workers.sleep(fidelity * duration(rng))
        residuals = np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]) + (1 - fidelity) / 10
        return skde.Result(residuals=residuals) if name == "a fit" else residuals @ residuals

    options: dict[str, Any] = {"fidelity": (0.1, 1.0)} if "fidelity" in name else {}
    with workers.clock():
        options |= {"backend": workers, "asynchronous": True, "random_state": 0}
        skde.minimize(rosenbrock, _BOX, max_evals=n_evals, **options)
    return workers.busy()


def run(name: str, n_evals: int) -> dict[str, float]:
    """Return the share of the workers' time spent evaluating."""
    expect_long_run()
    _busy(name, 64, n_evals)  # loads the compiled code
    return {"busy": _busy(name, 64, n_evals)}


def table() -> str:
    """Run what is missing, and tabulate it."""
    budgets, rows = (640, 3000), []
    for name in RUNS:
        records = run_jobs("scaling-busy", run, [{"name": name, "n_evals": n} for n in budgets])
        rows.append([name, *(f"{record['busy']:.1%}" for record in records)])
    return markdown_table(["64 workers busy", *(f"max_evals={n}" for n in budgets)], rows)
