"""How busy skde keeps 16 workers, beside Ray Tune with Optuna's TPE and SciPy's ``workers=``.

    python -m benchmarks.cluster

The objective sleeps from 0.05 to 1 s, so that logical workers can stand in for real ones. It notes
when it ran, and every contender is judged from those notes alone, after its start-up.
"""

import argparse
import functools
import os
import re
import sys
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import skde
from benchmarks.local_ray import local_cluster
from benchmarks.runner import markdown_table
from skde.operators.jit import expect_long_run

WORKERS = 16
DIMENSIONS = 8
BOX = [(-5.0, 5.0)] * DIMENSIONS
BUDGET = 10_000  # never reached; it decides which algorithm "auto" takes
SHORTEST, LONGEST = 0.05, 1.0
WIND_DOWN = 5 * LONGEST  # before its end, a search starts only what it can finish
MAX_START_UP = 60  # seconds from the first evaluation, in case a worker is never used

Objective = Callable[..., float]


def sleeping_objective(log: Path) -> Objective:
    """Return the objective, as a closure so that a worker needn't import this module."""

    def objective(x: np.ndarray, fidelity: float = 1.0) -> float:
        started = time.time()
        time.sleep(SHORTEST + (LONGEST - SHORTEST) * fidelity * zlib.crc32(x.tobytes()) / 2**32)
        with log.open("a") as file:
            file.write(f"{started} {time.time()} {os.getpid()}\n")
        return float(x @ x)

    return objective


def steady_state(spans: np.ndarray, seconds: float) -> tuple[float, float]:
    """Return the share of worker time spent evaluating, and the evaluations ended per second.

    Both are over the `seconds` before the run began to wind down.
    """
    end = spans[:, 0].max() - WIND_DOWN
    start = max(end - seconds, spans[:, 0].min())
    busy = np.ptp(spans.clip(start, end), axis=1).sum()
    ended = np.count_nonzero((start < spans[:, 1]) & (spans[:, 1] <= end))
    return busy / (WORKERS * (end - start)), ended / (end - start)


class Timer:
    """Says when `seconds` have passed since the last worker got going."""

    def __init__(self, log: Path, seconds: float) -> None:
        self._log, self.seconds = log, seconds
        self._deadline: float | None = None

    def has_started(self) -> bool:
        notes = self._log.read_text().split() if self._log.exists() else []
        overdue = bool(notes) and time.time() - float(notes[0]) > MAX_START_UP
        return len(set(notes[2::3])) >= WORKERS or overdue

    def is_up(self, *_: Any) -> bool:
        if self._deadline is None:
            if not self.has_started():
                return False
            self._deadline = time.monotonic() + self.seconds + WIND_DOWN + LONGEST
        return time.monotonic() > self._deadline


def run_skde(objective: Objective, timer: Timer, **options: Any) -> None:
    skde.minimize(objective, BOX, max_evals=BUDGET, callback=timer.is_up, random_state=0, **options)


def run_racing(objective: Objective, timer: Timer) -> None:
    from sklearn.dummy import DummyRegressor

    def score(model: Any, X: np.ndarray, y: np.ndarray) -> float:
        return -objective(np.array([model.constant, model.quantile, y[0] / 100]))

    def search(**options: Any) -> None:
        space = {"constant": skde.Real(*BOX[0]), "quantile": skde.Real(0, 1)}
        rows = np.arange(10.0)
        options |= {"scoring": score, "backend": "ray", "asynchronous": True, "refit": False}
        model = DummyRegressor(strategy="constant")
        skde.DESearchCV(model, space, random_state=0, **options).fit(rows[:, None], rows)

    # A search takes no callback that could stop it, so short ones warm the workers up.
    while not timer.has_started():
        search(n_iter=WORKERS)
    search(n_iter=500, racing=True, max_time=timer.seconds + 2 * WIND_DOWN)


def run_tune(objective: Objective, timer: Timer) -> None:
    import optuna
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    class Stopper(tune.Stopper):
        def __call__(self, trial_id: str, result: Any) -> bool:
            return False

        def stop_all(self) -> bool:
            return timer.is_up()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with tempfile.TemporaryDirectory() as storage:
        tune.Tuner(
            lambda config: {"value": objective(np.array(list(config.values())))},
            param_space={f"x{i}": tune.uniform(*BOX[i]) for i in range(DIMENSIONS)},
            tune_config=tune.TuneConfig(
                search_alg=OptunaSearch(seed=0),
                metric="value",
                mode="min",
                num_samples=-1,
                reuse_actors=True,
            ),
            run_config=tune.RunConfig(storage_path=storage, verbose=0, stop=Stopper()),
        ).fit()


class _ByValue:
    """Lets multiprocessing, which SciPy uses, send a closure."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def __call__(self, x: np.ndarray) -> float:
        return self.objective(x)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return cloudpickle.loads, (cloudpickle.dumps(self.objective),)


def run_scipy(objective: Objective, timer: Timer) -> None:
    from scipy.optimize import differential_evolution

    differential_evolution(
        _ByValue(objective),
        BOX,
        workers=WORKERS,
        updating="deferred",
        polish=False,
        callback=lambda intermediate_result: timer.is_up(),
        rng=0,
    )


def measure(name: str, run: Callable[[Objective, Timer], None], seconds: float) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "spans")
        run(sleeping_objective(log), Timer(log, seconds))
        busy, rate = steady_state(np.loadtxt(log, usecols=(0, 1)), seconds)
    print(f"{name}: {busy:.1%} busy, {rate:.1f} per second", file=sys.stderr)
    return [name, f"{busy:.1%}", f"{rate:.1f}"]


_async_on_ray = functools.partial(run_skde, backend="ray", asynchronous=True)
ON_THIS_MACHINE: dict[str, Callable[[Objective, Timer], None]] = {
    "SciPy, `workers=16`": run_scipy,
    "skde on processes, asynchronous": functools.partial(
        run_skde, n_jobs=WORKERS, asynchronous=True
    ),
}
ON_RAY: dict[str, Callable[[Objective, Timer], None]] = {
    "skde on Ray, asynchronous": _async_on_ray,
    "skde on Ray, `max_pending=48`": functools.partial(run_skde, backend="ray", max_pending=48),
    "skde on Ray, asynchronous, fidelity": functools.partial(_async_on_ray, fidelity=(0.1, 1.0)),
    "skde on Ray, asynchronous, racing": run_racing,
    "Ray Tune with Optuna's TPE": run_tune,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=12, help="measured time per contender")
    parser.add_argument("--only", default="", help="a regular expression for contenders' names")
    arguments = parser.parse_args()

    def measure_all(contenders: dict[str, Any]) -> list[list[object]]:
        names = [name for name in contenders if re.search(arguments.only, name)]
        return [measure(name, contenders[name], arguments.seconds) for name in names]

    warnings.simplefilter("ignore")
    expect_long_run()
    for budget in (50, BUDGET):  # compiles the kernels, or loads them
        skde.minimize(np.linalg.norm, BOX, max_evals=budget)
    skde.minimize(lambda x, fidelity: x @ x, BOX, max_evals=1000, fidelity=(0.1, 1.0))
    rows = measure_all(ON_THIS_MACHINE)
    # Tune would otherwise start one trial at a time.
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(WORKERS)
    with local_cluster(WORKERS // 2, WORKERS // 2):
        rows += measure_all(ON_RAY)
    print(markdown_table(["", "workers busy", "evaluations per second"], rows))


if __name__ == "__main__":
    main()
