"""Finding the model inside pipelines and wrappers, and knowing it without importing its library."""

from collections.abc import Sequence
from typing import Any

from sklearn.pipeline import Pipeline

_LIBRARIES = ("sklearn", "lightgbm", "xgboost", "catboost")


def class_name(model: Any) -> str:
    """Return the name of the library class that `model` is, or that its own class extends."""
    known = (kind for kind in type(model).__mro__ if kind.__module__.split(".")[0] in _LIBRARIES)
    return next((kind.__name__ for kind in known if not kind.__name__.endswith("Mixin")), "")


def last_step(estimator: Any) -> tuple[str, Any]:
    """Return the prefix of its parameters and the model at the end of any pipelines."""
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def wrapped(estimator: Any) -> list[tuple[str, Any]]:
    """Return the models that a wrapper holds, each with its name among the parameters."""
    if not hasattr(estimator, "get_params"):
        return []
    params = estimator.get_params(deep=False)
    held = [(name, params.get(name)) for name in ("estimator", "regressor", "base_estimator")]
    members = params.get("estimators")
    if isinstance(members, list):
        held += [member for member in members if isinstance(member, tuple) and len(member) == 2]
    return [(name, model) for name, model in held if hasattr(model, "fit")]


def spelling(model: Any, synonyms: Sequence[str]) -> str:
    """Return the name by which `model` has a parameter set, since that overrules its synonyms."""
    params = model.get_params(deep=False)
    return next((name for name in synonyms[1:] if params.get(name) is not None), synonyms[0])
