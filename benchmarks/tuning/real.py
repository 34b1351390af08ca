"""Searches of 50 candidates on real fits. All methods and seeds meet the same five folds."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import HalvingRandomSearchCV, RandomizedSearchCV, cross_val_score

import skde
from benchmarks.runner import Record, markdown_table, run_jobs
from benchmarks.tuning.searchers import SEARCHERS, Drawn, mean_and_error, results_file
from benchmarks.tuning.tasks import ASIDE, TASKS, Task, split

CANDIDATES, FOLDS = 50, 5
# A racing search averages three fits a candidate. Any past half of the others' fits don't count.
RACING, RACED_CANDIDATES, RACED_FITS = "skde, racing", 42, 125
METHODS, SEEDS = ("random", "halving", "TPE", "skde", RACING), 10


def _configured(task: Task, params: dict[str, Any]) -> Any:
    return clone(task.estimator).set_params(**clone(params, safe=False))


def _score(task: Task, params: dict[str, Any], X: Any, y: Any) -> float:
    return cross_val_score(_configured(task, params), X, y, cv=FOLDS, scoring=task.scoring).mean()


def _search(task: Task, method: str, seed: int, X: Any, y: Any) -> tuple[list[Any], Any, Any]:
    """Return the candidates, their cross-validated scores, and the fits that each took."""
    if method == "TPE":
        candidates, scores = [], []

        def objective(params: dict[str, Any]) -> float:
            candidates.append(params)
            scores.append(_score(task, params, X, y))
            return -scores[-1]

        SEARCHERS[method](objective, task.branches, CANDIDATES, seed)
        return candidates, scores, [FOLDS] * CANDIDATES
    common: dict[str, Any] = {
        "scoring": task.scoring,
        "cv": FOLDS,
        "random_state": seed,
        "refit": False,
    }
    drawn = [
        {name: d if isinstance(d, list) else Drawn(d) for name, d in branch.items()}
        for branch in task.branches
    ]
    if method == "halving":
        search = HalvingRandomSearchCV(
            task.estimator, drawn, n_candidates=CANDIDATES, min_resources="exhaust", **common
        ).fit(X, y)
        best = search.best_params_  # its own score may be from fewer rows
        return [best], [_score(task, best, X, y)], [FOLDS * sum(search.n_candidates_)]
    if method == "random":
        search = RandomizedSearchCV(task.estimator, drawn, n_iter=CANDIDATES, **common)
    else:
        space = task.branches if task.branches[1:] else task.branches[0]
        racing = method == RACING
        n_iter = RACED_CANDIDATES if racing else CANDIDATES
        search = skde.DESearchCV(task.estimator, space, n_iter=n_iter, racing=racing, **common)
    results = search.fit(X, y).cv_results_
    fits = sum(np.isfinite(results[f"split{k}_test_score"]) for k in range(FOLDS))
    return results["params"], results["mean_test_score"], fits


def run(task: str, method: str, seed: int) -> dict[str, Any]:
    """Return the scores of the candidates within the budget, and the best's held-out score."""
    X, X_test, y, y_test = split(TASKS[task].data)
    with warnings.catch_warnings(action="ignore"):
        candidates, scores, fits = _search(TASKS[task], method, seed, X, y)
        if method == RACING:
            scores = scores[np.cumsum(fits) <= RACED_FITS]
        best = _configured(TASKS[task], candidates[np.nanargmax(scores)]).fit(X, y)
    held_out = get_scorer(TASKS[task].scoring)(best, X_test, y_test)
    return {"scores": scores, "fits": fits[: len(scores)], "held_out": held_out}


def records(method: str, n_jobs: int = 1) -> list[Record]:
    """Run what is missing. The records come seed by seed."""
    jobs = [{"task": t, "method": method, "seed": s} for s in range(SEEDS) for t in TASKS]
    return run_jobs(results_file("real", method), run, jobs, n_jobs)


def regret_scale(runs: dict[str, list[Record]]) -> dict[str, tuple[float, float]]:
    """Return each task's best score in any run, and its lead over a median random candidate."""
    scale = {}
    for task in TASKS:
        scores = {m: [r["scores"] for r in runs[m] if r["task"] == task] for m in runs}
        best = max(np.nanmax(run) for each in scores.values() for run in each)
        scale[task] = best, best - np.nanmedian(scores["random"])
    return scale


def report(methods: list[str], n_jobs: int) -> str:
    """Return the mean regrets and the held-out scores, task by task."""
    runs = {method: records(method, n_jobs) for method in dict.fromkeys(["random", *methods])}
    best, lead = np.transpose(list(regret_scale(runs).values()))[:, :, None]

    def by_task(method: str, measure: Callable[[Record], float]) -> np.ndarray:
        return np.reshape([measure(record) for record in runs[method]], (-1, len(TASKS))).T

    regrets = [(best - by_task(m, lambda r: np.nanmax(r["scores"]))) / lead for m in runs]
    held_out = [by_task(m, lambda r: r["held_out"]) for m in runs]
    parts = {task: [i] for i, task in enumerate(TASKS)}
    parts |= {"all": list(range(len(TASKS))), "aside": [parts[task][0] for task in ASIDE]}
    return "\n\n".join(
        markdown_table(
            [title, *runs],
            [[name, *(mean_and_error(c[rows]) for c in columns)] for name, rows in parts.items()],
        )
        for title, columns in (("regret", regrets), ("held-out score", held_out))
    )
