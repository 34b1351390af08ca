"""How much of its gain over one LightGBM an ensemble keeps, if it may take three times as long.

Every search has one thread, and its clocks count CPU time.
"""

import time
import warnings
from typing import Any
from unittest import mock

import numpy as np

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import raw_tables
from benchmarks.tuning.unseen import cpu_clock
from skde.model_selection.serving import predict_time
from skde.operators import jit

TABLES = "ionosphere", "insurance", "satimage", "boom_bikes", "vehicle", "hpc_data"
SECONDS, TIMES = 10, 3


def run(table: str, seed: int) -> dict[str, Any]:
    """Tune LightGBM alone, and then all the families, without a limit and with one."""
    jit.expect_long_run()
    X, X_test, y, y_test = raw_tables.split(table, seed)
    regression = table in raw_tables.REGRESSION
    scoring = "neg_mean_squared_error" if regression else "neg_log_loss"

    def search(model: Any, **options: Any) -> dict[str, float]:
        made = skde.DESearchCV(model, scoring=scoring, n_iter=None, max_time=SECONDS, **options)
        started = time.monotonic()
        made.set_params(random_state=seed).fit(X, y)
        spent = time.monotonic() - started
        loss = -made.score(X_test, y_test)
        return {"spent": spent, "loss": loss, "time": predict_time(made, X_test, repeats=5)}

    clock = mock.patch.object(time, "perf_counter", time.process_time)
    with warnings.catch_warnings(action="ignore"), cpu_clock(), clock:
        models = skde.default_models(X, y, "regression" if regression else "classification")
        single = search(models.estimators["lightgbm"])
        limited = search(models, ensemble=True, max_predict_time=TIMES * single["time"])
        return {"single": single, "limited": limited, "free": search(models, ensemble=True)}


def report(tables: list[str], n_jobs: int) -> str:
    """Return each ensemble's loss on unseen rows and its time to predict, against LightGBM's."""
    jobs = [{"table": table, "seed": 0} for table in tables]
    records = run_jobs("tuning-shipping-skde", run, jobs, n_jobs)
    figures = [
        [
            r[which][key] / r["single"][key]
            for which in ("free", "limited")
            for key in ("loss", "time")
        ]
        for r in records
    ]
    rows = [
        [name, f"{loss - 1:+.1%}", f"{slower:.1f}", f"{its_loss - 1:+.1%}", f"{its_time:.1f}"]
        for name, (loss, slower, its_loss, its_time) in zip(
            [*tables, "mean"], [*figures, np.mean(figures, axis=0)], strict=True
        )
    ]
    heads = ["table", "loss", "times as slow", "loss within the limit", "times as slow"]
    longest = max(r[which]["spent"] for r in records for which in ("free", "limited"))
    return f"{markdown_table(heads, rows)}\n\nThe longest search took {longest:.1f} of {SECONDS} s."
