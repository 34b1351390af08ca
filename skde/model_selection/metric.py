"""Which scores the search follows."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from skde._checks import refusal
from skde.model_selection._sklearn import BaseSearchCV, check_refit
from skde.model_selection.folds.fitting import Fold
from skde.model_selection.folds.record import Candidate
from skde.model_selection.folds.scoring import Scores
from skde.numerics.pareto import non_dominated

TIMES = ("fit_time", "score_time")  # of which less is better


class Objective:
    """Reads the followed metrics from a fold's scores.

    Attributes
    ----------
    goals : list of str
        The entries of an `objective_metric` that lists several. Otherwise it's empty.
    name : str or None
        The followed metric, or the first of `goals` that is no time.
    metrics : list of str or None
        The names of several metrics. A callable's are known only once it has returned some.
    """

    def __init__(self, search: BaseSearchCV, scorer: object) -> None:
        self._search = search
        given = search.objective_metric
        listed = [given] if given is None or isinstance(given, str) else _checked(given)
        self.goals: list[Any] = listed if len(listed) > 1 else []
        self._scored = [name for name in listed if len(listed) == 1 or name not in TIMES]
        self.name: Any = self._scored[0]
        self.metrics: list[str] | None = None
        if isinstance(scorer, dict):
            self._choose(scorer)
        elif not callable(search.scoring):
            self._check_single()

    @property
    def deciding(self) -> str | None:
        """Which of several metrics picks the best candidate, and the ensemble."""
        return self._search.refit if isinstance(self._search.refit, str) else self.name

    def pick_deciding(self, scores: Scores) -> float:
        """Return the score in the deciding metric, or NaN if there is none."""
        return _pick(scores, self.deciding)

    def read(self, fold: Fold) -> float:
        """Return the score to follow, or NaN if any that is followed failed or is ``-inf``."""
        scores = fold["test"]
        if isinstance(scores, dict) and self.metrics is None:
            self._choose(scores)
        elif not isinstance(scores, dict | None):
            self._check_single()
        followed = [_pick(scores, name) for name in (self.name, *self._scored[1:])]
        return followed[0] if all(score > -math.inf for score in followed) else math.nan

    def value_of(self, candidate: Candidate) -> Any:
        """Return what the optimizer is told: a mean score, or a mean for each of `goals`."""
        if not self.goals:
            return candidate.value
        if math.isnan(candidate.value):
            return [math.nan] * len(self.goals)
        folds: list[Any] = [candidate.folds[k] for k in sorted(candidate.scores)]
        rows = [[f[g] if g in TIMES else _pick(f["test"], g) for g in self.goals] for f in folds]
        return np.mean(rows, axis=0).tolist()

    def score_in(self, value: Any) -> float:
        """Return the followed score out of what `value_of` gave."""
        return value[self.goals.index(self.name)] if self.goals else value

    def pareto_indices(self, candidates: Sequence[Candidate]) -> np.ndarray:
        """Return the places of the candidates that no other beats in one goal and equals in all."""
        places = np.flatnonzero([candidate.contends for candidate in candidates])
        signs = [-1 if goal in TIMES else 1 for goal in self.goals]
        values = (
            np.reshape([self.value_of(candidates[i]) for i in places.tolist()], (-1, len(signs)))
            * signs
        )
        return np.sort(places[non_dominated(-values, keep_equal=True)])

    def _check_single(self) -> None:
        if self._scored[1:] or self.name not in (None, "score", self._search.scoring):
            allowed = f"None when scoring has one metric, or a list of 'score' and some of {TIMES}"
            raise ValueError(refusal("objective_metric", self._search.objective_metric, allowed))

    def _choose(self, metrics: Collection[str]) -> None:
        check_refit(self._search, metrics)
        refit, names = self._search.refit, list(metrics)
        if self.name is None and (isinstance(refit, str) or len(names) == 1):
            self.name = refit if isinstance(refit, str) else names[0]
        if self.name is None:
            raise ValueError(
                "The search follows one metric, and refit names none. "
                f"Set objective_metric to one of {names}."
            )
        for name in {self.name, *self._scored[1:]} - set(names):
            raise ValueError(refusal("objective_metric", name, f"one of {names}"))
        self.metrics = names


def _checked(goals: Sequence[Any]) -> list[Any]:
    named = all(isinstance(goal, str) for goal in goals)
    if not named or len(set(goals)) < len(goals) or not set(goals) - set(TIMES):
        allowed = "a name, or a list of different names of which at least one is a score"
        raise ValueError(refusal("objective_metric", goals, allowed))
    return list(goals)


def _pick(scores: Scores, name: Any) -> float:
    score = scores[name] if isinstance(scores, dict) else scores
    return math.nan if score is None else score
