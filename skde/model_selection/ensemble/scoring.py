"""Scoring averages of predictions by the user's scorer, and checking first that it can be done."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn import config_context, metrics
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.utils import get_tags

from skde._typing import FloatArray
from skde.model_selection import _sklearn
from skde.model_selection.ensemble.estimator import GivenAverage, likeliest, output_of
from skde.model_selection.ensemble.keeping import Averaging
from skde.model_selection.folds.fitting import FoldScorer
from skde.model_selection.folds.splits import has_classes
from skde.model_selection.models.lookup import predictor_in

SQUARES = "r2_score", "mean_squared_error", "root_mean_squared_error"
_CHECKED_ROWS, _LEAST_AGREEMENT = 1000, 0.9
_WITHOUT_THRESHOLD = (  # the modules whose classifiers always predict the likeliest class
    *("lightgbm.", "sklearn.linear_model.", "sklearn.ensemble._forest", "sklearn.neural_network."),
    *("sklearn.tree.", "sklearn.ensemble._hist", "sklearn.ensemble._voting"),
)
_WITH_THRESHOLD = FixedThresholdClassifier, TunedThresholdClassifierCV


def _deciding(work: FoldScorer, metric: str | None) -> Any:
    scorer = _sklearn.unpack_scorer(work.scorer)
    return scorer[metric or next(iter(scorer))] if isinstance(scorer, dict) else scorer


def default_metric(estimator: Any) -> str | None:
    """Return "accuracy" or "r2", if that is what the estimator's own `score` gives."""
    if not _has_usual_score(predictor_in(estimator).model):
        return None
    return "accuracy" if is_classifier(estimator) else "r2" if is_regressor(estimator) else None


def metric_name(work: FoldScorer, metric: str | None) -> tuple[str | None, dict[str, Any]]:
    """Return the name of the scorer's function, and its options, if it is scikit-learn's own."""
    if _sklearn.is_default_scorer(scorer := _deciding(work, metric)):
        return f"{usual}_score" if (usual := default_metric(work.estimator)) else "own score", {}
    if not _sklearn.is_metric_scorer(scorer):
        return None, {}
    function, sign, options, _ = _sklearn.scorer_parts(scorer)
    name = getattr(function, "__name__", "")
    is_usual = (sign > 0) == name.endswith(("_score", "_corrcoef"))
    return name if is_usual and getattr(metrics, name, None) is function else None, options


class HeldOutScore:
    """Scores an average on some rows by the user's scorer. `metric` picks from one of several.

    A row may occur more than once, so the folds need not partition the rows.

    Attributes
    ----------
    name, options
        As `metric_name` gives them.
    weights : array or None
    true_columns : ndarray
        For classification, each row's place among the sorted classes.
    judges_labels : bool
        Whether the last call looked at the predicted classes, and at nothing else.
    """

    def __init__(
        self, work: FoldScorer, averaging: Averaging, rows: np.ndarray, metric: str | None
    ) -> None:
        self._work, self._metric, self.averaging, self.rows = work, metric, averaging, rows
        self.name, self.options = metric_name(work, metric)
        self._params = _sklearn.rows_of_params(work.X, work.score_params, rows)
        self._scorer = work.scorer if self._params else _deciding(work, metric)
        # The scorers of scikit-learn only hand the rows on to the model.
        is_plain = _sklearn.is_library_scorer(self._scorer)
        self._X = np.empty((len(rows), 0)) if is_plain else _sklearn.take_rows(work.X, rows)
        self.y, self.weights = _sklearn.take_rows(work.y, rows), self._params.get("sample_weight")
        self.has_only_weights = self._params.keys() <= {"sample_weight"}
        self._preview = GivenAverage([], [], averaging.method).adopt([], [1], averaging.classes)
        self.judges_labels = False

    @functools.cached_property
    def true_columns(self) -> np.ndarray:
        return np.searchsorted(self.averaging.classes, np.ravel(self.y))

    def part(self, places: np.ndarray) -> "HeldOutScore":
        """Return the score on some of the rows."""
        part = HeldOutScore(self._work, self.averaging, self.rows[places], self._metric)
        part.judges_labels = self.judges_labels
        return part

    def __call__(self, average: FloatArray, offsets: Any = None) -> float:
        """Score an average, which decides with these `offsets` for the classes."""
        with (
            config_context(assume_finite=True, skip_parameter_validation=True),
            warnings.catch_warnings(action="ignore"),  # they are of predictions that nobody gets
        ):
            if self.name and self.judges_labels and self.has_only_weights:
                return self._by_cells(likeliest(average, self.averaging.method, offsets))
            preview = self._preview
            preview.average_, preview.offsets, preview.asked = average, offsets, []
            scores = self._scorer(preview, self._X, self.y, **self._params)
        if _sklearn.is_metric_scorer(scorer := _deciding(self._work, self._metric)):
            preview.asked = [_sklearn.scorer_parts(scorer)[3]]
        self.judges_labels = self.averaging.classes is not None and preview.asked[-1:] == [
            "predict"
        ]
        self.judges_labels &= len(set(map(str, preview.asked))) == 1
        if isinstance(scores, dict):
            scores = scores[self._metric or next(iter(scores))]
        if isinstance(scores, str):  # how a scorer of several metrics reports an error
            raise ValueError(scores)
        return float(np.ma.filled(scores, np.nan))

    def _by_cells(self, guessed: np.ndarray) -> float:
        """Score one row for each cell of the confusion matrix, with its count as the weight."""
        classes, name = self.averaging.classes, str(self.name)
        counts = np.bincount(self.true_columns * len(classes) + guessed, self.weights)
        cells = np.flatnonzero(counts)
        labels = (classes[each] for each in np.divmod(cells, len(classes)))
        value = getattr(metrics, name)(*labels, sample_weight=counts[cells], **self.options)
        return float(value if name.endswith(("_score", "_corrcoef")) else -value)


def choose_averaging(
    work: FoldScorer, models: Sequence[Any], metric: str | None, argument: str
) -> Averaging:
    """Return what to average of candidates like `models`, or refuse the `argument` that asks."""
    if reason := _obstacle(work, models):
        raise ValueError(f"{argument} can't be used, because {reason}.")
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
            score = HeldOutScore(work, averaging, work.folds.tested(work.folds), metric)
            score(_perfect_output(averaging, score.y))
        except Exception as error:
            errors.append(error)
        else:
            return averaging
    raise ValueError(
        f"{argument} needs a scorer that judges a model only by its {averagings[0].method} for the "
        f"rows that it is given. With a stand-in for the model, yours raised {errors[0]!r}."
    ) from errors[0]


def predicts_by_its_output(model: Any, X: Any, averaging: Averaging) -> bool:
    """Whether a fitted model predicts the likeliest class, and has no threshold of its own."""
    method, classes = averaging
    if classes is None or type(predictor_in(model).model).__module__.startswith(_WITHOUT_THRESHOLD):
        return True
    rows = np.random.default_rng(0).permutation(_sklearn.count_rows(X))[:_CHECKED_ROWS]
    X = _sklearn.take_rows(X, rows)
    own, implied = (
        np.ravel(model.predict(X)),
        classes[likeliest(output_of(model, X, method, classes), method)],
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
