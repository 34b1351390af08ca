"""Reads a fitted `DESearchCV` as a `RunView`."""

import math
from typing import Any

import numpy as np

from skde.reporting.view import RunView
from skde.results.columns import Columns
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
    signs = np.array([-1.0 if key.startswith("test_") else 1.0 for key in keys])
    quantities = [f"mean {key.replace('_', ' ', 1)}" for key in keys]
    run = RunView(type(search).__name__, table, space.describe(), signs, quantities)
    run.budget = search.n_iter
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
