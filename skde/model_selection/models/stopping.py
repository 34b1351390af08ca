"""A fold's fit that stops early, and the number of rounds that the folds agree on."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags

from skde.model_selection._sklearn import count_rows, take_rows
from skde.model_selection.models.boosters import Rows, booster_for
from skde.model_selection.models.nesting import last_step

_FITTING_SHARE = 0.8  # of a fold's time; the rest is for predicting


class StoppingPoint(TypedDict):
    """Where a fit stopped, as the journal stores it."""

    name: str  # the parameter that sets the number of rounds
    rounds: int
    most: int  # how many it was allowed
    settings: dict[str, Any]  # other parameters that a refit without validation rows needs


class Halves(NamedTuple):
    """Positions in a fold's test rows: those that a fit may watch, and those that it never sees."""

    watched: np.ndarray
    unseen: np.ndarray


def halves(y: Any) -> Halves:
    """Deal out test rows in turn, in the order of their targets, so that the halves are alike."""
    labels = np.asarray(y)
    order = np.argsort(labels, kind="stable") if labels.ndim == 1 else np.arange(count_rows(y))
    return Halves(np.sort(order[::2]), np.sort(order[1::2]))


class EarlyStopping:
    """Stands in for `model` where scikit-learn fits a fold.

    `validation` holds raw rows, which pass through the earlier steps of any pipelines. A model that
    is no booster is fitted as usual.

    Attributes
    ----------
    stopped : StoppingPoint or None
        Set by `fit`, if the model was a booster.
    """

    def __init__(self, model: Any, validation: Rows, seconds: float) -> None:
        self.model = model
        self.stopped: StoppingPoint | None = None
        self._validation = validation
        self._seconds = seconds

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.model)

    def set_params(self, **params: Any) -> Self:
        self.model = self.model.set_params(**params)
        return self

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        deadline = time.monotonic() + _FITTING_SHARE * self._seconds
        prefix, last = last_step(self.model)
        if (booster := booster_for(last)) is None:
            self.model.fit(X, y, **params)
            return self
        name, off = booster.rounds_name(last), booster.stopping_off(last)
        most = last.get_params().get(name) or booster.default_rounds
        train, validation = _fit_earlier_steps(self.model, Rows(X, y, params), self._validation)
        if is_classifier(last) and np.ndim(train.y) == 1:
            validation = _of_known_classes(validation, train.y)
        rounds = booster.fit(last, train, validation, deadline)
        settings = {prefix + key: v for key, v in (off | booster.refit_settings(last)).items()}
        self.stopped = StoppingPoint(
            name=prefix + name, rounds=rounds, most=int(most), settings=settings
        )
        return self


class _Receiver(BaseEstimator):
    """Takes the place of a pipeline's last step, to see what would reach it."""

    def __init__(self, step: Any) -> None:
        self.step = step

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        self.rows_ = Rows(X, y, params)
        return self

    def get_metadata_routing(self) -> Any:
        return self.step.get_metadata_routing()


def _fit_earlier_steps(model: Any, train: Rows, validation: Rows) -> tuple[Rows, Rows]:
    """Fit all but the last step of any pipelines, and return the rows as that step gets them."""
    while isinstance(model, Pipeline):
        name, last = model.steps[-1]
        model.steps = [*model.steps[:-1], (name, receiver := _Receiver(last))]
        model.fit(train.X, train.y, **train.params)
        model.steps[-1] = name, last
        for _, step in model.steps[:-1]:
            if hasattr(step, "transform"):  # which "passthrough" and resamplers lack
                validation = validation._replace(X=step.transform(validation.X))
        model, train = last, receiver.rows_
    per_row = {name: value for name, value in validation.params.items() if name in train.params}
    return train, validation._replace(params=per_row)


def _of_known_classes(validation: Rows, y_train: Any) -> Rows:
    known = np.flatnonzero(np.isin(validation.y, np.unique(y_train)))
    if len(known) == len(validation.y):
        return validation
    params = {name: take_rows(value, known) for name, value in validation.params.items()}
    return Rows(take_rows(validation.X, known), take_rows(validation.y, known), params)


def refit_params(folds: Sequence[StoppingPoint], growth: float, share: float) -> dict[str, Any]:
    """Return the settings for a fit without validation rows, on `growth` times as many rows.

    It gets `share` of the rounds that suit it.
    """
    if not folds:
        return {}
    # More rows bear more rounds, though less than in proportion.
    rounds = round(float(np.mean([fold["rounds"] for fold in folds])) * math.sqrt(growth) * share)
    return folds[0]["settings"] | {folds[0]["name"]: min(max(rounds, 1), folds[0]["most"])}
