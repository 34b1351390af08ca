"""From a raw table to a model in so many seconds, beside AutoGluon and FLAML.

Every method has one thread, and its clock counts CPU time. AUTOGLUON_PYTHON names the Python of an
environment with ``autogluon.tabular[lightgbm,catboost]`` and ``xgboost-cpu``.
"""

import contextlib
import functools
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
from benchmarks.runner import Record, run_jobs
from benchmarks.tuning import raw_tables
from benchmarks.tuning.searchers import results_file
from benchmarks.tuning.unseen import cpu_clock
from skde.operators import jit

BUDGETS = {10: raw_tables.TABLES, 40: raw_tables.SOME}
REFERENCES = "AutoGluon", "AutoGluon, bagged"

# A method returns its predictions for the test rows, and the seconds that it took to fit.
Output = tuple[Any, float]


def _autogluon(folds: int, X: Any, y: Any, X_test: Any, seconds: float, regression: bool) -> Output:
    problem = "regression" if regression else "binary" if y.nunique() == 2 else "multiclass"
    with tempfile.TemporaryDirectory() as name:
        folder, script = Path(name), Path(__file__).with_name("with_autogluon.py")
        X.assign(target=y).to_csv(folder / "train.csv", index=False)
        X_test.to_csv(folder / "test.csv", index=False)
        words = [os.environ["AUTOGLUON_PYTHON"], "-P", script, folder, problem, seconds, folds]
        if subprocess.run(list(map(str, words))).returncode:
            return None, seconds
        output, spent = pd.read_csv(folder / "output.csv"), float((folder / "seconds").read_text())
    if regression:
        return output, spent
    return output.reindex(columns=np.unique(y).astype(str), fill_value=0.0), spent


def _timed(
    fit: Callable[..., Any], X: Any, y: Any, X_test: Any, seconds: float, regression: bool
) -> Output:
    with cpu_clock():
        started = time.monotonic()
        model = fit(X, y, seconds, regression)
        spent = time.monotonic() - started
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
    if method not in REFERENCES:
        METHODS[method](X, y, X_test, 4, False)


def run(method: str, table: str, seconds: float) -> dict[str, Any]:
    """Return the loss on the test rows, which is None if the method made no model in time."""
    X, X_test, y, y_test = raw_tables.split(table, 0)
    regression = table in raw_tables.REGRESSION
    with warnings.catch_warnings(action="ignore"):
        _warm_up(method)
        output, spent = METHODS[method](X, y, X_test, seconds, regression)
        loss = metrics.mean_squared_error if regression else metrics.log_loss
        return {"loss": None if output is None else loss(y_test, output), "spent": spent}


def records(method: str, seconds: int) -> dict[str, Record]:
    """Run what is missing, and return the records by table."""
    jobs = [{"method": method, "table": table, "seconds": seconds} for table in BUDGETS[seconds]]
    return {r["table"]: r for r in run_jobs(results_file("families", method), run, jobs)}
