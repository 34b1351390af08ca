"""Scoring a fold: its test rows as a whole, and then their halves."""

import math
from typing import Any, TypeAlias

import numpy as np

from skde.model_selection._sklearn import count_rows, rows_of_params, take_rows, with_scores_from
from skde.model_selection.folds.predictions import Predictions, needs_only_predictions
from skde.model_selection.models.stopping import EarlyStopping, halves

# One score, or one per metric. None stands where fitting or scoring raised.
Scores: TypeAlias = float | dict[str, float | None] | None


class ErrorScore(float):
    """`error_score`, as a type that tells it from a real score of the same value."""


class FoldScoring:
    """Scores one fit. With `reuse`, it keeps the predictions for the test rows.

    Attributes
    ----------
    test : Predictions or None
        Set once the test rows are scored.
    """

    def __init__(self, scorer: Any, *, reuse: bool) -> None:
        self._given, self._reuse = scorer, reuse
        self.test: Predictions | None = None

    @property
    def scorer(self) -> Any:
        """The user's scorer, as scikit-learn is to call it."""
        return with_scores_from(self._given, self._score)

    def _score(self, scorer: Any, fitted: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        predictions = Predictions(fitted.model if isinstance(fitted, EarlyStopping) else fitted, X)
        self.test = self.test or predictions  # the training rows are scored second
        return _unmasked(scorer(self._shown(predictions), X, *args, **kwargs))

    def _shown(self, predictions: Predictions) -> Any:
        reuse = self._reuse and needs_only_predictions(self._given, predictions.model)
        return predictions if reuse else predictions.model

    def of_halves(self, y: Any, params: dict[str, Any]) -> list[Scores] | None:
        """Score each half of the test rows, whose targets are `y`. None if that can't be done."""
        assert self.test is not None
        X, scores = self.test.X, []
        try:
            for rows in halves(np.zeros(count_rows(X)) if y is None else y):
                shown, own = self._shown(self.test.of_part(rows)), rows_of_params(X, params, rows)
                data = [take_rows(each, rows) for each in (X, y) if each is not None]
                score = self._given(shown, *data, **own)
                scores.append(plain(_unmasked(score)))
        except Exception:  # half of the rows may be too few for the metric
            return None
        return scores


def plain(scores: Any) -> Any:
    """Return scores as JSON holds them."""
    if isinstance(scores, dict):
        return {name: plain(score) for name, score in scores.items()}
    return None if isinstance(scores, ErrorScore) else float(scores)


def _unmasked(scores: Any) -> Any:
    """Put NaN for a masked score, which scikit-learn would read as 0."""
    if isinstance(scores, dict):
        return {name: _unmasked(score) for name, score in scores.items()}
    return math.nan if np.ma.is_masked(scores) else scores
