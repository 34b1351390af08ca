"""Trees, forests and boosters. The starting points complement each other on real tables."""

from typing import Any

from sklearn.base import is_classifier

from skde.model_selection.models.boosters import rounds_names
from skde.model_selection.models.nesting import spelling
from skde.model_selection.models.ranges import Data, Ranges, log, ranges
from skde.space import Integer, Real


def _leaf_sizes(data: Data, least: int = 1) -> Integer:
    return Integer(least, max(data.rows_at_most(100, 1 / 8), least + 1), log=True)


def _leaves(data: Data) -> Integer:
    return Integer(3, max(data.rows_at_most(512, 1 / 12), 8), log=True)


def _criteria(model: Any) -> list[str]:
    return ["entropy", "gini"] if is_classifier(model) else [model.criterion]


def tree(model: Any, data: Data) -> Ranges:
    """Return the ranges for a single decision tree."""
    criteria = _criteria(model)
    space = {
        "max_depth": Integer(2, 40, log=True),
        "min_samples_leaf": _leaf_sizes(data),
        "min_samples_split": Integer(2, max(data.rows_at_most(200, 1 / 4), 3), log=True),
        "max_features": Real(0.3, 1),
        "criterion": criteria,
    }
    return ranges(
        space,
        (5, 20, 40, 1.0, criteria[0]),
        (10, 8, 40, 1.0, criteria[-1]),
        (20, 2, 8, 1.0, criteria[0]),
    )


def forest(model: Any, data: Data) -> Ranges:
    """Return the ranges for a random forest or for extra trees."""
    criterion = _criteria(model)[0]
    needs_bootstrap = model.oob_score or model.max_samples is not None
    needs_bootstrap = (
        needs_bootstrap or getattr(model, "class_weight", None) == "balanced_subsample"
    )
    trees = model.n_estimators
    space = {
        "n_estimators": Integer(min(trees, 24), max(trees, 300), log=True),
        "max_features": log(0.04, 1),
        "min_samples_leaf": _leaf_sizes(data),
        "bootstrap": [True] if needs_bootstrap else [True, False],
        "criterion": _criteria(model),
    }
    return ranges(
        space,
        (32, 0.3, 3, False, criterion),
        (32, 0.3, 12, True, criterion),
        (64, 0.2, 1, False, criterion),
        (48, 0.7, 2, True, criterion),
    )


def adaboost(model: Any, data: Data) -> Ranges:
    """Return the ranges for AdaBoost."""
    space = {"n_estimators": Integer(20, 500, log=True), "learning_rate": log(0.01, 2)}
    return ranges(space, (50, 0.3), (200, 0.5))


def gradient_boosting(model: Any, data: Data) -> Ranges:
    """Return the ranges for scikit-learn's exact gradient boosting."""
    space = {
        "n_estimators": Integer(20, 1000, log=True),
        "learning_rate": log(0.01, 0.4),
        "max_depth": Integer(1, 10),
        "min_samples_leaf": _leaf_sizes(data),
        "max_features": Real(0.1, 1),
        "subsample": Real(0.5, 1),
    }
    return ranges(
        space,
        (60, 0.15, 4, 10, 0.4, 0.8),
        (150, 0.06, 7, 10, 0.3, 0.8),
        (250, 0.1, 2, 20, 0.5, 0.8),
    )


def histogram_boosting(model: Any, data: Data) -> Ranges:
    """Return the ranges for scikit-learn's gradient boosting on histograms."""
    space = {
        "max_iter": Integer(20, 1500, log=True),
        "learning_rate": log(0.01, 0.4),
        "max_leaf_nodes": _leaves(data),
        "min_samples_leaf": _leaf_sizes(data, 2),
        "max_features": Real(0.1, 1),
        "l2_regularization": log(0.01, 30),
    }
    return ranges(
        space,
        (80, 0.15, 16, 10, 0.4, 1.0),
        (120, 0.1, 64, 5, 0.3, 3.0),
        (250, 0.1, 6, 20, 0.3, 1.0),
    )


_LIGHTGBM_SYNONYMS = (
    ("learning_rate", "shrinkage_rate", "eta"),
    ("num_leaves", "num_leaf", "max_leaves", "max_leaf", "max_leaf_nodes"),
    ("min_child_samples", "min_data_in_leaf", "min_data_per_leaf", "min_data", "min_samples_leaf"),
    ("colsample_bytree", "feature_fraction", "sub_feature"),
    ("subsample", "bagging_fraction", "sub_row", "bagging"),
    ("subsample_freq", "bagging_freq"),
    ("reg_lambda", "lambda_l2", "lambda", "l2_regularization"),
)


def lightgbm(model: Any, data: Data) -> Ranges:
    """Return the ranges for LightGBM."""
    params = model.get_params()
    kinds = [params.get(name) for name in ("boosting_type", "boosting", "data_sample_strategy")]
    space = {
        "n_estimators": Integer(20, 2000, log=True),
        "learning_rate": log(0.01, 0.4),
        "num_leaves": _leaves(data),
        "min_child_samples": _leaf_sizes(data, 2),
        "colsample_bytree": Real(0.2, 1),
        # GOSS samples rows in its own way, and a forest must leave some out.
        "subsample": [1.0] if "goss" in kinds else Real(0.5, 0.95 if "rf" in kinds else 1),
        "subsample_freq": [1],
        "reg_lambda": log(0.01, 30),
        "extra_trees": [False, True],
    }
    made = ranges(
        space,
        (80, 0.12, 20, 5, 0.6, 0.7, 1, 1.0, False),
        (200, 0.1, 40, 3, 0.85, 0.9, 1, 0.2, True),
        (120, 0.07, 96, 12, 0.4, 0.95, 1, 0.2, False),
        (300, 0.08, 6, 4, 0.4, 0.8, 1, 0.1, False),
    )
    return _respelled(made, model, _LIGHTGBM_SYNONYMS)


def xgboost(model: Any, data: Data) -> Ranges:
    """Return the ranges for XGBoost."""
    rounds = {"n_estimators": Integer(20, 2000, log=True), "learning_rate": log(0.01, 0.4)}
    if model.booster == "gblinear":
        return ranges(rounds | {"reg_lambda": log(1e-6, 10)}, (100, 0.3, 1e-3))
    space = rounds | {
        "max_depth": Integer(2, 12),
        # It is a sum of second derivatives, which are small for probabilities and 1 for squares.
        "min_child_weight": log(0.01, 20) if is_classifier(model) else _leaf_sizes(data),
        "colsample_bytree": Real(0.2, 1),
        "subsample": Real(0.5, 1),
        "reg_lambda": log(0.01, 30),
    }
    weight = 0.3 if is_classifier(model) else 5
    made = ranges(
        space,
        (80, 0.12, 5, weight, 0.6, 0.7, 1.0),
        (120, 0.07, 9, 2 * weight, 0.45, 0.9, 1.0),
        (300, 0.08, 3, weight, 0.4, 0.8, 0.3),
    )
    return _respelled(made, model, [("learning_rate", "eta"), ("reg_lambda", "lambda")])


def catboost(model: Any, data: Data) -> Ranges:
    """Return the ranges for CatBoost."""
    space = {
        "iterations": Integer(50, 2000, log=True),
        "learning_rate": log(0.01, 0.4),
        "depth": Integer(2, 8 if data.n_rows < 10_000 else 10),
        "l2_leaf_reg": log(0.1, 30),
        "random_strength": log(0.1, 10),
    }
    made = ranges(space, (150, 0.2, 4, 3.0, 1.0), (400, 0.08, 7, 1.0, 1.0))
    synonyms = [("learning_rate", "eta"), ("depth", "max_depth"), ("l2_leaf_reg", "reg_lambda")]
    return _respelled(made, model, synonyms)


def _respelled(made: Ranges, model: Any, synonyms: Any) -> Ranges:
    """Use the names by which the user has set parameters, the number of rounds among them."""
    names = {each[0]: spelling(model, each) for each in [*synonyms, rounds_names(model)]}

    def renamed(params: dict[str, Any]) -> dict[str, Any]:
        return {names.get(name, name): value for name, value in params.items()}

    return Ranges(renamed(made.space), [renamed(start) for start in made.starts])
