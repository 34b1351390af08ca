"""A timed search over the families of models: the best cross-validated loss, in less and less time.

Each fit is real, and takes its own CPU time. TPE has the same space, folds and early stopping.
"""

import math
import warnings
from typing import Any

from sklearn.model_selection import KFold

import skde
from benchmarks.cluster_scaling.clock import SimulatedWorkers, ask_and_tell
from benchmarks.cluster_scaling.tables import tpe
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import raw_tables

TABLES = ("crx", "boom_bikes", "ionosphere", "insurance")
SECONDS = {1: 12.0, 8: 3.0, 64: 1.0}  # by the number of workers
_FOLDS = KFold(3, shuffle=True, random_state=0)
_ROUNDS = ("lightgbm__model__n_estimators", "__iterations", "booster__n_estimators")


def _search(table: str, workers: SimulatedWorkers, **options: Any) -> float:
    X, y = raw_tables.load(table)
    is_regression = table in raw_tables.REGRESSION
    scoring = "neg_mean_squared_error" if is_regression else "neg_log_loss"
    options |= {"scoring": scoring, "cv": _FOLDS, "refit": False, "random_state": 0}
    with workers.clock():
        search = skde.DESearchCV(_models(table), backend=workers, **options)
        return -search.fit(X, y).best_score_


def _models(table: str) -> skde.OneOf:
    task = "regression" if table in raw_tables.REGRESSION else "classification"
    return skde.default_models(*raw_tables.load(table), task)


def _tpe(table: str, n_workers: int) -> float:
    """Each trial has a worker for each of its folds."""
    models, (X, y) = _models(table), raw_tables.load(table)
    space, seconds = skde.default_space(models, X, y), SECONDS[n_workers]
    rounds = {
        name: each
        for name, each in space.items()
        if name.endswith(_ROUNDS) and "extra_trees" not in name
    }
    branches: list[dict[str, Any]] = [{"choice": [family]} for family in models.estimators]
    for branch in branches:
        for name, each in space.items():
            if name.startswith(f"{branch['choice'][0]}__") and name not in rounds:
                listed = getattr(each, "choices", None) or getattr(each, "values", None)
                branch[name] = each if listed is None else list(listed)

    def evaluate(params: dict[str, Any]) -> tuple[float, float]:
        own = {
            name: [each.high] for name, each in rounds.items() if name.startswith(params["choice"])
        }
        point = {name: [value] for name, value in params.items()} | own
        workers = SimulatedWorkers(_FOLDS.n_splits, times_workers=True)
        try:
            loss = _search(
                table, workers, param_distributions=point, n_iter=1, early_stopping=bool(own)
            )
        except ValueError:  # every fit failed
            loss = math.inf
        return loss, workers.now()

    best = math.inf
    for now, loss in ask_and_tell(tpe(branches, 0), evaluate, n_workers // _FOLDS.n_splits):
        if now > seconds:
            break
        best = min(best, loss)
    return best


def run(table: str, method: str, n_workers: int) -> dict[str, float | None]:
    """Return the best loss, and how busy skde's workers were in the first half of the time."""
    workers, seconds = SimulatedWorkers(n_workers, times_workers=True), SECONDS[n_workers]
    with warnings.catch_warnings(action="ignore"):
        _search(table, SimulatedWorkers(1), n_iter=8)  # loads the libraries
        if method == "TPE":
            return {"loss": _tpe(table, n_workers), "busy": None}
        loss = _search(table, workers, n_iter=None, max_time=seconds)
    return {"loss": loss, "busy": workers.busy(until=seconds / 2)}


def table(with_peers: bool) -> str:
    """Run what is missing, and tabulate each loss beside that of the serial search."""
    columns = [("skde", n) for n in SECONDS] + [("TPE", 64)] * with_peers
    rows = []
    for name in TABLES:
        records = [
            run_jobs(
                f"scaling-families-{method}",
                run,
                [{"table": name, "method": method, "n_workers": n}],
            )[0]
            for method, n in columns
        ]
        cells = [f"{record['loss'] / records[0]['loss'] - 1:+.1%}" for record in records[1:]]
        rows.append([name, records[0]["loss"], *cells, f"{records[2]['busy']:.0%}"])
    header = [f"{method}, {n}, {SECONDS[n]:g} s" for method, n in columns]
    return markdown_table(["", *header, "busy, 64"], rows)
