"""Which family of models a candidate belongs to."""

from collections.abc import Mapping
from typing import Any

from skde.model_selection.candidates import configured
from skde.model_selection.models.lookup import adapter_for, predictor_in, unfitted_copy
from skde.model_selection.one_of import OneOf


def family_of(estimator: Any, params: Mapping[str, Any]) -> str:
    """Return the name that a `OneOf` has for the candidate's model, or else the model's class."""
    prefix, model = _down_to_choice(estimator, params)
    if isinstance(model, OneOf):
        return str(params.get(f"{prefix}choice") or model._chosen())
    return type(predictor_in(model).model).__name__


def has_families(estimator: Any) -> bool:
    """Whether the model that predicts is chosen by a `OneOf`."""
    return isinstance(_down_to_choice(estimator, {})[1], OneOf)


def choice_name(estimator: Any) -> str:
    """Return the parameter that chooses the family."""
    return f"{_down_to_choice(estimator, {})[0]}choice"


def _down_to_choice(model: Any, params: Mapping[str, Any]) -> tuple[str, Any]:
    prefix = ""
    while not isinstance(model, OneOf):
        adapter = adapter_for(model)
        if not adapter.inner or adapter.inner not in (members := adapter.members()):
            break
        model = params.get(prefix + adapter.inner, members[adapter.inner])
        prefix += f"{adapter.inner}__"
    return prefix, model


def configured_member(estimator: Any, params: Mapping[str, Any]) -> Any:
    """Do as `configured`, but copy only the chosen member of a `OneOf`, which is far quicker."""
    if type(estimator) is OneOf:
        name = family_of(estimator, params)
        if all(key == "choice" or key.startswith(f"{name}__") for key in params):
            own = {k.removeprefix(f"{name}__"): v for k, v in params.items() if k != "choice"}
            member = estimator.estimators[name]
            member = configured(member, own) if own else unfitted_copy(member)
            return OneOf({**estimator.estimators, name: member}, name)
    return configured(estimator, params)
