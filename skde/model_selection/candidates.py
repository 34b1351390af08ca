"""What is known before any fit: the space, and whether its names are right."""

from collections.abc import Callable, Mapping
from typing import Any

from skde._checks import refusal
from skde.model_selection.constraints import feasible
from skde.model_selection.models.lookup import unfitted_copy
from skde.space import as_space
from skde.space.dicts import DictSpace
from skde.space.labels import plain_key

Settings = dict[str, Any]

_DECISIVE = ("loss", "probability", "decision_function_shape", "boosting_type", "booster")


def read_space(param_distributions: Any) -> DictSpace:
    """Return the space, which must be a named one."""
    listed = isinstance(param_distributions, list | tuple)
    dicts = param_distributions if listed else [param_distributions]
    named = dicts and all(isinstance(item, Mapping) for item in dicts)
    space = as_space(dicts) if named else param_distributions
    if not isinstance(space, DictSpace):
        allowed = "'auto', a dict of parameter names and dimensions, or a non-empty list of those"
        raise ValueError(refusal("param_distributions", param_distributions, allowed))
    return space


def configured(estimator: Any, params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy of `estimator` that holds copies of `params`."""
    return unfitted_copy(estimator).set_params(**{n: unfitted_copy(v) for n, v in params.items()})


def sample_models(make: Callable[[Settings], Any], space: DictSpace, constraints: Any) -> list[Any]:
    """Return a model of each kind in the space. A misspelt name is refused now, before any fit."""
    models = {}
    for params in space.probes():
        # Which names exist depends on the objects chosen, such as a pipeline's steps, and which
        # methods exist on a few settings.
        shape = tuple(
            (name, id(value) if plain_key(value) is None else _kind(name, value))
            for name, value in params.items()
        )
        if shape in models:
            continue
        try:
            models[shape] = make(params)
        except (AttributeError, TypeError, ValueError) as error:
            if not feasible(params, constraints, space):
                continue
            error.add_note(f"While checking param_distributions with the candidate {params}")
            raise
    return list(models.values())


def _kind(name: str, value: Any) -> Any:
    return value if name.rpartition("__")[2] in _DECISIVE else value == "passthrough"
