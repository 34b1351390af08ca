"""Fits AutoGluon on one core. It runs in an environment of its own, which need not hold skde.

Each line of its input is a JSON list: a folder, the problem's type, the seconds and the folds. The
folder holds train.csv and test.csv, and gets output.csv. The answer is a line with the fit's CPU
and wall seconds, or with null if there is no model.
"""

# ruff: noqa: E402
import contextlib
import json
import sys
import time
from pathlib import Path

# The clocks count this process's CPU time, so that other load on the machine costs nothing.
_EPOCH = time.time()
time.time = time.monotonic = lambda: _EPOCH + time.process_time()

import pandas as pd
from autogluon.tabular import TabularPredictor


def fit(folder: Path, problem: str, seconds: float, folds: int) -> list[float] | None:
    """Write the predictions, and return the seconds."""
    train, test = (pd.read_csv(folder / f"{name}.csv") for name in ("train", "test"))
    metric = "mean_squared_error" if problem == "regression" else "log_loss"
    cpu, wall = time.process_time(), time.perf_counter()
    predictor = TabularPredictor(
        "target", problem, metric, path=str(folder / "models"), verbosity=0
    ).fit(
        train,
        presets="medium_quality",
        time_limit=seconds,
        num_cpus=1,
        num_gpus=0,
        num_bag_folds=folds,
        excluded_model_types=["NN_TORCH", "FASTAI"],  # they need torch
        ag_args_ensemble={"fold_fitting_strategy": "sequential_local"},  # without Ray
        raise_on_no_models_fitted=False,
    )
    spent = [time.process_time() - cpu, time.perf_counter() - wall]
    if not predictor.model_names():
        return None
    predict = predictor.predict if problem == "regression" else predictor.predict_proba
    predict(test).to_csv(folder / "output.csv", index=False)
    return spent


if __name__ == "__main__":
    for line in sys.stdin:
        name, *settings = json.loads(line)
        with contextlib.redirect_stdout(sys.stderr):
            answer = fit(Path(name), *settings)
        print(json.dumps(answer), flush=True)
