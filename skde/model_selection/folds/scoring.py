"""Scoring a fold's model, which predicts once however many scores draw on the result."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils import Tags, get_tags

from skde.model_selection import _sklearn
from skde.model_selection.models.adapter import Rows, class_columns
from skde.model_selection.models.lookup import predictor_in
from skde.model_selection.models.stopping import EarlyStopping

# One score, or one per metric. None stands where fitting or scoring raised.
Scores: TypeAlias = float | dict[str, float | None] | None

_METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")


class ErrorScore(float):
    """`error_score`, as a type that tells it from a real score of the same value."""


class Predictions:
    """Stands in for a fitted model before a scorer. Whatever rows it is given, it predicts `X`.

    Its classes are sorted, as scikit-learn's metrics assume, even if the model's are not.
    """

    def __init__(self, model: Any, X: Any) -> None:
        self.model, self.X = model, X
        self.outputs: dict[str, Any] = {}
        self.part: Any = slice(None)
        classes = getattr(model, "classes_", None)
        is_one_list = isinstance(classes, np.ndarray) and classes.ndim == 1
        self._reorders = is_one_list and bool(np.any(classes[:-1] > classes[1:]))  # type: ignore[index]

    def of_part(self, rows: np.ndarray) -> "Predictions":
        """Return a stand-in for some of the rows, which shares the outputs."""
        other = Predictions(self.model, self.X)
        other.outputs, other.part = self.outputs, rows
        return other

    def shown_to(self, scorer: Any, *, reuse: bool = False) -> Any:
        """Return what `scorer` is to be given: this, if that helps and is safe, or the model."""
        helps = reuse or self._reorders
        return self if helps and _needs_only_predictions(scorer, self.model) else self.model

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.model)

    @property
    def classes_(self) -> Any:
        return np.sort(self.model.classes_) if self._reorders else self.model.classes_

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        mixin = ClassifierMixin if is_classifier(self.model) else RegressorMixin
        return mixin.score(self, X, y, sample_weight)

    def __getattr__(self, name: str) -> Callable[[Any], Any]:
        if name not in _METHODS:
            raise AttributeError(name)
        method = getattr(self.model, name)

        def output(X: Any) -> Any:
            if name not in self.outputs:
                self.outputs[name] = method(self.X)
            whole = self.outputs[name]
            if isinstance(whole, list):  # one array for each of several targets
                return [each[self.part] for each in whole] if name != "predict" else whole
            if self._reorders and name != "predict":
                whole = class_columns(self.model, whole, self.classes_)
            return whole[self.part]

        output.__name__ = name
        return output


def _needs_only_predictions(scorer: Any, model: Any) -> bool:
    scorers = _sklearn.unpack_scorer(scorer)
    if isinstance(scorers, dict):
        return all(_needs_only_predictions(each, model) for each in scorers.values())
    if _sklearn.is_default_scorer(scorer):
        own = getattr(type(predictor_in(model).model), "score", None)
        return own in (ClassifierMixin.score, RegressorMixin.score)
    return _sklearn.is_metric_scorer(scorer)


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
        return _sklearn.with_scores_from(self._given, self._score)

    def _score(self, scorer: Any, fitted: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        predictions = Predictions(fitted.model if isinstance(fitted, EarlyStopping) else fitted, X)
        self.test = self.test or predictions  # the training rows are scored second
        shown = predictions.shown_to(scorer, reuse=self._reuse)
        return _unmasked(scorer(shown, X, *args, **kwargs))

    def of_halves(self, whole: Predictions, test: Rows, halves: list[np.ndarray]) -> list[Scores]:
        """Score each half of the test rows. The list is empty if that can't be done."""
        scores = []
        try:
            for rows in halves:
                shown, half = whole.of_part(rows).shown_to(self._given, reuse=True), test.take(rows)
                data = [each for each in (half.X, half.y) if each is not None]
                scores.append(plain(_unmasked(self._given(shown, *data, **half.params))))
        except Exception:  # half of the rows may be too few for the metric
            return []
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
