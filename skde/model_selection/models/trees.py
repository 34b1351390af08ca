"""Trees, forests and AdaBoost. The starting points complement each other on real tables."""

from typing import Any

from sklearn.base import is_classifier

from skde.model_selection.models.ranges import Data, Ranges, log, ranges
from skde.space import Integer, Real


def _criteria(model: Any) -> list[str]:
    return ["entropy", "gini"] if is_classifier(model) else [model.criterion]


def tree(model: Any, data: Data) -> Ranges:
    """Return the ranges for a single decision tree."""
    criteria = _criteria(model)
    space = {
        "max_depth": Integer(2, 40, log=True),
        "min_samples_leaf": data.leaf_sizes(),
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
        "min_samples_leaf": data.leaf_sizes(),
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
