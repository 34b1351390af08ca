"""The results of a related objective, read from `warm_start_from`."""

import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skde._typing import FloatArray, Params
from skde.importing import read_results
from skde.importing.sources import Followed
from skde.numerics.pareto import non_dominated
from skde.operators.selection import rank
from skde.problem.definition import Problem
from skde.results.batch import failed

ARGUMENT = "warm_start_from"


class Related(NamedTuple):
    """Results that did not fail, best first, at their coordinates in this run's space.

    Attributes
    ----------
    objectives : ndarray of shape (n, n_objectives)
        Signed so that less was better.
    n_best : int
        How many of the first are the old answer: one, or a front.
    row : int
        Where the first stood among the results that were given.
    winner : dict, ndarray or None
        Its parameters, if it comes from a source. They may lie outside the space.
    """

    x: FloatArray
    objectives: FloatArray
    violation: FloatArray
    n_best: int
    row: int
    winner: Params | None = None


def read_related(source: Any, problem: Problem, journal: Any = None) -> Related | None:
    """Return what a source holds, or None for no source. `journal` is the run's own."""
    if source is None:
        return None
    _refuse_own_journal(source.source if isinstance(source, Followed) else source, journal)
    found = read_results(source, problem, related=True, argument=ARGUMENT)
    space, results = problem.space, found.results
    free = space.low < space.high
    names = set(map(str, space.labels if space.named else range(space.n_dims)))  # type: ignore[attr-defined]
    if names <= set(found.unknown):
        raise ValueError(f"{ARGUMENT} has none of the parameters {', '.join(sorted(names))}.")
    signs = np.array(found.signs or problem.signs)
    x = np.array([point.x for point in found.points]).reshape(len(found), space.n_dims)
    x = np.where(free, x, space.low)
    objectives = results.values.reshape(len(found), len(signs)) * signs
    told = np.zeros(len(found)) if results.violations is None else results.violations
    violation = np.fmax(told, 0)  # one that lacks a new constraint is taken to meet it
    sound = ~failed(results.values, violation, signs) & np.isfinite(objectives).all(axis=1)
    sound &= np.isfinite(x).all(axis=1)
    if found.fidelity is not None:
        sound &= found.fidelity == found.fidelity[sound].max(initial=0)
    if not len(rows := np.flatnonzero(sound)):
        raise ValueError(
            f"{ARGUMENT} has no result to learn from: of its {len(found)} finished rows, each has "
            "failed, or has a choice that the space lacks."
        )
    if found.unknown:
        warnings.warn(
            f"{ARGUMENT} says nothing of {', '.join(found.unknown)}. Its results are taken to lie "
            "in the middle of that range, unless previous_values says where.",
            stacklevel=2,
        )
    related = best_first(x[rows], objectives[rows], violation[rows])
    return related._replace(winner=found.points[rows[related.row]].params)


def best_first(x: FloatArray, objectives: FloatArray, violation: FloatArray) -> Related:
    """Put results in order, of which none has failed."""
    order, n_best = _order(objectives, violation)
    return Related(x[order], objectives[order], violation[order], n_best, int(order[0]))


def _order(objectives: FloatArray, violation: FloatArray) -> tuple[Any, int]:
    if objectives.shape[1] == 1:
        return rank(objectives[:, 0], violation), 1
    ranks = objectives.argsort(axis=0).argsort(axis=0).sum(axis=1).astype(float)
    least = np.flatnonzero(violation == violation.min())
    front = least[non_dominated(objectives[least])]
    ranks[front] -= ranks.max() + 1
    return rank(ranks, violation), len(front)


def _refuse_own_journal(source: Any, journal: Any) -> None:
    """It grows as the run goes on, so a resumed run would learn from itself."""
    if journal is None or not isinstance(source, str | os.PathLike):
        return
    if Path(source).expanduser().resolve() == Path(journal).expanduser().resolve():
        raise ValueError(
            f"{ARGUMENT} is the run's own journal, {os.fspath(journal)}. Give the new run a "
            f"journal of its own, or leave {ARGUMENT} out to resume this one."
        )
