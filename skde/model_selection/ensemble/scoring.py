"""Scoring averages of predictions by the user's scorer, and checking first that it can be done."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import log_loss
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.utils import get_tags

from skde._typing import FloatArray
from skde.model_selection import _sklearn
from skde.model_selection.ensemble.estimator import GivenAverage, likeliest, output_of
from skde.model_selection.ensemble.keeping import Averaging
from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.folds.splits import has_classes
from skde.model_selection.models.adapter import Rows
from skde.model_selection.models.lookup import predictor_in

_CHECKED_ROWS, _LEAST_AGREEMENT = 1000, 0.9
_WITH_THRESHOLD = FixedThresholdClassifier, TunedThresholdClassifierCV


class HeldOutScore:
    """Scores an average on the test rows of `folds`, one fold after another.

    A row counts once for each fold that tests it, so the folds need not partition the rows.
    `metric` picks from a scorer of several.
    """

    def __init__(
        self, work: FoldScorer, averaging: Averaging, folds: Sequence[int], metric: str | None
    ) -> None:
        rows = np.concatenate([work.folds.test(k) for k in folds])
        self.X, self.y, self._params = Rows(work.X, work.y, work.score_params).take(rows)
        self._preview = GivenAverage([], [], averaging.method).adopt([], [1], averaging.classes)
        self._scorer, self._metric = work.scorer, metric
        self._true_columns = None
        scorers = _sklearn.unpack_scorer(work.scorer)
        parts = _sklearn.scorer_parts(scorers.get(metric) if isinstance(scorers, dict) else scorers)
        is_log_loss = isinstance(parts, tuple) and parts[:3] == (log_loss, -1, {})
        if is_log_loss and averaging.method == "predict_proba":
            self._true_columns = np.searchsorted(averaging.classes, np.ravel(self.y))[:, None]

    def essentials(self, output: FloatArray) -> FloatArray:
        """Return what the score depends on. For log loss it's the true class's probability."""
        if self._true_columns is None:
            return output
        return np.take_along_axis(output, self._true_columns, axis=1)[:, 0]

    def __call__(self, average: FloatArray) -> float:
        """Score an average of `essentials`."""
        if self._true_columns is not None:  # a hundred times as fast as the scorer
            logs = np.log(np.maximum(average, np.finfo(float).eps))
            return float(np.average(logs, weights=self._params.get("sample_weight")))
        self._preview.average_ = average
        with config_context(assume_finite=True, skip_parameter_validation=True):
            scores = self._scorer(self._preview, self.X, self.y, **self._params)
        if isinstance(scores, dict):
            scores = scores[self._metric or next(iter(scores))]
        if isinstance(scores, str):  # how a scorer of several metrics reports an error
            raise ValueError(scores)
        return float(np.ma.filled(scores, np.nan))


def choose_averaging(work: FoldScorer, models: Sequence[Any], metric: str | None) -> Averaging:
    """Return what to average of candidates like `models`, or refuse what can't be served."""
    if reason := _obstacle(work, models):
        raise ValueError(f"ensemble can't be used, because {reason}.")
    averagings = [Averaging("predict", None)]
    if is_classifier(models[0]):
        methods = [
            method
            for method in ("predict_proba", "decision_function")
            if all(hasattr(model, method) for model in models)
        ]
        averagings = [
            Averaging(method, np.unique(work.y)) for method in methods or ["predict_proba"]
        ]
    errors = []
    for averaging in averagings:
        try:
            score = HeldOutScore(work, averaging, list(work.folds), metric)
            score(score.essentials(_perfect_output(averaging, score.y)))
        except Exception as error:
            errors.append(error)
        else:
            return averaging
    raise ValueError(
        f"ensemble needs a scorer that judges a model only by its {averagings[0].method} for the "
        f"rows that it is given. With a stand-in for the ensemble, yours raised {errors[0]!r}."
    ) from errors[0]


def predicts_by_its_output(model: Any, X: Any, averaging: Averaging) -> bool:
    """Whether a fitted model predicts the likeliest class, and has no threshold of its own."""
    method, classes = averaging
    if classes is None:
        return True
    rows = np.random.default_rng(0).permutation(_sklearn.count_rows(X))[:_CHECKED_ROWS]
    X = _sklearn.take_rows(X, rows)
    own, implied = (
        np.ravel(model.predict(X)),
        likeliest(output_of(model, X, method, classes), classes),
    )
    # Class by class, since a threshold matters most where a class is rare.
    either = ((own == label) | (implied == label) for label in classes)
    return all(np.sum((own == implied)[rows]) >= _LEAST_AGREEMENT * rows.sum() for rows in either)


def _obstacle(work: FoldScorer, models: Sequence[Any]) -> str | None:
    if work.y is None or not (all(map(is_classifier, models)) or all(map(is_regressor, models))):
        return "it needs a classifier or a regressor, and y"
    for model in models:
        last = predictor_in(model).model
        name, params = type(last).__name__, last.get_params(deep=False)
        if get_tags(model).input_tags.pairwise:
            return "each fold's model needs its own columns of a precomputed kernel"
        if _sklearn.is_default_scorer(work.scorer) and not _has_usual_score(last):
            return f"{name} has a score of its own. Set scoring"
        if not is_classifier(model):
            continue
        if not has_classes(model, work.y):
            return "y has several columns of classes"
        if not (hasattr(model, "predict_proba") or hasattr(model, "decision_function")):
            return f"{name} has neither predict_proba nor decision_function"
        if isinstance(last, _WITH_THRESHOLD):
            return f"{name} doesn't predict the likeliest class. Wrap it around the search instead"
        if params.get("decision_function_shape") == "ovo" and len(np.unique(work.y)) > 2:
            return "decision_function_shape='ovo' gives no column for each class"
    return None


def _has_usual_score(model: Any) -> bool:
    """Whether the model's `score` is the accuracy or R², as an ensemble's is."""
    module = getattr(getattr(type(model), "score", None), "__module__", "")
    return module.startswith(("sklearn.", "catboost.")) and "glm" not in module


def _perfect_output(averaging: Averaging, y: Any) -> FloatArray:
    if averaging.classes is None:
        return np.asarray(y, dtype=float)
    hits = np.ravel(y)[:, None] == averaging.classes
    if averaging.method == "predict_proba":
        return 0.9 * hits + 0.1 / len(averaging.classes)
    return 2.0 * (hits[:, 1] if len(averaging.classes) == 2 else hits) - 1
