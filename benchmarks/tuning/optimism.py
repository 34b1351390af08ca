"""How far `best_score_` and `expected_score_` lie from the refitted model's score on new rows."""

import warnings
from typing import Any

import numpy as np
from sklearn.model_selection import ShuffleSplit
from sklearn.tree import DecisionTreeClassifier

import skde
from benchmarks.runner import markdown_table, run_jobs
from benchmarks.tuning import data
from benchmarks.tuning.searchers import mean_and_error

ROWS, CANDIDATES, SEEDS = 300, 40, 12
SEARCHES: dict[str, dict[str, Any]] = {
    "5 folds": {},
    "5 folds, racing": {"racing": True},
    "one split": {"cv": ShuffleSplit(1, test_size=0.3, random_state=0)},
}


def run(search: str, labels: str, seed: int) -> dict[str, float]:
    """Tune a tree for accuracy on a few rows, whose labels are real or pure noise."""
    X, y = data.load("magic")
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(y))
    X, y = X[order], y[order] if labels == "real" else rng.integers(2, size=len(y))
    tree = DecisionTreeClassifier(random_state=0)
    fitted = skde.DESearchCV(tree, n_iter=CANDIDATES, random_state=seed, **SEARCHES[search])
    with warnings.catch_warnings(action="ignore"):
        truth = fitted.fit(X[:ROWS], y[:ROWS]).score(X[ROWS:], y[ROWS:])
    return {"best": fitted.best_score_ - truth, "expected": fitted.expected_score_ - truth}


def report(methods: list[str], n_jobs: int) -> str:
    """Return by how much each estimate is too high, on average."""
    rows = []
    for labels in ("noise", "real"):
        for search in methods:
            jobs = [{"search": search, "labels": labels, "seed": seed} for seed in range(SEEDS)]
            records = run_jobs("tuning-optimism-skde", run, jobs, n_jobs)
            cells = (mean_and_error([[r[key] for r in records]]) for key in ("best", "expected"))
            rows.append([labels, search, *cells])
    return markdown_table(["labels", "search", "`best_score_`", "`expected_score_`"], rows)
