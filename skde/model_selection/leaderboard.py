"""`leaderboard_`: how each family did, beside the ensemble, the untuned model and a constant."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.model_selection._sklearn import is_metric_scorer, scorer_parts
from skde.model_selection.ensemble.scoring import default_metric
from skde.model_selection.folds.record import Candidate
from skde.model_selection.models.lookup import own_values
from skde.model_selection.plan import SearchPlan
from skde.model_selection.refit import Refit
from skde.results.columns import Columns
from skde.space.text import stable_text

_COLUMNS = "name", "best_score", "n_candidates", "seconds", "predict_time", "size", "weight"


def leaderboard(
    plan: SearchPlan,
    final: Refit,
    finished: Sequence[Candidate],
    best: Candidate,
    constant: FloatArray,
) -> Columns:
    """Return the columns. `constant` has its score on each of the folds that `best` has."""

    def score(candidate: Candidate) -> float:
        """One that lacks folds is judged by how it differs from the best on the others."""
        if not candidate.has_result or not (shared := sorted(candidate.scores.keys() & own)):
            return math.nan
        scores = plan.deciding_scores(candidate, shared)
        if len(shared) == len(own):
            return float(scores.mean())
        gap = float(np.mean(scores - plan.deciding_scores(best, shared)))
        gap = gap if candidate.too_slow else min(gap, 0)
        return float(plan.deciding_scores(best, own).mean() + gap)

    def rank(candidate: Candidate) -> tuple[Any, ...]:
        value = np.nan_to_num(score(candidate), nan=-math.inf)
        return candidate is best, candidate.contends, value > -math.inf, candidate.share, value

    def row(name: str, members: list[Candidate]) -> tuple[Any, ...]:
        if not members:
            return name, math.nan, 0, 0.0, math.nan, math.nan, 0.0
        head = max(members, key=rank)
        seconds = sum(each.fold_seconds * len(each.folds) for each in members)
        weight = sum(final.weights.get(each, 0.0) for each in members)
        return name, score(head), len(members), seconds, *final.costs_of(head), weight

    own, families = sorted(best.scores), dict[str, list[Candidate]]()
    for candidate in finished:
        families.setdefault(plan.family(candidate), []).append(candidate)
    rows = [row(name, members) for name, members in families.items()]
    rows.sort(key=lambda each: np.nan_to_num(-each[1], nan=math.inf))
    if final.name is not None:
        rows.insert(
            0, (final.name, final.score, len(final.weights), final.seconds, *final.costs, 1)
        )
    rows.append(row("untuned", _untuned(plan, finished)))
    mean = float(constant.mean()) if len(constant) else math.nan
    rows.append(("constant", mean, 0, 0.0, 0.0, 0, 0.0))
    kinds = object, float, int, float, float, float, float
    columns = zip(_COLUMNS, zip(*rows, strict=True), kinds, strict=True)
    return {name: np.array(values, kind) for name, values, kind in columns}


def verdict_of(search: Any) -> dict[str, Any]:
    """Return what a report says of a fitted search's final model, in the types of JSON."""
    board = {name: column.tolist() for name, column in search.leaderboard_.items()}
    measured = {name: board.pop(name) for name in ("seconds", "predict_time", "size")}
    expected = float(getattr(search, "ensemble_score_", search.expected_score_))
    model = {"metric": _metric_name(search), "expected": expected, "leaderboard": board}
    return {"model": model, "measured": measured}


def _metric_name(search: Any) -> str:
    scoring = search.scoring
    if search.multimetric_:
        return str(search.refit if isinstance(search.refit, str) else search._followed)
    if isinstance(scoring, str):
        return scoring
    if scoring is None:
        return default_metric(search.estimator) or "the estimator's own score"
    function, sign, *_ = scorer_parts(scoring) if is_metric_scorer(scoring) else (scoring, 1)
    return "minus " * (sign < 0) + getattr(function, "__name__", type(function).__name__)


def _untuned(plan: SearchPlan, finished: Sequence[Candidate]) -> list[Candidate]:
    """Return the estimator as it stood, if it was tried with all the resources."""
    whole = [each for each in finished if each.share == 1]
    if plan.search_space.own is not None:
        return [each for each in whole if plan.search_space.is_own(each.params)][:1]
    own = own_values(plan.work.estimator)
    names = {name for each in whole for name in each.params} & own.keys()
    texts = {name: stable_text(own[name]) for name in names}
    return [
        each
        for each in whole
        if all(stable_text(v) == texts.get(n) for n, v in each.params.items())
    ][:1]
