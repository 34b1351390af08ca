"""Under F1, balanced accuracy and MAE: the search across families, beside the fixes by hand.

Of several fixes, the one that does best on the unseen rows counts, which favours them.
"""

import warnings
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.base import clone
from sklearn.model_selection import TunedThresholdClassifierCV

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import families, raw_tables
from benchmarks.tuning.unseen import cpu_clock

SECONDS = 10
CASES = [
    *(("lending_club", "f1"), ("lending_club", "balanced_accuracy")),
    *(("hpc_data", "f1_macro"), ("hpc_data", "balanced_accuracy")),
    *(("satimage", "balanced_accuracy"), ("ames", "neg_mean_absolute_error")),
    *(("insurance", "neg_mean_absolute_error"), ("CPS1988", "neg_mean_absolute_error")),
]
_METRICS: dict[str, Any] = {
    "f1": metrics.f1_score,
    "f1_macro": lambda y, guess: metrics.f1_score(y, guess, average="macro"),
    "balanced_accuracy": metrics.balanced_accuracy_score,
    "neg_mean_absolute_error": lambda y, guess: -metrics.mean_absolute_error(y, guess),
}


def _fixes(X: Any, y: Any, scoring: str, regression: bool) -> dict[str, Any]:
    members = skde.default_models(X, y, "regression" if regression else "classification").estimators
    booster, linear = members["lightgbm"], members["linear"]
    if regression:
        booster.set_params(model__objective="l1")
        longer = clone(booster).set_params(model__n_estimators=500, model__learning_rate=0.05)
        return {"LightGBM, L1": booster, "LightGBM, L1, 500 rounds": longer}
    fixes = {
        "LightGBM, balanced": clone(booster).set_params(model__class_weight="balanced"),
        "linear, balanced": linear.set_params(model__class_weight="balanced"),
    }
    if y.nunique() == 2:
        fixes["LightGBM, threshold"] = TunedThresholdClassifierCV(booster, scoring=scoring)
    return fixes


def run(table: str, scoring: str) -> dict[str, Any]:
    """Return both scores on the unseen rows, and the standard error of their difference."""
    X, X_test, y, y_test = raw_tables.split(table, 0)
    regression, metric = table in raw_tables.REGRESSION, _METRICS[scoring]
    if scoring == "f1":
        y, y_test = (each == y.value_counts().idxmin() for each in (y, y_test))
    with warnings.catch_warnings(action="ignore"):
        fixes = _fixes(X, y, scoring, regression).items()
        guesses = {name: model.fit(X, y).predict(X_test) for name, model in fixes}
        with cpu_clock():
            own = families.search(X, y, SECONDS, regression, scoring=scoring).predict(X_test)
    fix = max(guesses, key=lambda name: metric(y_test, guesses[name]))
    columns = np.array([np.asarray(y_test), own, guesses[fix]])
    if not regression:
        columns = np.unique(columns, return_inverse=True)[1].reshape(3, -1)
    draws = np.random.default_rng(0).integers(len(own), size=(100, len(own)))
    gaps = [metric(*columns[[0, 1]][:, rows]) - metric(*columns[[0, 2]][:, rows]) for rows in draws]
    scores = {"skde": metric(y_test, own), "by hand": metric(y_test, guesses[fix])}
    return {"fix": fix, **scores, "error": np.std(gaps)}


def report() -> str:
    """Return a row for each table and scorer."""
    jobs = [{"table": table, "scoring": scoring} for table, scoring in CASES]
    names = "table", "scoring", "fix", "by hand", "skde"
    rows = (
        [*(r[name] for name in names), f"{(r['skde'] - r['by hand']) / r['error']:+.1f}"]
        for r in run_jobs("tuning-fixes-skde", run, jobs)
    )
    return markdown_table([*names, "standard errors ahead"], rows)
