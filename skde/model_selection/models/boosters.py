"""How each library's booster is stopped early. None is imported until it is in use."""

import inspect
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.class_weight import compute_sample_weight

from skde.model_selection._sklearn import keep_first_rounds
from skde.model_selection.models.nesting import class_name, spelling


class Rows(NamedTuple):
    """Rows as they reach the booster, with the fit parameters that go with them."""

    X: Any
    y: Any
    params: dict[str, Any]


class Booster(ABC):
    """One library's way to stop. It holds no state."""

    rounds_names: Sequence[str] = ("n_estimators",)  # the usual name first, then its synonyms
    default_rounds = 100
    # Parameters that make a fit need validation rows, each with the value that switches it off.
    own_stopping: Sequence[tuple[str, Any]] = ()

    def rounds_name(self, model: Any) -> str:
        """Return the parameter that sets the number of rounds."""
        return spelling(model, self.rounds_names)

    def can_stop(self, model: Any) -> bool:
        """Whether the first rounds of this model are a model of their own."""
        return True

    def stopping_off(self, model: Any) -> dict[str, Any]:
        """Return the changes with which `model` fits without validation rows."""
        params = model.get_params()
        return {name: off for name, off in self.own_stopping if params.get(name)}

    def refit_settings(self, model: Any) -> dict[str, Any]:
        """Return what a refit needs besides the rounds, given a model that `fit` has fitted."""
        return {}

    @abstractmethod
    def fit(self, model: Any, train: Rows, validation: Rows, deadline: float) -> int:
        """Fit until the loss on `validation` stops falling, and return the best round's number.

        `deadline` is a reading of `time.monotonic` at which to stop in any case.
        """


class _LightGBM(Booster):
    rounds_names = (
        *("n_estimators", "num_iterations", "num_iteration", "n_iter", "num_tree", "num_trees"),
        *("num_round", "num_rounds", "nrounds", "num_boost_round", "max_iter"),
    )
    own_stopping = tuple(
        (name, 0)
        for name in (
            *("early_stopping_round", "early_stopping_rounds"),
            *("early_stopping", "n_iter_no_change"),
        )
    )

    def can_stop(self, model: Any) -> bool:
        params = model.get_params()
        kind = params[spelling(model, ("boosting_type", "boosting", "boost"))]
        return kind != "dart" and params.get("metric") not in ("None", "null", "custom", "na")

    def fit(self, model: Any, train: Rows, validation: Rows, deadline: float) -> int:
        import lightgbm

        def stop_at_deadline(state: Any) -> None:
            if time.monotonic() > deadline:
                scores = state.evaluation_result_list
                raise lightgbm.callback.EarlyStopException(state.iteration, scores)

        if isinstance(validation.X, list):  # which LightGBM takes only for training
            validation = validation._replace(X=np.asarray(validation.X))
        given: dict[str, Any] = {"eval_set": [(validation.X, validation.y)]}
        if "eval_X" in inspect.signature(model.fit).parameters:  # from release 4.7 on
            # Unlike eval_set, eval_y is not encoded as the training labels are.
            classes = np.unique(train.y) if is_classifier(model) else None
            y = validation.y if classes is None else np.searchsorted(classes, validation.y)
            given = {"eval_X": validation.X, "eval_y": y}
        given["eval_sample_weight"] = [_weights(model, train, validation)]
        if "init_score" in validation.params:
            given["eval_init_score"] = [validation.params["init_score"]]
        stop = lightgbm.early_stopping(_patience(model), first_metric_only=True, verbose=False)
        given["callbacks"] = [*(train.params.get("callbacks") or ()), stop, stop_at_deadline]
        model.fit(train.X, train.y, **train.params | given)
        return int(model.best_iteration_ or model.n_estimators_)


class _XGBoost(Booster):
    own_stopping = (("early_stopping_rounds", None),)

    def can_stop(self, model: Any) -> bool:
        return model.booster in (None, "gbtree")

    def fit(self, model: Any, train: Rows, validation: Rows, deadline: float) -> int:
        from xgboost.callback import TrainingCallback

        class StopAtDeadline(TrainingCallback):
            def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
                return epoch > 0 and time.monotonic() > deadline

        given = {
            "eval_set": [(validation.X, validation.y)],
            "sample_weight_eval_set": [_weights(model, train, validation)],
        }
        if "base_margin" in validation.params:
            given["base_margin_eval_set"] = [validation.params["base_margin"]]
        own = {"callbacks": model.callbacks, "early_stopping_rounds": model.early_stopping_rounds}
        model.callbacks = [*(model.callbacks or ()), StopAtDeadline()]
        model.early_stopping_rounds = model.early_stopping_rounds or _patience(model, 0.3)
        try:
            model.fit(train.X, train.y, **{"verbose": False} | train.params | given)
        finally:
            vars(model).update(own)
        return int(model.best_iteration) + 1


class _CatBoost(Booster):
    rounds_names = ("iterations", "n_estimators", "num_boost_round", "num_trees")
    default_rounds = 1000
    own_stopping = (("use_best_model", False),)

    def refit_settings(self, model: Any) -> dict[str, Any]:
        # Left unset, the rate would be chosen anew from the number of rounds.
        return {spelling(model, ("learning_rate", "eta")): float(model.learning_rate_)}

    def fit(self, model: Any, train: Rows, validation: Rows, deadline: float) -> int:
        from catboost import Pool

        class StopAtDeadline:
            def after_iteration(self, info: Any) -> bool:
                return time.monotonic() < deadline

        known = model.get_params() | train.params
        kinds = {name: known.get(name) for name in ("cat_features", "text_features")}
        weights = validation.params.get("sample_weight")
        given = {
            "eval_set": Pool(validation.X, validation.y, weight=weights, **kinds),
            "early_stopping_rounds": _patience(model, 0.05),
            "use_best_model": True,
        }
        if deadline < np.inf and known.get("task_type") != "GPU":
            given["callbacks"] = [*(train.params.get("callbacks") or ()), StopAtDeadline()]
        model.fit(train.X, train.y, **train.params | given)
        return int(model.tree_count_)


class _HistGradientBoosting(Booster):
    rounds_names = ("max_iter",)

    def refit_settings(self, model: Any) -> dict[str, Any]:
        return {"early_stopping": False}

    def fit(self, model: Any, train: Rows, validation: Rows, deadline: float) -> int:
        given = {}
        if "X_val" in inspect.signature(model.fit).parameters:  # before 1.7 it picks its own rows
            given = {"X_val": validation.X, "y_val": validation.y}
            given["sample_weight_val"] = validation.params.get("sample_weight")
        model.set_params(early_stopping=True).fit(train.X, train.y, **train.params | given)
        scores = model.validation_score_ if len(model.validation_score_) else model.train_score_
        rounds = 1 + int(np.argmax(scores[1:]))
        keep_first_rounds(model, rounds)
        return rounds


class _GradientBoosting(Booster):
    """It takes no validation rows, so a monitor predicts them stage by stage as the fit goes on."""

    def refit_settings(self, model: Any) -> dict[str, Any]:
        return {"n_iter_no_change": None}

    def fit(self, model: Any, train: Rows, validation: Rows, deadline: float) -> int:
        patience, losses = model.n_iter_no_change or _patience(model), []
        stages = self._losses(model, validation)

        def monitor(stage: int, *_: Any) -> bool:
            losses.append(next(stages))
            return stage - int(np.argmin(losses)) >= patience or time.monotonic() > deadline

        model.set_params(n_iter_no_change=None)
        model.fit(train.X, train.y, **train.params | {"monitor": monitor})
        model.n_estimators_ = rounds = 1 + int(np.argmin(losses))
        model.estimators_ = model.estimators_[:rounds]
        return rounds

    def _losses(self, model: Any, validation: Rows) -> Iterator[float]:
        y, weights = np.ravel(validation.y), validation.params.get("sample_weight")
        if is_classifier(model):
            true = np.arange(len(y)), np.searchsorted(model.classes_, y)
            rows = (-np.log(p[true] + 1e-15) for p in model.staged_predict_proba(validation.X))
        else:
            errors = (y - predicted for predicted in model.staged_predict(validation.X))
            level = model.alpha if model.loss == "quantile" else 0.5
            squared = model.loss == "squared_error"
            rows = (e * e if squared else np.maximum(level * e, (level - 1) * e) for e in errors)
        for each in rows:
            yield float(np.average(each, weights=weights))


_BOOSTERS: dict[str, Booster] = {
    prefix + kind: booster
    for prefix, booster in {
        "LGBM": _LightGBM(),
        "XGB": _XGBoost(),
        "CatBoost": _CatBoost(),
        "HistGradientBoosting": _HistGradientBoosting(),
        "GradientBoosting": _GradientBoosting(),
    }.items()
    for kind in ("Classifier", "Regressor")
}


def booster_for(model: Any) -> Booster | None:
    """Return the way to stop `model` early, if there is one."""
    booster = _BOOSTERS.get(class_name(model))
    return booster if booster is not None and booster.can_stop(model) else None


def rounds_names(model: Any) -> Sequence[str]:
    """Return the names that a booster's number of rounds can have, the usual one first."""
    return _BOOSTERS[class_name(model)].rounds_names


def _patience(model: Any, default_rate: float = 0.1) -> int:
    """Return how many rounds to wait for a lower loss. Small steps take longer to show one."""
    rate = model.get_params().get("learning_rate") or default_rate
    return int(np.clip(5 + 1.5 / rate, 10, 100))


def _weights(model: Any, train: Rows, validation: Rows) -> np.ndarray:
    """Weigh classes as training does. Otherwise the loss can rise from the very first round."""
    y, params = np.asarray(validation.y), model.get_params()
    given = validation.params.get("sample_weight")
    weights = np.ones(len(y)) if given is None else np.array(given, dtype=float)
    if is_classifier(model) and y.ndim == 1:
        by_class = "balanced" if params.get("is_unbalance") else params.get("class_weight")
        if by_class is not None:
            weights *= compute_sample_weight(by_class, y)
        if (positive := params.get("scale_pos_weight")) and len(seen := np.unique(train.y)) == 2:
            weights[y == seen[1]] *= positive
    return weights
