"""scikit-learn's two kinds of gradient boosting."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skde.model_selection._sklearn import keep_first_rounds
from skde.model_selection.models.adapter import Rows
from skde.model_selection.models.booster import Booster, StoppingRule
from skde.model_selection.models.ranges import Data, Ranges, choices, log, ranges
from skde.space import Integer, Real


def _loss_ranges(booster: Booster, data: Data, level_name: str, *others: str) -> Ranges | None:
    wanted = data.preference
    if booster.params["loss"] != "squared_error":
        return None
    if wanted.loss == "quantile":
        return choices(loss=["quantile"], **{level_name: [wanted.level]})
    if wanted.loss in ("absolute", "relative"):
        return choices(loss=["absolute_error", "squared_error"])
    return choices(loss=[wanted.loss]) if wanted.loss in others else None


class HistGradientBoosting(Booster):
    """It stops by a rule of its own, and takes no deadline."""

    usual_rounds_name = "max_iter"
    weighs_validation = True

    def ranges(self, data: Data) -> Ranges:
        space = {
            "max_iter": Integer(20, 1500, log=True),
            "learning_rate": log(0.01, 0.4),
            "max_leaf_nodes": data.leaves(),
            "min_samples_leaf": data.leaf_sizes(2),
            "max_features": Real(0.1, 1),
            "l2_regularization": log(0.01, 30),
        }
        return ranges(
            space,
            (80, 0.15, 16, 10, 0.4, 1.0),
            (120, 0.1, 64, 5, 0.3, 3.0),
            (250, 0.1, 6, 20, 0.3, 1.0),
        )

    def steered(self, data: Data) -> Ranges | None:
        if not is_classifier(self.model):
            return _loss_ranges(self, data, "quantile", "poisson", "gamma")
        # It looks class weights up by the classes' numbers.
        numbered = data.y is not None and np.unique(data.y).tolist() == [0, 1]
        return super().steered(data.but(own_labels=numbered))

    def class_factors(self, train: Rows, y: np.ndarray) -> np.ndarray:
        by_class = self.params["class_weight"]
        if isinstance(by_class, dict) and not by_class.keys() & set(y.tolist()):
            y = np.searchsorted(np.unique(train.y), y)
        return super().class_factors(train, y)

    def own_patience(self, fit_params: dict[str, Any]) -> int | None:
        return self.params["n_iter_no_change"] if self.params["early_stopping"] is True else None

    def refit_settings(self) -> dict[str, Any]:
        return {"early_stopping": False}

    def fit(self, train: Rows, validation: Rows, rule: StoppingRule) -> None:
        model, given = self.model, {}
        if "X_val" in inspect.signature(model.fit).parameters:  # before 1.7 it picks its own rows
            given = {"X_val": validation.X, "y_val": validation.y}
            given["sample_weight_val"] = self.weights(train, validation, rule)
        if not rule.by_metric:  # tol has the unit of the loss, so any would stop a small target
            model.set_params(scoring="loss", tol=0.0, n_iter_no_change=10)
        model.set_params(early_stopping=True).fit(train.X, train.y, **train.params | given)
        scores = model.validation_score_ if len(model.validation_score_) else model.train_score_
        rule.best, rule.rounds = 1 + int(np.argmax(scores[1:])), model.n_iter_

    def drop_rounds(self, n: int) -> None:
        keep_first_rounds(self.model, self.model.n_iter_ - n)


class GradientBoosting(Booster):
    """It takes no validation rows, so a monitor predicts them stage by stage as the fit goes on."""

    def ranges(self, data: Data) -> Ranges:
        space = {
            "n_estimators": Integer(20, 1000, log=True),
            "learning_rate": log(0.01, 0.4),
            "max_depth": Integer(1, 10),
            "min_samples_leaf": data.leaf_sizes(),
            "max_features": Real(0.1, 1),
            "subsample": Real(0.5, 1),
        }
        return ranges(
            space,
            (60, 0.15, 4, 10, 0.4, 0.8),
            (150, 0.06, 7, 10, 0.3, 0.8),
            (250, 0.1, 2, 20, 0.5, 0.8),
        )

    def steered(self, data: Data) -> Ranges | None:
        return _loss_ranges(self, data, "alpha")

    def own_patience(self, fit_params: dict[str, Any]) -> int | None:
        return self.params["n_iter_no_change"]

    def refit_settings(self) -> dict[str, Any]:
        return {"n_iter_no_change": None}

    def fit(self, train: Rows, validation: Rows, rule: StoppingRule) -> None:
        losses, users = self._losses(validation), train.params.get("monitor")

        def monitor(*state: Any) -> bool:
            return rule(next(losses)) | bool(users and users(*state))

        self.model.set_params(n_iter_no_change=None)
        self.model.fit(train.X, train.y, **train.params | {"monitor": monitor})

    def drop_rounds(self, n: int) -> None:
        self.model.n_estimators_ -= n
        self.model.estimators_ = self.model.estimators_[: self.model.n_estimators_]

    def _losses(self, validation: Rows) -> Iterator[float]:
        model, y = self.model, np.ravel(validation.y)
        if is_classifier(model):
            true = np.arange(len(y)), np.searchsorted(model.classes_, y)
            rows = (-np.log(p[true] + 1e-15) for p in model.staged_predict_proba(validation.X))
        else:
            errors = (y - predicted for predicted in model.staged_predict(validation.X))
            level = model.alpha if model.loss == "quantile" else 0.5
            squared = model.loss == "squared_error"
            rows = (e * e if squared else np.maximum(level * e, (level - 1) * e) for e in errors)
        for each in rows:
            yield float(np.average(each, weights=validation.params.get("sample_weight")))
