"""Fits with residuals, and smooth problems: the time to the result of skde's run on one worker.

No method has a first guess. The serial run has 100 evaluations per (dimensions + 1). Its result is
the best value that it finds, but no more exact than 1e-6 of the gap, and its time is when it first
got there. The peers restart from random points: `least_squares` for fits, and otherwise SLSQP,
either on every worker or in teams that share the points of a finite difference.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import skde
from benchmarks.cluster_scaling.clock import SimulatedWorkers, ask_and_tell, duration
from benchmarks.cluster_scaling.tables import tpe
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.smooth import calibrations, cases, peers
from benchmarks.smooth.judge import Finished, Judge
from benchmarks.smooth.model import Model, Outputs
from skde._typing import FloatArray

KINDS = {"fit": 12, "many minima": 9, "smooth": 9}  # with the number of problems
_BUDGET = 100  # per (dimensions + 1), times the square root of the number of workers
_HORIZONS = {"TPE": 12, "restarts": 150, "restarts, parallel slopes": 150}  # in evaluations' times
_SHARE = 1e-6

Path = list[tuple[float, float]]  # times and values


def _skde(model: Model, enough: float, n_workers: int, seed: int) -> Path:
    workers, rng, path = SimulatedWorkers(n_workers), np.random.default_rng(seed), Path()
    judge = Judge(model, 10**9)

    def objective(x: FloatArray) -> Any:
        workers.sleep(duration(rng))
        outputs = judge(x).simulated
        if np.isnan(outputs[0]):
            return None
        is_fit = model.measured is not None
        path.append((workers.now(), float(outputs @ outputs if is_fit else outputs[0])))
        return skde.Result(residuals=outputs) if is_fit else outputs[0]

    with workers.clock():
        skde.minimize(
            objective, list(zip(model.low, model.high, strict=True)), backend=workers,
            max_evals=int(_BUDGET * (len(model.low) + 1) * n_workers**0.5), asynchronous=True,
            callback=lambda _: judge.best <= enough, random_state=seed,
        )  # fmt: skip
    return path


def _tpe(model: Model, n_workers: int, seed: int) -> Iterator[tuple[float, float]]:
    rng, judge = np.random.default_rng(seed), Judge(model, 1)
    space = {f"x{i}": skde.Real(low, model.high[i]) for i, low in enumerate(model.low)}

    def evaluate(params: dict[str, Any]) -> tuple[float, float]:
        value = judge.exact(np.array([params[name] for name in space]))[0]
        return value if math.isfinite(value) else math.inf, duration(rng)

    for now, value in ask_and_tell(tpe([space], seed), evaluate, n_workers):
        if now > _HORIZONS["TPE"]:
            return
        yield now, value


class _TimedJudge(Judge):
    """Notes when its results come. The points of a finite difference may run side by side."""

    def __init__(self, model: Model, horizon: float, side_by_side: bool, seed: Any) -> None:
        super().__init__(model, 10**9)
        self._horizon, self._side_by_side = horizon, side_by_side
        self._rng, self._base = np.random.default_rng(seed), np.full(len(model.low), np.nan)
        self._began = self._now = 0.0
        self.timed_path = Path()

    def __call__(self, x: FloatArray) -> Outputs:
        if not (self._side_by_side and np.count_nonzero(x != self._base) == 1):
            self._base, self._began = x, (self._now + duration(self._rng))
            self._now = self._began
        else:
            self._now = max(self._now, self._began + duration(self._rng))
        if self._now > self._horizon:
            raise Finished
        outputs = super().__call__(x)
        self.timed_path.append((self._now, self.best))
        return outputs


def _restarts(model: Model, enough: float, method: str, n_workers: int, seed: int) -> Path:
    """Run `least_squares`, or SLSQP, again and again from random points on every worker."""
    side_by_side, horizon, path = method != "restarts", float(_HORIZONS[method]), Path()
    solver = peers.slsqp if model.measured is None else peers.least_squares
    for team in range(n_workers // len(model.low) if side_by_side else n_workers):
        judge, rng = (
            _TimedJudge(model, horizon, side_by_side, [seed, team]),
            np.random.default_rng([team, seed, 1]),
        )
        with contextlib.suppress(Finished):
            for count in range(team, 10**6):  # every second run is scaled
                solver(judge, rng.uniform(model.low, model.high), bool(count % 2))
        path += judge.timed_path
        horizon = min(horizon, _arrival(judge.timed_path, enough))
    return path


def run(
    kind: str,
    name: str,
    box: str,
    method: str,
    n_workers: int,
    seed: int,
    goal: float | None = None,
) -> dict[str, Any]:
    """Return the times and values of a run's improvements. It ends at the `goal`, if any."""
    model, targets = cases.load(kind, name, box)  # type: ignore[misc]
    enough = targets.value(_SHARE, None) if goal is None else goal
    with warnings.catch_warnings(action="ignore"):
        if method == "skde":
            path = _skde(model, enough, n_workers, seed)
        elif method == "TPE":
            path = list(_tpe(model, n_workers, seed))
        else:
            path = _restarts(model, enough, method, n_workers, seed)
    gains = Path()
    for now, value in sorted(path):
        if not gains or max(value, enough) < gains[-1][1]:
            gains.append((now, max(value, enough)))
    return {"path": gains}


def _arrival(path: Path, target: float) -> float:
    return next((now for now, value in path if value <= target), math.inf)


def _value_at(path: Path, moment: float) -> float:
    return min((value for now, value in path if now <= moment), default=math.inf)


def problems(kind: str) -> list[tuple[str, str]]:
    """Return problems from all over the list of the benchmark of local solvers."""
    found = cases.cases(kind)
    if kind == "fit":
        found = [case for case in found if case[0].partition("-")[0] in calibrations.FEW_MINIMA]
    spread = found[:: max(len(found) // KINDS[kind], 1)]
    return [case for case in spread if cases.load(kind, *case)][: KINDS[kind]]


def row(kind: str, n_seeds: int, rivals: list[str]) -> list[object]:
    """Return the median times, and on how many runs skde is ahead of each rival on 64 workers."""

    def records(method: str, n_workers: int, goals: Sequence[float] = ()) -> list[Any]:
        jobs: list[dict[str, Any]] = [
            {"kind": kind, "name": name, "box": box, "seed": seed}
            | {"method": method, "n_workers": n_workers}
            for name, box in problems(kind)
            for seed in range(1 if method == "TPE" else n_seeds)
        ]
        for job, goal in zip(jobs, goals, strict=False):
            job["goal"] = goal
        return run_jobs(f"scaling-smooth-{'skde' if method == 'skde' else 'peers'}", run, jobs)

    def times(runs: list[Any]) -> FloatArray:
        return np.array([_arrival(r["path"], goal) for r, goal in zip(runs, goals, strict=True)])

    serial = records("skde", 1)
    goals = [record["path"][-1][1] for record in serial]
    on_8, on_64 = (records("skde", n, goals) for n in (8, 64))
    cells: list[object] = [kind, np.median(times(serial))]
    for runs in on_8, on_64:
        gain = np.median(times(serial) / times(runs))
        cells.append(f"{np.median(times(runs)):.3g} ({gain:.1f}x)")
    for method in rivals:
        theirs = records(method, 64)
        if method == "TPE":  # which reaches next to none of the goals
            pairs = zip(on_64[::n_seeds], theirs, strict=True)
            values = [[_value_at(r["path"], _HORIZONS["TPE"]) for r in pair] for pair in pairs]
            cells.append(f"skde ahead in {sum(a < b for a, b in values)} of {len(theirs)}")
        else:
            n_ahead = np.count_nonzero(times(on_64) < times(theirs))
            cells.append(
                f"{np.median(times(theirs)):.3g}; skde ahead in {n_ahead} of {len(theirs)}"
            )
    return cells


def table(kinds: list[str], n_seeds: int, with_peers: bool) -> str:
    """Run what is missing, and tabulate it."""
    rivals = list(_HORIZONS) * with_peers
    header = ["", "skde, 1", "skde, 8", "skde, 64", *(f"{name}, 64" for name in rivals)]
    return markdown_table(header, [row(kind, n_seeds, rivals) for kind in kinds])
