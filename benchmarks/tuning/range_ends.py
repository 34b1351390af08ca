"""How often the warning about an end of a range is right, on real tables with random ranges."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import data

ROWS, TEST_ROWS, CANDIDATES, SEEDS = 400, 2000, 25, range(12, 24)  # the rule was chosen on 0 to 11
TABLES = "magic", "spambase", "satimage", "phoneme"
MODELS: dict[str, tuple[Any, dict[str, tuple[float, float]]]] = {  # ranges are drawn from within
    "SVM": (SVC(), {"C": (1e-3, 1e4), "gamma": (1e-5, 10.0)}),
    "logistic": (LogisticRegression(), {"C": (1e-5, 1e3)}),
    "tree": (
        DecisionTreeClassifier(random_state=0),
        {"max_depth": (2, 60), "min_samples_leaf": (2, 200)},
    ),
}


def run(model: str, table: str, seed: int) -> dict[str, Any]:
    """Return whether it warned, and the most that a step past an end gains on new rows."""
    X, X_test, y, y_test = data.split(table, seed)
    (estimator, limits), rng = MODELS[model], np.random.default_rng([seed, TABLES.index(table)])
    pipeline, space = make_pipeline(StandardScaler(), estimator), dict[str, Any]()
    for name, (low, high) in limits.items():
        ends = low * (high / low) ** (rng.uniform(0, 0.6) + np.array([0, 0.4]))
        kind: Any = skde.Integer if isinstance(low, int) else skde.Real
        space[f"{pipeline.steps[-1][0]}__{name}"] = kind(*ends.astype(type(low)), log=True)
    search = skde.DESearchCV(pipeline, space, n_iter=CANDIDATES, random_state=seed)
    test, gains = (X_test[:TEST_ROWS], y_test[:TEST_ROWS]), []
    with warnings.catch_warnings(record=True, action="always") as caught:
        score, best = search.fit(X[:ROWS], y[:ROWS]).score(*test), search.best_params_
        for name, own in space.items():
            place = np.log(best[name] / own.low) / np.log(own.high / own.low)
            if abs(place - 0.5) > 0.43:
                value = best[name] * (own.high / own.low) ** (0.25 * np.sign(place - 0.5))
                value = max(round(value), 1) if isinstance(best[name], int) else value
                wider = clone(pipeline).set_params(**best | {name: value})
                gains.append(wider.fit(X[:ROWS], y[:ROWS]).score(*test) - score)
    warned = any("still rising" in str(each.message) for each in caught or ())
    return {"warned": warned, "gain": max(gains, default=None)}


def report(methods: list[str], n_jobs: int) -> str:
    """Return the warnings by what a wider range would have gained in accuracy."""
    jobs = [{"model": m, "table": t, "seed": s} for m in methods for t in TABLES for s in SEEDS]
    records = run_jobs("tuning-range-ends-skde", run, jobs, n_jobs)
    gains = np.array([record["gain"] for record in records], float)
    warned = np.array([record["warned"] for record in records])
    kinds = {
        "the best is not at an end": np.isnan(gains),
        "a step past the end gains nothing": gains <= 0,
        "it gains up to 0.01": (gains > 0) & (gains <= 0.01),
        "it gains more": gains > 0.01,
    }
    rows = [[kind, int(own.sum()), int(warned[own].sum())] for kind, own in kinds.items()]
    return markdown_table(["", "searches", "warnings"], rows)
