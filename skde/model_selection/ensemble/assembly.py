"""Gathering what the ensemble needs. What an earlier run or a lost node took is fitted again."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

from skde.execution import run_all
from skde.execution.large_value import LostValueError
from skde.model_selection.ensemble.out_of_fold import OutOfFold
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan

Key = tuple[Candidate, int]  # a candidate, and one of its folds


def out_of_fold(
    plan: SearchPlan,
    pool: BestModels,
    candidates: Sequence[Candidate],
    folds: list[int],
    *,
    smooth: bool,
    seconds: float = math.inf,
) -> OutOfFold | None:
    """Return the candidates' predictions, or None unless one has them for all of `folds`.

    Those whose lost predictions would take more than `seconds` in all are left out.
    """
    own, lost = {c: [k for k in folds if k in c.scores] for c in candidates}, list[Key]()
    for candidate in candidates:
        pool.load_saved(candidate)
        missing = [(candidate, k) for k in own[candidate] if (candidate.id, k) not in pool.outputs]
        if (needed := len(missing) * candidate.fold_seconds) <= seconds:
            lost, seconds = lost + missing, seconds - needed
    _fit_again(plan, pool, lost)
    own = {c: [k for k in own[c] if (c.id, k) in pool.outputs] for c in own}
    if (first := next((c for c in own if own[c] == folds), None)) is None or not folds:
        return None
    return OutOfFold(plan, pool, {first: folds} | {c: own[c] for c in own if own[c]}, smooth)


def fold_models(plan: SearchPlan, pool: BestModels, wanted: list[Key]) -> dict[Key, Any]:
    """Return these models, except those that fail when they are fitted again."""
    models = held_models(pool, wanted)
    _fit_again(plan, pool, lost := [key for key in wanted if key not in models])
    models |= held_models(pool, lost)
    return {key: models[key] for key in wanted if key in models}


def held_models(pool: BestModels, wanted: list[Key]) -> dict[Key, Any]:
    """Return those of these models that the pool still has."""
    models = {}
    for candidate, k in wanted:
        if (candidate.id, k) in pool.models:
            with contextlib.suppress(LostValueError):
                models[candidate, k] = pool.models[candidate.id, k].fetch()
    return models


def _fit_again(plan: SearchPlan, pool: BestModels, missing: Iterable[Key]) -> None:
    tasks = {key: plan.same_task(*key) for key in missing}
    results = run_all(plan.work, list(tasks.values()), plan.settings) if tasks else []
    for (candidate, k), (_, kept) in zip(tasks, results, strict=True):
        if kept is not None:
            pool.outputs.setdefault((candidate.id, k), kept.output)
            if kept.model is not None:
                pool.models[candidate.id, k] = kept.model
