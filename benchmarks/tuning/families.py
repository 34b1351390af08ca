"""From a raw table to a model in so many seconds, beside AutoGluon and FLAML.

Every method has one thread, and its clock counts CPU time. AUTOGLUON_PYTHON names the Python of an
environment with ``autogluon.tabular[lightgbm,catboost]`` and ``xgboost-cpu``.
"""

import contextlib
import functools
import json
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn import metrics

import skde
from benchmarks.runner import Record, markdown_table, run_jobs
from benchmarks.tuning import raw_tables
from benchmarks.tuning.searchers import results_file
from benchmarks.tuning.unseen import cpu_clock
from skde.operators import jit

BUDGETS = {10: raw_tables.TABLES, 40: raw_tables.ASIDE, 160: ("flights", "fars")}
REFERENCES = "AutoGluon", "AutoGluon, bagged"

# A method returns its predictions for the test rows, and the CPU and wall seconds of its fit.
Output = tuple[Any, list[float]]


@functools.cache
def _autogluon_process() -> Any:
    script = Path(__file__).with_name("with_autogluon.py")
    words = [os.environ["AUTOGLUON_PYTHON"], "-P", str(script)]
    return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _autogluon(folds: int, X: Any, y: Any, X_test: Any, seconds: float, regression: bool) -> Output:
    problem = "regression" if regression else "binary" if y.nunique() == 2 else "multiclass"
    with tempfile.TemporaryDirectory() as name:
        folder, process = Path(name), _autogluon_process()
        X.assign(target=y).to_csv(folder / "train.csv", index=False)
        X_test.to_csv(folder / "test.csv", index=False)
        print(json.dumps([name, problem, seconds, folds]), file=process.stdin, flush=True)
        if (spent := json.loads(process.stdout.readline())) is None:
            return None, [seconds, seconds]
        output = pd.read_csv(folder / "output.csv")
    if regression:
        return output, spent
    return output.reindex(columns=np.unique(y).astype(str), fill_value=0.0), spent


def _timed(
    fit: Callable[..., Any], X: Any, y: Any, X_test: Any, seconds: float, regression: bool
) -> Output:
    with cpu_clock():
        cpu, wall = time.process_time(), time.perf_counter()
        model = fit(X, y, seconds, regression)
        spent = [time.process_time() - cpu, time.perf_counter() - wall]
    return (model.predict if regression else model.predict_proba)(X_test), spent


def _flaml(X: Any, y: Any, seconds: float, regression: bool) -> Any:
    from flaml import AutoML

    task, metric = ("regression", "mse") if regression else ("classification", "log_loss")
    automl = AutoML(time_budget=seconds, n_jobs=1, seed=0, verbose=0, retrain_full="budget")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # for CatBoost's logs
        automl.fit(X, y, task=task, metric=metric)
    return automl


def search(X: Any, y: Any, seconds: float, regression: bool, only: str = "", **more: Any) -> Any:
    """Search all the families, or `only` one."""
    started = time.monotonic()
    models = skde.default_models(X, y, "regression" if regression else "classification")
    models = models.estimators[only] if only else models
    options = {"scoring": "neg_mean_squared_error" if regression else "neg_log_loss"} | more
    seconds -= time.monotonic() - started
    made = skde.DESearchCV(models, n_iter=None, max_time=seconds, ensemble=True, random_state=0)
    return made.set_params(**options).fit(X, y)


METHODS: dict[str, Callable[..., Output]] = {
    "AutoGluon": functools.partial(_autogluon, 0),
    "AutoGluon, bagged": functools.partial(_autogluon, 5),
    "FLAML": functools.partial(_timed, _flaml),
    "skde, LightGBM alone": functools.partial(_timed, functools.partial(search, only="lightgbm")),
    "skde": functools.partial(_timed, search),
}


@functools.cache
def _warm_up(method: str) -> None:
    """Load libraries and compiled code, off the clock."""
    jit.expect_long_run()
    X, X_test, y, _ = raw_tables.split("crx", 0)
    METHODS[method](X, y, X_test, 4, False)


def run(method: str, table: str, seconds: float) -> dict[str, Any]:
    """Return the loss on the test rows, which is None if the method made no model in time."""
    X, X_test, y, y_test = raw_tables.split(table, 0)
    regression = table in raw_tables.REGRESSION
    with warnings.catch_warnings(action="ignore"):
        _warm_up(method)
        output, (cpu, wall) = METHODS[method](X, y, X_test, seconds, regression)
        loss = metrics.mean_squared_error if regression else metrics.log_loss
        return {"loss": None if output is None else loss(y_test, output), "cpu": cpu, "wall": wall}


def records(method: str, seconds: int) -> dict[str, Record]:
    """Run what is missing, and return the records by table."""
    jobs = [{"method": method, "table": table, "seconds": seconds} for table in BUDGETS[seconds]]
    return {r["table"]: r for r in run_jobs(results_file("families", method), run, jobs)}


def compared(own: dict[str, Record], peer: dict[str, Record]) -> list[str]:
    """Return the mean and the median change of the loss from a peer's, and the tables won.

    The mean is geometric. A table on which the peer made no model is a win, and is not averaged.
    """
    tables = own.keys() & peer.keys()
    logs = np.log([own[t]["loss"] / peer[t]["loss"] for t in tables if peer[t]["loss"]])
    wins = np.count_nonzero(logs < 0) + len(tables) - len(logs)
    changes = np.expm1([logs.mean(), np.median(logs)])
    return [*(f"{change:+.1%}" for change in changes), f"{wins} of {len(tables)}"]


def report(methods: list[str], n_jobs: int) -> str:
    """Return the losses, and how skde's differ from each peer's."""
    parts, quick = [], records("skde", min(BUDGETS))
    for seconds, tables in BUDGETS.items():
        found = {m: records(m, seconds) for m in methods if seconds == 10 or m in REFERENCES}
        own = found["skde"] = records("skde", seconds)
        aside = {table: own[table] for table in own if table in raw_tables.ASIDE}
        cells = (
            [t, *(f"{each[t]['loss'] or np.nan:.5g}" for each in found.values())] for t in tables
        )
        times = [
            [f"{clock} seconds", *(_span(each, clock) for each in found.values())]
            for clock in ("cpu", "wall")
        ]
        rows = [
            [f"{name} against {peer}", *compared(some, found[peer])]
            for name, some in (("all", own), ("set aside", aside), ("after 10 s", quick))
            for peer in found
            if peer != "skde" and not (some is quick and seconds == 10)
        ]
        parts += [
            markdown_table([f"loss after {seconds} s", *found], [*cells, *times]),
            markdown_table(["skde's loss", "mean", "median", "wins"], rows),
        ]
    return "\n\n".join(parts)


def _span(found: dict[str, Record], clock: str) -> str:
    seconds = [record[clock] for record in found.values()]
    return f"{min(seconds):.1f} to {max(seconds):.1f}"
