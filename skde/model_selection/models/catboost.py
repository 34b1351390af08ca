"""CatBoost."""

import math
import time
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_sample_weight

from skde.model_selection.models.adapter import Rows, weight_of_second_class
from skde.model_selection.models.booster import Booster, StoppingRule
from skde.model_selection.models.ranges import Data, Ranges, choices, log, ranges
from skde.space import Integer

_KINDS_OF_COLUMNS = ("cat_features", "text_features", "embedding_features")


class CatBoost(Booster):
    """It refuses a parameter under two names, and stops by a detector of its own."""

    synonyms = (
        ("iterations", "n_estimators", "num_boost_round", "num_trees"),
        *(("learning_rate", "eta"), ("depth", "max_depth"), ("l2_leaf_reg", "reg_lambda")),
        *(("border_count", "max_bin"), ("rsm", "colsample_bylevel"), ("max_leaves", "num_leaves")),
        *(("min_data_in_leaf", "min_child_samples"), ("random_seed", "random_state")),
        *(("od_wait", "early_stopping_rounds"), ("loss_function", "objective")),
    )
    usual_rounds_name = "iterations"
    default_rounds, default_rate = 1000, 0.05
    weighs_validation = True

    @property
    def can_stop(self) -> bool:  # type: ignore[override]
        return not self.value("eval_fraction")  # with which it holds out rows by itself

    def rebuilt(self, copy: Callable[[Any], Any]) -> Any:
        # get_params gives copies, so `clone` refuses any model with a list such as cat_features.
        return type(self.model)(**self.params)

    def names_to_set(self, name: str, searched: Collection[str]) -> list[str]:
        given = [n for n in self.names_of(name) if n == name or n in self.params]
        return [min(given, key=searched.__contains__)]

    def ranges(self, data: Data) -> Ranges:
        space = {
            "iterations": Integer(50, 2000, log=True),
            "learning_rate": log(0.01, 0.4),
            "depth": Integer(2, 8 if data.n_rows < 10_000 else 10),
            "l2_leaf_reg": log(0.1, 30),
            "random_strength": log(0.1, 10),
        }
        return ranges(space, (150, 0.2, 4, 3.0, 1.0), (400, 0.08, 7, 1.0, 1.0))

    def steered(self, data: Data) -> Ranges | None:
        wanted, own = data.preference, self.value("loss_function")
        settings = "class_weights", "auto_class_weights", "scale_pos_weight", "class_names"
        if own not in (None, "RMSE", "Logloss", "MultiClass") or any(map(self.value, settings)):
            return None
        if wanted.weights and len(wanted.weights) == 2:
            return weight_of_second_class(data)
        if wanted.weights:
            options = ["Balanced", "SqrtBalanced"]
            counts = np.unique(data.y, return_counts=True)[1]
            is_balanced = np.ptp(np.log(wanted.weights * counts)) <= 0.5
            return choices(auto_class_weights=options if is_balanced else options[::-1])
        listed: dict[Any, list[str]] = {"absolute": ["MAE", "RMSE"], "relative": ["MAPE", "MAE"]}
        listed["quantile"] = [f"Quantile:alpha={wanted.level}"]
        return choices(loss_function=listed[wanted.loss]) if wanted.loss in listed else None

    def class_factors(self, train: Rows, y: np.ndarray) -> np.ndarray:
        power = {"Balanced": 1, "SqrtBalanced": 0.5}.get(self.value("auto_class_weights"), 0)
        factors = super().class_factors(train, y) * compute_sample_weight("balanced", y) ** power
        if (given := self.value("class_weights")) is not None and not isinstance(given, dict):
            names = self.value("class_names") or np.unique(train.y).tolist()
            given = dict(zip(names, given, strict=False))
        return factors * [given.get(label, 1) for label in y.tolist()] if given else factors

    def doubt(self) -> str | None:
        if isinstance(self.value("loss_function") or "", str) or self._has_metric_object():
            return None
        return f"CatBoost would watch {self.value('eval_metric')}, and not your loss_function"

    def own_patience(self, fit_params: dict[str, Any]) -> int | None:
        return fit_params.get("early_stopping_rounds") or self.value("od_wait")

    def without_stopping(self) -> dict[str, Any]:
        return {"use_best_model": False} if self.value("use_best_model") else {}

    def fit_param_without_stopping(self, name: str, value: Any) -> Any:
        return False if name == "use_best_model" and value else value

    def refit_settings(self) -> dict[str, Any]:
        # Left unset, the rate would be chosen anew from the number of rounds.
        rate = self.model.learning_rate_
        return {self.spelling("learning_rate"): self.value("learning_rate") or rate} if rate else {}

    def added_names(self) -> list[str]:
        return [*super().added_names(), self.spelling("learning_rate")]

    def fit(self, train: Rows, validation: Rows, rule: StoppingRule) -> None:
        from catboost import Pool

        class StopAtDeadline:
            def after_iteration(self, info: Any) -> bool:
                return time.monotonic() < rule.deadline

        model, known = self.model, self.params | train.params
        if not (rule.by_metric or self._has_metric_object() or self.doubt()):
            model._init_params.pop("eval_metric", None)  # set_params has no way to unset it
            model.set_params()
        pool = Pool(
            validation.X,
            validation.y,
            weight=self.weights(train, validation, rule),
            baseline=validation.params.get("baseline"),
            **{name: known.get(name) for name in _KINDS_OF_COLUMNS},
        )
        # Only symmetric trees can be dropped later. With others, the fit itself must drop them.
        drops = known.get("grow_policy", "SymmetricTree") != "SymmetricTree"
        given = {"eval_set": pool, "early_stopping_rounds": rule.patience, "use_best_model": drops}
        if rule.deadline < math.inf and known.get("task_type") != "GPU":
            given["callbacks"] = [*(train.params.get("callbacks") or ()), StopAtDeadline()]
        model.fit(train.X, train.y, **train.params | given)
        rule.best = rule.rounds = model.best_iteration_ + 1
        if not drops:
            rule.rounds = max(map(len, model.evals_result_["validation"].values()))

    def drop_rounds(self, n: int) -> None:
        self.model.shrink(self.model.tree_count_ - n)

    def _has_metric_object(self) -> bool:
        return not isinstance(self.value("eval_metric") or "", str)
