"""A fold's fit that stops early, and the number of rounds that the folds agree on."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NotRequired, Self, TypedDict

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags, get_tags

from skde.model_selection.models.adapter import Rows
from skde.model_selection.models.booster import Booster, StoppingRule
from skde.model_selection.models.lookup import adapter_for, booster_in
from skde.model_selection.models.ranges import Preference

_UNSTOPPED_ROUNDS = 100  # the most for a fit that fails with validation rows
_FITTING_SHARE = 0.8  # of a fold's time; the rest is for predicting
_ENOUGH = 3.0  # rounds times the learning rate, by which the first error has shrunk to 5%


class StoppingPoint(TypedDict):
    """Where a fit stopped, as the journal stores it."""

    name: str  # the parameter that sets the number of rounds
    rounds: int
    most: int  # how many it was allowed
    settings: dict[str, Any]  # other parameters that a refit without validation rows needs
    failure: NotRequired[str]  # why the rounds are not those of early stopping
    starved: NotRequired[bool]  # whether the deadline came long before it had learned enough


class EarlyStopping:
    """Stands in for `model` where scikit-learn fits a fold. One without a booster fits as usual.

    Parameters
    ----------
    validation : Rows
        Raw rows, with the fit parameters that have a value for each.
    seconds : float
        The time for the fold.
    asked : bool
        Whether the user set ``early_stopping=True``.
    preference : Preference
        What the scorer asks for.
    inspect : callable
        Is shown the model while it still has the rounds after its best, if there are any.

    Attributes
    ----------
    stopped : StoppingPoint or None
        Set by `fit`, if there was a booster.
    """

    def __init__(
        self,
        model: Any,
        validation: Rows,
        seconds: float,
        asked: bool,
        preference: Preference,
        inspect: Callable[..., Any],
    ) -> None:
        self.model = model
        self.stopped: StoppingPoint | None = None
        self._validation, self._seconds = validation, seconds
        self._asked, self._preference, self._inspect = asked, preference, inspect

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.model)

    def set_params(self, **params: Any) -> Self:
        self.model = self.model.set_params(**params)
        return self

    def fit(self, X: Any, y: Any, **params: Any) -> Self:
        deadline = time.monotonic() + _FITTING_SHARE * self._seconds
        if (booster := booster_in(self.model)) is None:
            self.model.fit(X, y, **params)
            return self
        model, train, validation = self.model, Rows(X, y, params), self._validation
        while model is not booster.model:
            model, train, validation = adapter_for(model).fit_around(train, validation)
        own = booster.own_patience(train.params)
        by_metric = self._asked or bool(own)
        rule = StoppingRule(own or booster.patience(), deadline, by_metric, self._preference)
        train = train._replace(params=without_stopping(booster, train.params))
        model.set_params(**booster.without_stopping())
        name = booster.prefix + booster.rounds_name
        self.stopped = point = StoppingPoint(name=name, rounds=0, most=booster.rounds, settings={})
        try:
            booster.fit(train, _usable(validation, train, model), rule)
            if not rule.best:
                raise ValueError("The metric was never a finite number.")
        except Exception as error:  # a model that fits without validation rows must still fit
            point["failure"] = f"{type(error).__name__}: {error}".strip().splitlines()[0]
            rule.best = rule.rounds = min(booster.rounds, _UNSTOPPED_ROUNDS)
            model.set_params(**booster.refit_settings() | {booster.rounds_name: rule.best})
            model.fit(train.X, train.y, **train.params)
        if rule.rounds > rule.best:
            self._inspect(self.model)
            booster.drop_rounds(rule.rounds - rule.best)
        point["rounds"] = rule.best
        rate = booster.value("learning_rate") or booster.default_rate
        if time.monotonic() > deadline and rule.rounds < min(_ENOUGH / rate, point["most"]):
            point["starved"] = True
        point["settings"] = {booster.prefix + n: v for n, v in booster.refit_settings().items()}
        return self


def without_stopping(booster: Booster, fit_params: dict[str, Any]) -> dict[str, Any]:
    """Return the fit parameters without those that make the booster need validation rows."""
    change = booster.fit_param_without_stopping
    return {name: change(name.rpartition("__")[2], value) for name, value in fit_params.items()}


def _usable(validation: Rows, train: Rows, model: Any) -> Rows:
    """Flatten a column of targets, and leave out the classes that training lacks."""
    if np.shape(validation.y)[1:] == (1,):
        validation = validation._replace(y=np.ravel(validation.y))
    if not is_classifier(model) or np.ndim(validation.y) > 1:
        return validation
    known = np.isin(validation.y, np.unique(train.y))
    return validation if known.all() else validation.take(np.flatnonzero(known))


def refit_params(folds: Sequence[StoppingPoint], growth: float, share: float) -> dict[str, Any]:
    """Return the settings for a fit without validation rows, on `growth` times as many rows.

    It gets `share` of the rounds that suit it.
    """
    if not folds:
        return {}
    # More rows bear more rounds, though less than in proportion.
    rounds = round(float(np.mean([fold["rounds"] for fold in folds])) * math.sqrt(growth) * share)
    return folds[0]["settings"] | {folds[0]["name"]: min(max(rounds, 1), folds[0]["most"])}
