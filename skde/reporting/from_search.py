"""Reads a fitted `DESearchCV`, or its journal, as a `RunView`."""

import math
from typing import Any

import numpy as np

from skde.journal.events import Events
from skde.reporting.final_model import Verdict
from skde.reporting.view import RunView
from skde.results.columns import Columns
from skde.results.trials import FAILURES
from skde.space import as_space
from skde.space.described import dimensions


def from_search(search: Any, stored: RunView | None) -> RunView:
    """Take the scores from `cv_results_`, and from the `stored` journal what only that has."""
    results = search.cv_results_
    # A search that an earlier release pickled lacks the attribute.
    distributions, candidates = getattr(search, "_searched", (search.param_distributions_, []))
    space, points = as_space(distributions), list(results["params"])
    keys = _followed(search)
    status, n = results["status"].astype(object), len(results["status"])
    table: Columns = {"id": np.arange(n), "violation": np.zeros(n), "status": status}
    for j, key in enumerate(keys):
        name = "value" if len(keys) == 1 else f"value_{j}"
        table[name], cut = results[f"mean_{key}"].copy(), status == "raced_out"
        if f"split0_{key}" in results:
            folds = np.array([results[f"split{k}_{key}"] for k in range(search.n_splits_)])
            table[name][cut] = np.nanmean(folds[:, cut], axis=0)
    for row, (params, mean) in enumerate(candidates):
        points[row] = params | points[row]
        if mean is not None and len(keys) == 1:  # without any fold that failed for every candidate
            table["value"][row], status[row] = mean, "complete"
    table |= {name: np.full(n, None) for name in ("worker", "error")}
    table |= {name: np.full(n, math.nan) for name in ("started", "finished")}
    table["cost"] = (results["mean_fit_time"] + results["mean_score_time"]) * search.n_splits_
    names = dimensions(space.describe())
    own = [{name: params[name] for name in params if name in names} for params in points]
    table |= space.json_columns(list(map(space.to_json, own)))
    if "counts" in results:
        table["counts"] = results["counts"]
    signs = np.array([-1.0 if key.startswith("test_") else 1.0 for key in keys])
    quantities = [f"mean {key.replace('_', ' ', 1)}" for key in keys]
    run = RunView(type(search).__name__, table, space.describe(), signs, quantities)
    run.budget, run.verdict = search.n_iter, Verdict.read(getattr(search, "_verdict", {}))
    if len(keys) > 1:
        front = search.pareto_indices_
        run.best_rows = front[np.argsort(signs[0] * table["value_0"][front], kind="stable")]
    else:
        first = results[f"rank_{keys[0]}"].argmin()
        run.best_rows = np.array([getattr(search, "best_index_", first)])
    if "n_resources" in results:
        table["fidelity"] = np.array(results["n_resources"], np.float64)
        run.high = float(table["fidelity"].max())
    if stored is not None:
        run.folds = stored.folds
        if np.array_equal(stored.table["status"][:n], results["status"]):
            table["error"] = stored.table["error"][:n]
    return run


def read_as_search(run: RunView, events: Events) -> None:
    """Apply a search's own rules to the view of its journal, whose first rows are its trials."""
    trials, table, outcome = events.trials or [], run.table, events.search_outcome or {}
    run.verdict = Verdict.read(outcome)
    scored = [{k for k, part in t.parts.items() if _has_score(part)} for t in trials]
    working = set[int]().union(*scored)
    for row, trial in enumerate(trials):
        if table["status"][row] in FAILURES and len(run.signs) == 1:
            # A fold that fails for every candidate says nothing about this one.
            passed = not (trial.parts.keys() - scored[row]) & working
            if passed and np.isfinite(table["value"][row]):
                table["status"][row] = "complete"
            else:
                table["value"][row] = math.nan
        for name, rounds in _rounds(trial, outcome).items():
            if f"param_{name}" in table:
                table[f"param_{name}"][row] = rounds
    if len(run.signs) > 1:
        return
    run.quantities = ["mean test score"]
    able = (table["status"] == "complete") & table.get("counts", True) & ~(table["violation"] > 0)
    if able.any() and run.high is not None:
        run.high = float(table["fidelity"][able].max())
        able &= table["fidelity"] == run.high
    if able.any():  # a tie goes to the first that was asked
        best = np.flatnonzero(able)[np.argmax(table["value"][able])]
        run.best_rows = np.array([outcome.get("best", best)])


def _has_score(part: dict[str, Any]) -> bool:
    scores = part.get("test")
    each = scores.values() if isinstance(scores, dict) else [scores]
    return all(isinstance(score, int | float) and score > -math.inf for score in each)


def _rounds(trial: Any, outcome: dict[str, Any]) -> dict[str, int]:
    """Return the rounds that early stopping found: for the best those of its refit."""
    try:
        if outcome.get("best") == trial.id:
            return {name: int(rounds) for name, rounds in outcome["rounds"].items()}
        stopped = [part["stopped"] for part in trial.parts.values() if "stopped" in part]
        return {stopped[0]["name"]: round(np.mean([each["rounds"] for each in stopped]))}
    except (AttributeError, LookupError, TypeError, ValueError):  # none, or a damaged line
        return {}


def _followed(search: Any) -> list[str]:
    """Return what the search followed, as `cv_results_` calls it after ``mean_``."""
    scores = [key[5:] for key in search.cv_results_ if key.startswith("mean_test_")]
    followed = search.objective_metric or search.refit
    return [
        next(
            (key for key in (f"test_{name}", name) if f"mean_{key}" in search.cv_results_),
            scores[0],
        )
        for name in (followed if isinstance(followed, list | tuple) else [followed])
    ]
