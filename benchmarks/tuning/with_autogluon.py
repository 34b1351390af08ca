"""Fits AutoGluon on one core. It runs in an environment of its own, which need not hold skde.

    python with_autogluon.py FOLDER PROBLEM_TYPE SECONDS FOLDS

FOLDER holds train.csv and test.csv, and gets output.csv and the seconds of the fit.
"""

# ruff: noqa: E402
import sys
import time
from pathlib import Path

# The clocks count this process's CPU time, so that other load on the machine costs nothing.
_EPOCH = time.time()
time.time = time.monotonic = lambda: _EPOCH + time.process_time()

import catboost  # noqa: F401 - loaded off the clock, as for the other methods
import lightgbm  # noqa: F401
import pandas as pd
import xgboost  # noqa: F401
from autogluon.tabular import TabularPredictor

if __name__ == "__main__":
    folder, problem, seconds, folds = Path(sys.argv[1]), *sys.argv[2:]
    train, test = (pd.read_csv(folder / f"{name}.csv") for name in ("train", "test"))
    metric = "mean_squared_error" if problem == "regression" else "log_loss"
    started = time.monotonic()
    predictor = TabularPredictor(
        "target", problem, metric, path=str(folder / "models"), verbosity=0
    ).fit(
        train,
        presets="medium_quality",
        time_limit=float(seconds),
        num_cpus=1,
        num_gpus=0,
        num_bag_folds=int(folds),
        excluded_model_types=["NN_TORCH", "FASTAI"],  # they need torch
        ag_args_ensemble={"fold_fitting_strategy": "sequential_local"},  # without Ray
    )
    (folder / "seconds").write_text(str(time.monotonic() - started))
    predict = predictor.predict if problem == "regression" else predictor.predict_proba
    predict(test).to_csv(folder / "output.csv", index=False)
