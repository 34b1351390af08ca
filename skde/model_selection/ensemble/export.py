"""An ensemble, rebuilt from scikit-learn's own classes."""

import copy
import io
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import cloudpickle
import numpy as np
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, LabelEncoder
from sklearn.svm import LinearSVC
from sklearn.utils import Bunch

from skde._typing import FloatArray
from skde.model_selection.ensemble.sharing import branches, unwrapped

_LIBRARIES = "sklearn", "lightgbm", "xgboost", "catboost"
_TINY = 1e-300  # in the place of a probability of 0, which has no logarithm
_LOGARITHM = partial(np.maximum, _TINY), np.log


def exported(ensemble: Any) -> Any:
    """Return a fitted model that predicts as `ensemble` does, and shares nothing with it."""
    plain = [_plain(model, "") for model in ensemble.estimators_]
    models = cloudpickle.loads(cloudpickle.dumps(plain))  # a deep copy of LightGBM forgets its stop
    classes, offsets = getattr(ensemble, "classes_", None), ensemble.offsets
    if len(models) == 1 and offsets is None:
        return models[0]
    if ensemble.method == "decision_function" or ensemble.n_targets_ > 1:
        model = _linear_average(models, ensemble)
    else:
        model = _vote(dict(enumerate(models)), ensemble.weights_, classes)
    if offsets is None or (len(offsets) > 2 and ensemble.method == "decision_function"):
        return model
    if len(offsets) > 2:
        return _softmax([model.predict_proba, *_LOGARITHM], np.eye(len(offsets)), offsets, classes)
    # An ensemble gives a tie to the first class, and scikit-learn's wrapper to the second.
    threshold = float(np.nextafter(ensemble.threshold_, np.inf))
    decider = FixedThresholdClassifier(model, threshold=threshold, response_method=ensemble.method)
    decider.estimator_ = model
    return decider


def _plain(model: Any, path: str) -> Any:
    """Return a model without `OneOf` in it, or name the step that needs another library."""
    model = unwrapped(model)
    if type(model) is Pipeline:
        model = copy.copy(model)
        model.steps = [(name, _plain(step, f"{path}{name}__")) for name, step in model.steps]
    elif foreign := _ForeignParts(model).first:
        which = f"The step {path.removesuffix('__')!r}" if path else "A member"
        raise ValueError(
            f"{which} holds {foreign}, which is not from scikit-learn or a booster, "
            "so to_sklearn can't leave it behind."
        )
    return model


class _ForeignParts(cloudpickle.Pickler):
    """Looks through all that a pickle of a model would hold, and notes the `first` outsider."""

    def __init__(self, model: Any) -> None:
        super().__init__(io.BytesIO())
        self.first: str | None = None
        self.dump(model)

    def reducer_override(self, part: Any) -> Any:
        named = part if hasattr(part, "__qualname__") else type(part)
        library = str(getattr(named, "__module__", "")).partition(".")[0]
        is_model = isinstance(named, type) and hasattr(named, "fit")
        if library == "skde" or (is_model and library not in _LIBRARIES):
            self.first = self.first or f"{named.__module__}.{named.__qualname__}"
        return super().reducer_override(part)


def _vote(models: dict[int, Any], weights: FloatArray, classes: Any) -> Any:
    """Return the weighted average, in which a shared step is still applied only once."""
    members, shares = [], []
    for step, rests in branches(models):
        shares.append(float(weights[list(rests)].sum()))
        if step is None:
            (model,) = rests.values()
            members.append(model if classes is None else _with_every_class(model, classes))
        else:
            members.append(
                Pipeline([("shared", step), ("average", _vote(rests, weights, classes))])
            )
    if len(members) == 1:
        return members[0]
    named = [(f"member_{i}", member) for i, member in enumerate(members)]
    if classes is None:
        vote = VotingRegressor(named, weights=shares)
    else:
        vote = VotingClassifier(named, voting="soft", weights=shares)
        vote.le_, vote.classes_ = LabelEncoder().fit(classes), classes
    vote.estimators_, vote.named_estimators_ = members, Bunch(**dict(named))
    return vote


def _with_every_class(model: Any, classes: Any) -> Any:
    """Return a classifier that has a probability for each of `classes`, in their order."""
    has_probabilities = hasattr(model, "predict_proba")
    if has_probabilities and np.array_equal(model.classes_, classes):
        return model
    places = (np.asarray(model.classes_)[:, None] == classes).astype(float)
    if has_probabilities:
        steps = [model.predict_proba, operator.methodcaller("dot", places), *_LOGARITHM]
        return _softmax(steps, np.eye(len(classes)), np.zeros(len(classes)), classes)
    lacking = np.log(_TINY) * (1 - places.sum(axis=0))
    matrix = (places[1:] - places[:1]) / 2 if len(places) == 2 else places
    steps = [model.decision_function, operator.methodcaller("reshape", -1, len(matrix))]
    return _softmax(steps, matrix, lacking, classes)


def _softmax(steps: list[Any], matrix: FloatArray, offsets: Any, classes: Any) -> Pipeline:
    """Return a classifier whose logits are what `steps` give, times `matrix`, plus `offsets`."""
    head = LogisticRegression()
    if len(classes) == 2:
        matrix, offsets = np.diff(matrix), np.diff(offsets)
    head.coef_, head.intercept_, head.classes_ = matrix.T, np.array(offsets), classes
    return make_pipeline(*map(FunctionTransformer, steps), head)


def _linear_average(models: Sequence[Any], ensemble: Any) -> Pipeline:
    """Average decision functions, or several targets, neither of which a vote can."""
    classes = getattr(ensemble, "classes_", None)
    width = ensemble.n_targets_ if classes is None else len(classes) if len(classes) > 2 else 1
    head = LinearRegression() if classes is None else LinearSVC()
    head.coef_, head.intercept_ = np.kron(ensemble.weights_, np.eye(width)), np.zeros(width)
    if classes is not None:
        if not all(np.array_equal(model.classes_, classes) for model in models):
            raise ValueError(
                "to_sklearn can't average decision functions, since a member's fold lacked a class."
            )
        head.classes_ = classes
        head.intercept_ += ensemble.offsets if width > 1 and ensemble.offsets else 0
    as_columns = FunctionTransformer(operator.methodcaller("reshape", -1, width))
    outputs = (FunctionTransformer(getattr(model, ensemble.method)) for model in models)
    return make_pipeline(make_union(*(make_pipeline(each, as_columns) for each in outputs)), head)
