"""Choosing the ensemble once the search is over, and gathering its fold models."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.execution import run_all
from skde.execution.large_value import LostValueError
from skde.model_selection.ensemble.pool import BestModels
from skde.model_selection.ensemble.scoring import HeldOutScore
from skde.model_selection.ensemble.selection import select
from skde.model_selection.folds.record import Candidate
from skde.model_selection.plan import SearchPlan

_ROUNDING = 1e-6  # of a score, since some models predict in single precision


def choose_members(
    plan: SearchPlan,
    pool: BestModels,
    best: Candidate,
    folds: list[int],
    most: int,
    deadline: float,
) -> tuple[dict[Candidate, int], dict[Candidate, list[int]]]:
    """Return how many times each member was chosen, and which of `folds` each candidate has.

    There are no members if their average does worse on these folds than `best` did.
    """
    work, averaging, metric = plan.work, plan.work.averaging, plan.objective.deciding
    assert averaging is not None
    for candidate in pool.best():
        pool.load_saved(candidate)
    own = {c: [k for k in folds if k in c.scores] for c in pool.best()}
    _fit_again(plan, pool, ((c, k) for c in own for k in own[c] if (c.id, k) not in pool.outputs))
    own = {c: [k for k in own[c] if (c.id, k) in pool.outputs] for c in own}
    if (first := next((c for c in own if own[c] == folds), None)) is None:
        return {}, own
    candidates = [first, *(c for c in own if own[c] and c is not first)]

    score = HeldOutScore(work, averaging, work.folds.tested(folds), metric)
    blank = {k: np.zeros_like(pool.outputs[first.id, k]) for k in folds}

    def stacked(c: Candidate) -> FloatArray:  # one model may give a vector, and another a column
        parts = [pool.outputs.get((c.id, k), blank[k]).reshape(blank[k].shape) for k in folds]
        return np.concatenate(parts)

    outputs, lengths = list(map(stacked, candidates)), [len(blank[k]) for k in folds]
    present = [np.repeat(np.isin(folds, own[c]), lengths) for c in candidates]
    counts, average = select(outputs, present, score, most, deadline)

    def by_fold(output: FloatArray) -> float:
        parts = zip(folds, np.split(output, np.cumsum(lengths)[:-1]), strict=True)
        return float(
            np.mean(
                [HeldOutScore(work, averaging, work.folds.test(k), metric)(p) for k, p in parts]
            )
        )

    # The selection does no worse than its first member, so either may show that it is good enough.
    needed = np.mean([plan.objective.pick_deciding(best.folds[k]["test"]) for k in folds])
    if not any(by_fold(each) >= needed - _ROUNDING * abs(needed) for each in (average, outputs[0])):
        return {}, own
    return {c: int(n) for c, n in zip(candidates, counts, strict=True) if n}, own


def fold_models(
    plan: SearchPlan, pool: BestModels, wanted: list[tuple[Candidate, int]]
) -> dict[tuple[Candidate, int], Any]:
    """Return these models. Those that an earlier run or a lost node took along are fitted again."""
    models = _fetch(pool, wanted)
    _fit_again(plan, pool, lost := [key for key in wanted if key not in models])
    models |= _fetch(pool, lost)
    return {key: models[key] for key in wanted if key in models}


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
