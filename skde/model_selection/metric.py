"""Which score the search follows."""

import math
from collections.abc import Collection

from skde._checks import refusal
from skde.model_selection._sklearn import BaseSearchCV, check_refit
from skde.model_selection.folds import Fold
from skde.model_selection.scoring import Scores


class Objective:
    """Reads the followed metric from a fold's scores.

    Attributes
    ----------
    metrics : list of str or None
        The names of several metrics. A callable's are known only once it has returned some.
    """

    def __init__(self, search: BaseSearchCV, scorer: object) -> None:
        self._search = search
        self.name = search.objective_metric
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
        score = scores[self.deciding or ""] if isinstance(scores, dict) else scores
        return math.nan if score is None else score

    def read(self, fold: Fold) -> float:
        """Return the score to follow, or NaN for a failure. A score of ``-inf`` is one too."""
        scores = fold["test"]
        if isinstance(scores, dict):
            if self.metrics is None:
                self._choose(scores)
            scores = scores[self.name]
        elif scores is not None and self.name is not None:
            self._check_single()
        return math.nan if scores is None or scores == -math.inf else scores

    def _check_single(self) -> None:
        if self.name not in (None, "score", self._search.scoring):
            allowed = "None when scoring has one metric"
            raise ValueError(refusal("objective_metric", self.name, allowed))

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
        if self.name not in names:
            raise ValueError(refusal("objective_metric", self.name, f"one of {names}"))
        self.metrics = names
