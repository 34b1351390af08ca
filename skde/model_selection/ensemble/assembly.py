"""Choosing the ensemble once the search is over, and gathering its fold models."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from skde.execution import run_all
from skde.execution.large_value import LostValueError
from skde.model_selection.candidates import configured
from skde.model_selection.ensemble.estimator import Ensemble
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.scoring import HeldOutScore
from skde.model_selection.ensemble.selection import select
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan
from skde.model_selection.resources import row_numbers


def assemble(
    plan: SearchPlan,
    pool: BestModels,
    folds: list[int],
    deadline: float,
    refitted: tuple[Candidate, Any] | None,
) -> Ensemble:
    """Return the ensemble of the pool's candidates on `folds`, the folds that work.

    Predictions and models that an earlier run or a lost node took with it are fitted again.
    `refitted` is a candidate with its model of all the rows, which joins without being chosen.
    """
    work, averaging = plan.work, plan.work.averaging
    assert averaging is not None
    chosen, own = _choose(plan, pool, folds, deadline)
    wanted = [(c, k) for c in chosen for k in own[c]]
    models = _fetch(pool, wanted)
    _fit_again(plan, pool, lost := [key for key in wanted if key not in models])
    models |= _fetch(pool, lost)
    # Where training sets differ, as in a time series, a model counts by the rows that it saw.
    parts = [
        (c, models[c, k], chosen[c] * len(row_numbers(work.splits[k][0])) / len(own[c]))
        for c, k in wanted
        if (c, k) in models
    ]
    if refitted is not None:  # the fewer the folds, the more it adds
        parts.append((*refitted, sum(weight for *_, weight in parts) / math.sqrt(len(folds))))
    owners, fitted, weights = zip(*parts, strict=True)
    shares: dict[Candidate, float] = dict.fromkeys(owners, 0.0)
    for owner, weight in zip(owners, weights, strict=True):
        shares[owner] += weight / sum(weights)
    members = [configured(work.estimator, plan.final_params(c)) for c in shares]
    ensemble = Ensemble(members, list(shares.values()), averaging.method)
    return ensemble.adopt(fitted, weights, averaging.classes)


def _choose(
    plan: SearchPlan, pool: BestModels, folds: list[int], deadline: float
) -> tuple[dict[Candidate, int], dict[Candidate, list[int]]]:
    """Return how many times each member was chosen, and the folds that each candidate has."""
    work, averaging = plan.work, plan.work.averaging
    assert averaging is not None
    candidates = pool.best()
    for candidate in candidates:
        pool.load_saved(candidate)
    own = {c: [k for k in folds if k in c.scores] for c in candidates}
    _fit_again(plan, pool, ((c, k) for c in own for k in own[c] if (c.id, k) not in pool.outputs))
    own = {c: [k for k in own[c] if (c.id, k) in pool.outputs] for c in own}
    if (first := next((c for c in own if own[c] == folds), None)) is None:
        raise ValueError(f"No candidate has a score and a finite {averaging.method} on every fold.")
    candidates = [first, *(c for c in own if own[c] and c is not first)]

    score = HeldOutScore(work, averaging, folds, plan.objective.deciding)
    blank = {k: np.zeros_like(pool.outputs[first.id, k]) for k in folds}
    outputs = [
        score.essentials(np.concatenate([pool.outputs.get((c.id, k), blank[k]) for k in folds]))
        for c in candidates
    ]
    lengths = [len(blank[k]) for k in folds]
    present = [np.repeat(np.isin(folds, own[c]), lengths) for c in candidates]
    counts = select(outputs, present, score, plan.most_members, deadline)
    return {c: int(n) for c, n in zip(candidates, counts, strict=True) if n}, own


def _fetch(
    pool: BestModels, wanted: list[tuple[Candidate, int]]
) -> dict[tuple[Candidate, int], Any]:
    models = {}
    for candidate, k in wanted:
        if (candidate.id, k) in pool.models:
            with contextlib.suppress(LostValueError):
                models[candidate, k] = pool.models[candidate.id, k].fetch()
    return models


def _fit_again(
    plan: SearchPlan, pool: BestModels, missing: Iterable[tuple[Candidate, int]]
) -> None:
    wanted, tasks = list(missing), []
    for candidate, k in wanted:
        task = plan.task(candidate, k, math.inf, {})
        if stopped := candidate.folds[k].get("stopped"):  # which the clock may have decided
            same_end = stopped["settings"] | {stopped["name"]: stopped["rounds"]}
            task = task._replace(params=task.params | same_end)
        tasks.append(task)
    results = run_all(plan.work, tasks, plan.settings) if tasks else []
    for (candidate, k), (_, kept) in zip(wanted, results, strict=True):
        if kept is not None:
            pool.outputs.setdefault((candidate.id, k), kept.output)
            pool.models[candidate.id, k] = kept.model
