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
from skde.model_selection.ensemble.export import exported
from skde.model_selection.ensemble.importances import MOST_COLUMNS, mean_importances
from skde.model_selection.ensemble.sharing import merge_equal_steps, with_inputs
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
        function. With two classes, that is a threshold, and changes only `predict`. With more, the
        probabilities or decisions include it.

    Attributes
    ----------
    estimators_ : list of estimators
        The fitted models. From a search, the chosen candidates' fold models or refits.
    weights_ : ndarray
        One for each of `estimators_`. They add up to 1.
    classes_ : ndarray
        For classification.
    threshold_ : float
        With two classes, the probability or decision above which the second is predicted.
    feature_importances_ : ndarray
        A share for each of the table's columns, averaged over the members by their weights. A
        member with preprocessing, or without importances of its own, is judged by how its
        predictions change when a column is shuffled.
    """

    # For one that an earlier release has pickled.
    offsets: Any = None
    n_targets_ = 1
    _importances: FloatArray | None = None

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
        self.adopt(models, self.weights, None if self.method == "predict" else np.unique(y))
        return self.examine(X, y, list(zip(models, self.weights, strict=True)))

    def adopt(self, models: Sequence[Any], weights: Sequence[float], classes: Any) -> Self:
        """Average models that are fitted already. Each may know only some of the `classes`."""
        self.estimators_ = list(models)
        merge_equal_steps(models)
        self.weights_ = np.divide(weights, np.sum(weights))
        if classes is not None:
            self.classes_ = classes
        for name in ("n_features_in_", "feature_names_in_"):
            if models and hasattr(models[0], name):
                setattr(self, name, getattr(models[0], name))
        return self

    def examine(self, X: Any, y: Any, members: Sequence[tuple[Any, float]]) -> Self:
        """Learn what needs the table. `members` has a model and a weight for each candidate."""
        self.n_targets_ = int(np.prod(np.shape(y)[1:]))
        self._importances = mean_importances(members, X, self._output)
        return self

    @property
    def feature_importances_(self) -> FloatArray:
        check_is_fitted(self)
        if self._importances is None:
            raise AttributeError(
                "feature_importances_ needs members that have their own, or else a data frame or "
                f"a dense array of up to {MOST_COLUMNS:,} columns that can be shuffled."
            )
        return self._importances

    @property
    def threshold_(self) -> float:
        if len(getattr(self, "classes_", ())) != 2:
            raise AttributeError("Only a fitted classifier of two classes has a threshold_.")
        gap = 0.0 if self.offsets is None else self.offsets[0] - self.offsets[1]
        return float(expit(gap) if self.method == "predict_proba" else gap)

    def to_sklearn(self) -> Any:
        """Return the same fitted model, made of scikit-learn's and the boosters' classes alone.

        It can be pickled, and then served where skde is not installed. It is for predicting only.

        Raises
        ------
        ValueError
            If a step is of another library's class, or of your own. The message names it.
        """
        check_is_fitted(self)
        return exported(self)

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
        return self.shown(self._average(X)).clip(0, 1)

    @available_if(lambda self: self.method == "predict_proba")
    def predict_log_proba(self, X: Any) -> FloatArray:
        """Return the logarithms of the average probabilities."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    @available_if(lambda self: self.method == "decision_function")
    def decision_function(self, X: Any) -> FloatArray:
        """Return the average of the decision functions."""
        return self.shown(self._average(X))

    def shown(self, average: FloatArray) -> FloatArray:
        """Return an average as the user gets it: with the offsets, for over two classes."""
        if self.offsets is None or len(self.offsets) == 2:
            return average
        if self.method == "decision_function":
            return average + self.offsets
        weighted = average * np.exp(self.offsets)
        return weighted / weighted.sum(axis=1, keepdims=True)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² for regression, and the accuracy for classification."""
        metric = r2_score if self.method == "predict" else accuracy_score
        return metric(y, self.predict(X), sample_weight=sample_weight)

    def _average(self, X: Any) -> FloatArray:
        check_is_fitted(self)
        total: Any = 0.0
        for i, model, rows in with_inputs(dict(enumerate(self.estimators_)), X):
            output = self.weights_[i] * self._output(model, rows)
            if np.ndim(total) and total.shape != output.shape:  # a vector and a column
                total, output = total.ravel(), output.ravel()
            total = total + output
        return total

    def _output(self, model: Any, X: Any) -> FloatArray:
        return output_of(model, X, self.method, getattr(self, "classes_", None))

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
