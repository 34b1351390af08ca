"""Predicts once for a fold's test rows, however many scores and ensembles draw on the result."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin, is_classifier
from sklearn.utils import Tags, get_tags

from skde.model_selection._sklearn import is_default_scorer, is_metric_scorer, unpack_scorer
from skde.model_selection.models.nesting import last_step

_METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")


class Predictions:
    """Stands in for a fitted model before a scorer. Whatever rows it is given, it predicts `X`."""

    def __init__(self, model: Any, X: Any) -> None:
        self.model, self.X = model, X
        self.outputs: dict[str, Any] = {}
        self.part: Any = slice(None)

    def of_part(self, rows: np.ndarray) -> "Predictions":
        """Return a stand-in for some of the rows, which shares the outputs."""
        other = Predictions(self.model, self.X)
        other.outputs, other.part = self.outputs, rows
        return other

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.model)

    @property
    def classes_(self) -> Any:
        return self.model.classes_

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
            return whole[self.part]

        output.__name__ = name
        return output


def needs_only_predictions(scorer: Any, model: Any) -> bool:
    """Whether `scorer` is known to give a `Predictions` the score that it gives `model`."""
    scorers = unpack_scorer(scorer)
    if isinstance(scorers, dict):
        return all(needs_only_predictions(each, model) for each in scorers.values())
    if is_default_scorer(scorer):
        own = getattr(type(last_step(model)[1]), "score", None)
        return own in (ClassifierMixin.score, RegressorMixin.score)
    return is_metric_scorer(scorer)
