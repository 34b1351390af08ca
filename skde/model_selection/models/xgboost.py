"""XGBoost."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skde.model_selection.models.adapter import Rows, weight_of_second_class
from skde.model_selection.models.booster import Booster, StoppingRule, loss_from_gradient
from skde.model_selection.models.ranges import Data, Ranges, choices, log, ranges
from skde.space import Integer, Real

_HIGHER_IS_BETTER = re.compile(r"(auc|aucpr|pre|map|ndcg|ams|interval-regression-accuracy)\b")


class XGBoost(Booster):
    """Its metrics don't say whether higher or lower is better."""

    synonyms = (
        *(("learning_rate", "eta"), ("gamma", "min_split_loss")),
        *(("reg_lambda", "lambda"), ("reg_alpha", "alpha"), ("random_state", "seed")),
    )
    default_rate = 0.3

    @property
    def can_stop(self) -> bool:  # type: ignore[override]
        return self.model.booster in (None, "gbtree")

    def ranges(self, data: Data) -> Ranges:
        rounds = {"n_estimators": Integer(20, 2000, log=True), "learning_rate": log(0.01, 0.4)}
        if self.model.booster == "gblinear":
            return ranges(rounds | {"reg_lambda": log(1e-6, 10)}, (100, 0.3, 1e-3))
        # A child's weight is a sum of second derivatives: small for probabilities, 1 for squares.
        classifies = is_classifier(self.model)
        weight, weights = (0.3, log(0.01, 20)) if classifies else (5, data.leaf_sizes())
        space = rounds | {
            "max_depth": Integer(2, 12),
            "min_child_weight": weights,
            "colsample_bytree": Real(0.2, 1),
            "subsample": Real(0.5, 1),
            "reg_lambda": log(0.01, 30),
        }
        return ranges(
            space,
            (80, 0.12, 5, weight, 0.6, 0.7, 1.0),
            (120, 0.07, 9, 2 * weight, 0.45, 0.9, 1.0),
            (300, 0.08, 3, weight, 0.4, 0.8, 0.3),
        )

    def steered(self, data: Data) -> Ranges | None:
        wanted, own = data.preference, self.model.objective
        if own == "binary:logistic" and len(wanted.weights or ()) == 2:
            return None if self.value("scale_pos_weight") else weight_of_second_class(data)
        if own != "reg:squarederror" or wanted.loss is None or not self.can_stop:
            return None
        if wanted.loss == "quantile":
            return choices(objective=["reg:quantileerror"], quantile_alpha=[wanted.level])
        listed = {"poisson": ["count:poisson"], "gamma": ["reg:gamma"]}
        return choices(objective=listed.get(wanted.loss, ["reg:absoluteerror", own]))

    def own_patience(self, fit_params: dict[str, Any]) -> int | None:
        given = (each.rounds for each in self._stoppers())
        return self.params["early_stopping_rounds"] or next(given, None)

    def without_stopping(self) -> dict[str, Any]:
        changes: dict[str, Any] = {}
        if self.params["early_stopping_rounds"]:
            changes["early_stopping_rounds"] = None
        if stoppers := self._stoppers():
            changes["callbacks"] = [c for c in self.params["callbacks"] if c not in stoppers]
        return changes

    def _stoppers(self) -> list[Any]:
        from xgboost.callback import EarlyStopping

        return [each for each in self.params["callbacks"] or () if isinstance(each, EarlyStopping)]

    def fit(self, train: Rows, validation: Rows, rule: StoppingRule) -> None:
        from xgboost.callback import TrainingCallback

        model, metric = self.model, self.params["eval_metric"]
        if isinstance(metric, list | tuple):  # XGBoost's own stopping follows the last
            metric = next(filter(callable, metric), metric[-1] if metric else None)
        metric = metric if callable(metric) or rule.by_metric else None
        is_users, sign = metric is not None, 1
        if callable(metric):
            metric = _as_loss(_with_weights(metric))
        elif is_users:
            sign = -1 if _HIGHER_IS_BETTER.match(str(metric)) else 1
        elif callable(model.objective):
            metric = loss_from_gradient(_with_weights(model.objective))
        elif model.objective == "reg:squarederror" and rule.preference.loss == "absolute":
            metric = "mae"

        class Watch(TrainingCallback):
            def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                *_, values = evals_log["validation_0"].values()
                return rule(sign * values[-1], in_steps=is_users)

        given = {
            "eval_set": [(validation.X, validation.y)],
            "sample_weight_eval_set": [self.weights(train, validation, rule)],
            "base_margin_eval_set": [validation.params.get("base_margin")],
        }
        own = {"callbacks": model.callbacks, "eval_metric": model.eval_metric}
        vars(model).update(callbacks=[*(model.callbacks or ()), Watch()], eval_metric=metric)
        try:
            model.fit(train.X, train.y, **{"verbose": False} | train.params | given)
        finally:
            vars(model).update(own)
        self.drop_rounds(0)  # an xgb_model may have brought a best round of its own

    def drop_rounds(self, n: int) -> None:
        fitted = self.model.get_booster()
        fitted.set_attr(best_iteration=str(fitted.num_boosted_rounds() - n - 1))


def _with_weights(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that can be given `sample_weight`, though `function` may not take it."""
    if "sample_weight" in inspect.signature(function).parameters:
        return function
    return lambda y, predicted, sample_weight=None: function(y, predicted)


def _as_loss(metric: Callable[..., float]) -> Callable[..., float]:
    """Return `metric`, or its negative if it rises as predictions move towards the truth."""
    sign = 0.0

    def loss(y: np.ndarray, predicted: np.ndarray, **weights: Any) -> float:
        nonlocal sign
        value = metric(y, predicted, **weights)
        if not sign:
            by_class = y.size != predicted.size
            truth = np.eye(predicted.shape[1])[y.astype(int)] if by_class else y
            near = 0.9 * truth.reshape(predicted.shape) + 0.1 * predicted
            good = metric(y, near, **weights)
            sign = np.sign(value - good or metric(y, np.roll(near, 1, 0), **weights) - good)
            if abs(sign) != 1:
                raise ValueError("It is unclear whether a higher eval_metric is better or worse.")
        return sign * value

    return loss
