"""The estimator that `best_estimator_` holds with ``ensemble=True``."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags, Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skde._typing import FloatArray
from skde.model_selection.models.adapter import class_columns
from skde.model_selection.models.lookup import unfitted_copy


class Ensemble(BaseEstimator):
    """A weighted average of models.

    Parameters
    ----------
    estimators : list of estimators
        What `fit` fits. From a search, the chosen candidates.
    weights : list of float
        One for each of `estimators`.
    method : {"predict", "predict_proba", "decision_function"}
        What is averaged: the first for regression, and the others for classification.
    offsets : list of float, optional
        For each class, what `predict` adds to the logarithm of its probability, or to its decision
        function. With two classes, that is a threshold.

    Attributes
    ----------
    estimators_ : list of estimators
        The fitted models. From a search, the chosen candidates' fold models or refits.
    weights_ : ndarray
        One for each of `estimators_`. They add up to 1.
    classes_ : ndarray
        For classification.
    """

    offsets: Any = None  # for one that an earlier release has pickled

    def __init__(
        self, estimators: Sequence[Any], weights: Sequence[float], method: str, offsets: Any = None
    ) -> None:
        self.estimators = estimators
        self.weights = weights
        self.method = method
        self.offsets = offsets

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        """Fit each of `estimators` anew on all the rows, with the fit parameters `params`."""
        models = [unfitted_copy(estimator).fit(X, y, **params) for estimator in self.estimators]
        return self.adopt(models, self.weights, None if self.method == "predict" else np.unique(y))

    def adopt(self, models: Sequence[Any], weights: Sequence[float], classes: Any) -> Self:
        """Average models that are fitted already. Each may know only some of the `classes`."""
        self.estimators_ = list(models)
        self.weights_ = np.divide(weights, np.sum(weights))
        if classes is not None:
            self.classes_ = classes
        for name in ("n_features_in_", "feature_names_in_"):
            if models and hasattr(models[0], name):
                setattr(self, name, getattr(models[0], name))
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the average prediction, or the class with the highest average."""
        check_is_fitted(self)
        if len(self.estimators_) == 1 and self.method != "predict" and self.offsets is None:
            return np.ravel(self.estimators_[0].predict(X))  # it may have its own threshold
        average = self._average(X)
        if self.method == "predict":
            return average
        return self.classes_[likeliest(average, self.method, self.offsets)]

    @available_if(lambda self: self.method == "predict_proba")
    def predict_proba(self, X: Any) -> FloatArray:
        """Return the average probabilities."""
        return self._average(X).clip(0, 1)

    @available_if(lambda self: self.method == "predict_proba")
    def predict_log_proba(self, X: Any) -> FloatArray:
        """Return the logarithms of the average probabilities."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    @available_if(lambda self: self.method == "decision_function")
    def decision_function(self, X: Any) -> FloatArray:
        """Return the average of the decision functions."""
        return self._average(X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² for regression, and the accuracy for classification."""
        metric = r2_score if self.method == "predict" else accuracy_score
        return metric(y, self.predict(X), sample_weight=sample_weight)

    def _average(self, X: Any) -> FloatArray:
        check_is_fitted(self)
        classes = getattr(self, "classes_", None)
        total: Any = 0.0
        for model, weight in zip(self.estimators_, self.weights_, strict=True):
            output = weight * output_of(model, X, self.method, classes)
            if np.ndim(total) and total.shape != output.shape:  # a vector and a column
                total, output = total.ravel(), output.ravel()
            total = total + output
        return total

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if self.method == "predict":
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        else:
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        if self.estimators:
            tags.input_tags = get_tags(self.estimators[0]).input_tags
        return tags


class GivenAverage(Ensemble):
    """Shows a scorer how an ensemble would predict, given its average on the rows to be scored."""

    average_: FloatArray
    asked: list[str]  # "predict", or "average" for anything else

    def predict(self, X: Any) -> np.ndarray:
        predicted = super().predict(X)
        self.asked[-1] = "predict"
        return predicted

    def _average(self, X: Any) -> FloatArray:
        if (X.shape[0] if hasattr(X, "shape") else len(X)) != len(self.average_):
            raise ValueError("The scorer predicts on other rows than those that it is given.")
        self.asked.append("average")
        return self.average_


def output_of(model: Any, X: Any, method: str, classes: Any) -> FloatArray:
    """Return what is averaged of one model, with a column for each of `classes`."""
    if method == "predict":
        return np.asarray(model.predict(X), dtype=float)
    if method == "predict_proba" and hasattr(model, method):
        output = np.array(model.predict_proba(X), dtype=float)
        output /= output.sum(axis=1, keepdims=True)  # single precision leaves them a little off
    else:
        output = np.asarray(model.decision_function(X), dtype=float)
        if method == "predict_proba":  # for a model without probabilities, among others with them
            binary = output.ndim == 1
            output = expit(np.outer(output, [-1, 1])) if binary else softmax(output, axis=1)
    output = class_columns(model, output, classes)
    if len(model.classes_) >= len(classes):
        return output
    lowest = 0.0 if method == "predict_proba" else np.nanmin(output, axis=1, keepdims=True) - 1
    return np.where(np.isin(classes, model.classes_), output, lowest)


def likeliest(output: FloatArray, method: str, offsets: Any = None) -> np.ndarray:
    """Return the place of the class with the highest probability or decision in each row."""
    if output.ndim == 1:
        return (output > (0 if offsets is None else offsets[0] - offsets[1])).astype(int)
    if offsets is not None:
        output = output * np.exp(offsets) if method == "predict_proba" else output + offsets
    return output.argmax(axis=1)
