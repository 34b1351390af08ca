"""How far a search's estimates lie from its final model's score on new rows."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ShuffleSplit
from sklearn.preprocessing import scale
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import data
from benchmarks.tuning.searchers import mean_and_error

CANDIDATES, SEEDS, NEW_ROWS = 40, 16, 4000
TREE = DecisionTreeClassifier(random_state=0)
SEARCHES: dict[str, tuple[Any, int, dict[str, Any]]] = {  # the model, its rows and the options
    "SVM": (SVC(), 100, {}),
    "tree": (TREE, 300, {}),
    "tree, racing": (TREE, 300, {"racing": True}),
    "tree, one split": (TREE, 300, {"cv": ShuffleSplit(1, test_size=0.3, random_state=0)}),
}
COLUMNS = {
    "best": "`best_score_`",
    "expected": "`expected_score_`",
    "uncorrected": "the ensemble on the folds",
    "ensemble": "`ensemble_score_`",
}


def run(search: str, labels: str, seed: int) -> dict[str, float]:
    """Tune for accuracy on a few rows, whose labels are real or pure noise."""
    (X, y), (model, n, options) = data.load("magic"), SEARCHES[search]
    rng = np.random.default_rng(seed)
    rows = rng.permutation(len(y))[: n + NEW_ROWS]
    X, y = scale(X)[rows], y[rows] if labels == "real" else rng.integers(2, size=len(rows))
    fitted = skde.DESearchCV(model, n_iter=CANDIDATES, ensemble=True, random_state=seed, **options)
    with warnings.catch_warnings(action="ignore"):
        of_ensemble = fitted.fit(X[:n], y[:n]).score(X[n:], y[n:])
    of_best = clone(model).set_params(**fitted.best_params_).fit(X[:n], y[:n]).score(X[n:], y[n:])
    return {
        "best": fitted.best_score_ - of_best,
        "expected": fitted.expected_score_ - of_best,
        "uncorrected": fitted.leaderboard_["best_score"][0] - of_ensemble,
        "ensemble": fitted.ensemble_score_ - of_ensemble,
    }


def report(methods: list[str], n_jobs: int) -> str:
    """Return by how much each estimate is too high, on average."""
    rows = []
    for labels in ("noise", "real"):
        for search in methods:
            jobs = [{"search": search, "labels": labels, "seed": seed} for seed in range(SEEDS)]
            records = run_jobs("tuning-optimism-skde", run, jobs, n_jobs)
            cells = (mean_and_error([[r[key] for r in records]]) for key in COLUMNS)
            rows.append([labels, search, *cells])
    return markdown_table(["labels", "search", *COLUMNS.values()], rows)
