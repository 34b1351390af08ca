"""`cv_results_`: scikit-learn's table, with ranks that know of failures and racing."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from skde._typing import BoolArray, FloatArray
from skde.model_selection._sklearn import param_columns
from skde.model_selection.folds.record import Candidate


def tabulate(
    candidates: Sequence[Candidate],
    params: list[dict[str, Any]],
    n_folds: int,
    metrics: list[str] | None,
    *,
    error_score: float,
    train: bool,
) -> dict[str, Any]:
    """Return one row per candidate. `metrics` is None when scores are plain numbers."""
    table: dict[str, Any] = {}
    for key in ("fit_time", "score_time"):
        times, _ = _matrix(candidates, n_folds, key, None)
        table[f"mean_{key}"], table[f"std_{key}"] = np.nanmean(times, 1), np.nanstd(times, 1)
    table.update(param_columns(params), params=params)
    for metric in metrics or [None]:  # type: ignore[list-item]
        for side in ("test", "train") if train else ("test",):
            name = f"{side}_{'score' if metric is None else metric}"
            scores, raised = _matrix(candidates, n_folds, side, metric)
            _warn_of_non_finite(candidates, side, scores, raised)
            own = np.where(raised, math.nan, scores)
            scores[raised] = error_score
            table.update({f"split{k}_{name}": scores[:, k] for k in range(n_folds)})
            with np.errstate(invalid="ignore"):
                table[f"mean_{name}"], table[f"std_{name}"] = scores.mean(1), scores.std(1)
            if side == "test":
                table[f"rank_{name}"] = _ranks(candidates, table[f"mean_{name}"], own)
    if candidates[0].resources is not None:
        table["n_resources"] = np.array([candidate.resources for candidate in candidates])
    if not all(counts := [candidate.counts for candidate in candidates]):
        table["counts"] = np.array(counts)
    if any(too_slow := [candidate.too_slow for candidate in candidates]):
        table["too_slow"] = np.array(too_slow)
    table["status"] = np.array([candidate.status for candidate in candidates], dtype=object)
    return table


def _matrix(
    candidates: Sequence[Candidate], n_folds: int, key: str, metric: str | None
) -> tuple[FloatArray, BoolArray]:
    """Return a value for each candidate and fold, NaN if it has none, and where an error is why."""
    values = np.full((len(candidates), n_folds), math.nan)
    raised = np.zeros(values.shape, dtype=bool)
    for i, candidate in enumerate(candidates):
        for k, fold in candidate.folds.items():
            value: Any = fold.get(key, math.nan)
            value = value[metric] if isinstance(value, dict) else value
            if value is None:
                raised[i, k] = True
            else:
                values[i, k] = value
    return values, raised


def _warn_of_non_finite(
    candidates: Sequence[Candidate], side: str, scores: FloatArray, raised: BoolArray
) -> None:
    """Warn of what a scorer returned. Errors have warnings of their own, and racing needs none."""
    suspects = np.argwhere(~np.isfinite(scores) & ~raised).tolist()
    if rows := sorted({i for i, k in suspects if side in candidates[i].folds.get(k, ())}):
        warnings.warn(
            f"One or more of the {side} scores are non-finite: see rows {rows} of cv_results_.",
            stacklevel=6,
        )


def _ranks(candidates: Sequence[Candidate], shown: FloatArray, own: FloatArray) -> Any:
    """Rank complete candidates, then those raced out, then failed ones: each tier by its score.

    `shown` has the table's means, and `own` each fold's score, without `error_score`. A fold that
    gave no candidate a score is left out.
    """
    working = (own > -math.inf).any(axis=0)
    with np.errstate(invalid="ignore"):
        means = own[:, working].mean(axis=1) if working.any() else np.full(len(own), math.nan)
    values = np.array([candidate.value for candidate in candidates])
    raced = np.array([candidate.status == "raced_out" for candidate in candidates])
    failed = np.isnan(values) | ~(raced | (means > -math.inf))
    scores = np.select([failed, raced], [shown, values], default=means)
    tiers = np.select([np.isnan(scores), failed, raced], [3, 2, 1], default=0)
    # Among those with a score, more resources come first.
    shares = rankdata([-candidate.share for candidate in candidates], method="dense")
    tiers = tiers + 4 * np.where(tiers < 2, shares, shares.max())  # ranks are floats in SciPy 1.18
    within = rankdata(np.where(np.isnan(scores), 0.0, -scores), method="dense")
    return rankdata(tiers * (len(candidates) + 1) + within, method="min").astype(np.int32)
