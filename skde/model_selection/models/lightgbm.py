"""LightGBM."""

import functools
import inspect
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skde.model_selection.models.adapter import Rows, weight_of_second_class
from skde.model_selection.models.booster import Booster, StoppingRule, loss_from_gradient
from skde.model_selection.models.ranges import Data, Ranges, choices, log, ranges
from skde.space import Integer, Real

_ONE_AGAINST_ALL = "multiclassova", "multiclass_ova", "ova", "ovr"


@functools.cache
def _synonyms() -> dict[str, list[str]]:
    from lightgbm.basic import _ConfigAliases

    return {n: names for names in _ConfigAliases._get_all_param_aliases().values() for n in names}


class LightGBM(Booster):
    """Most of its parameters have several names, and it has always set some under one of them."""

    @property
    def can_stop(self) -> bool:  # type: ignore[override]
        return self.value("boosting_type") != "dart"

    def names_of(self, name: str) -> Sequence[str]:
        return _synonyms().get(name, (name,))

    def spelling(self, name: str) -> str:
        # Journals hold a built-in space with this name, whatever the user has set.
        return name if name == "extra_trees" else super().spelling(name)

    def names_to_set(self, name: str, searched: Collection[str]) -> list[str]:
        if name == self.names_of(name)[0]:  # the main name overrules all others
            return [name]
        return [n for n in super().names_to_set(name, searched) if n == name or n != "n_estimators"]

    def ranges(self, data: Data) -> Ranges:
        kinds = self.value("boosting_type"), self.value("data_sample_strategy")
        # GOSS samples rows in its own way, and with quantized gradients sampling often crashes.
        is_whole = "goss" in kinds or (self.value("use_quantized_grad") and data.tunes_steps)
        space = {
            "n_estimators": Integer(20, 2000, log=True),
            "learning_rate": log(0.01, 0.4),
            "num_leaves": data.leaves(),
            "min_child_samples": data.leaf_sizes(2),
            "colsample_bytree": Real(0.2, 1),
            # A forest must leave some rows out.
            "subsample": [1.0] if is_whole else Real(0.5, 0.95 if "rf" in kinds else 1),
            "subsample_freq": [1],
            "reg_lambda": log(0.01, 30),
            "extra_trees": [False, True],
        }
        return ranges(
            space,
            (80, 0.12, 20, 5, 0.6, 0.7, 1, 1.0, False),
            (200, 0.1, 40, 3, 0.85, 0.9, 1, 0.2, True),
            (120, 0.07, 96, 12, 0.4, 0.95, 1, 0.2, False),
            (300, 0.08, 6, 4, 0.4, 0.8, 1, 0.1, False),
        )

    def steered(self, data: Data) -> Ranges | None:
        wanted = data.preference
        if any(map(self.value, ("class_weight", "is_unbalance", "scale_pos_weight"))):
            return None
        if self.value("objective") not in (None, "binary", "multiclass"):
            return None
        if wanted.weights:
            return (
                weight_of_second_class(data) if len(wanted.weights) == 2 else super().steered(data)
            )
        if wanted.loss == "quantile":
            return choices(objective=["quantile"], alpha=[wanted.level])
        listed = {"absolute": ["l1", "l2"], "relative": ["mape", "l1"]}
        return choices(objective=listed.get(wanted.loss, [wanted.loss])) if wanted.loss else None

    def own_patience(self, fit_params: dict[str, Any]) -> int | None:
        given = [getattr(each, "stopping_rounds", 0) for each in fit_params.get("callbacks") or ()]
        return max([self.value("early_stopping_round") or 0, *given, 0]) or None

    def without_stopping(self) -> dict[str, Any]:
        return {n: 0 for n in self.names_of("early_stopping_round") if self.params.get(n)}

    def fit_param_without_stopping(self, name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple):  # callbacks may be routed under any name
            return value
        others = [each for each in value if not hasattr(each, "stopping_rounds")]
        return value if len(others) == len(value) else others

    def fit(self, train: Rows, validation: Rows, rule: StoppingRule) -> None:
        from lightgbm.callback import EarlyStopException

        model, metrics = self.model, self._metrics(train, rule)
        is_users = len(metrics) > 1

        def watch(state: Any) -> None:
            self._last_round = state.iteration + 1  # counting those of an init_model
            _, _, value, higher_is_better, *_ = state.evaluation_result_list[0]
            if rule(-value if higher_is_better else value, in_steps=is_users):
                raise EarlyStopException(state.iteration, state.evaluation_result_list)

        X = np.asarray(validation.X) if isinstance(validation.X, list) else validation.X
        given: dict[str, Any] = {"eval_set": [(X, validation.y)]}
        if "eval_X" in inspect.signature(model.fit).parameters:  # from release 4.7 on
            # Unlike eval_set, eval_y is not encoded as the training labels are.
            classes = np.unique(train.y) if is_classifier(model) else None
            y = validation.y if classes is None else np.searchsorted(classes, validation.y)
            given = {"eval_X": X, "eval_y": y}
        given |= {
            # Names are evaluated before functions, and an unknown name is passed over.
            "eval_metric": metrics[:1] if callable(metrics[0]) else metrics,
            "eval_sample_weight": [self.weights(train, validation, rule)],
            "eval_init_score": [validation.params.get("init_score")],
            "callbacks": [*(train.params.get("callbacks") or ()), watch],
        }
        model.set_params(metric="None").fit(train.X, train.y, **train.params | given)

    def drop_rounds(self, n: int) -> None:
        self.model.booster_.best_iteration = self.model._best_iteration = self._last_round - n

    def _metrics(self, train: Rows, rule: StoppingRule) -> list[Any]:
        """Return the user's first metric, if it is to be watched, and then the training loss."""
        given = train.params.get("eval_metric") or (rule.by_metric and self.value("metric")) or []
        users = list(given)[:1] if isinstance(given, list | tuple | set) else [given]
        if callable(objective := self.value("objective")):
            loss, n = loss_from_gradient(objective), len(inspect.signature(objective).parameters)
            return [*users, lambda y, raw, w: ("loss", loss(*(y, raw, w, None)[:n]), False)]
        if objective in _ONE_AGAINST_ALL:
            return [*users, _loss_against_all]
        if is_classifier(self.model):
            return [
                *users,
                objective or ("multiclass" if len(np.unique(train.y)) > 2 else "binary"),
            ]
        is_absolute = objective in (None, "l2") and rule.preference.loss == "absolute"
        return [*users, "l1" if is_absolute else objective or "regression"]


def _loss_against_all(y: np.ndarray, p: np.ndarray, weights: Any) -> tuple[str, float, bool]:
    """LightGBM's own metric sees only the true class, and so misses how the others fall."""
    hits = y[:, None] == np.arange(p.shape[1])
    losses = -np.log(np.where(hits, p, 1 - p).clip(1e-15)).sum(axis=1)
    return "loss", float(np.average(losses, weights=weights)), False
