"""Lets the pipelines of an ensemble share the first steps that they fitted alike."""

import copy
import hashlib
import uuid
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cloudpickle
from sklearn.pipeline import Pipeline

from skde.model_selection.one_of import OneOf


def unwrapped(model: Any) -> Any:
    """Return the member that a fitted `OneOf` stands for, and any other model as it is."""
    return unwrapped(model.estimator_) if type(model) is OneOf else model


def first_steps(model: Any) -> list[Any]:
    """Return the steps that a fitted model might share."""
    model = unwrapped(model)
    return [step for _, step in model.steps[:-1]] if type(model) is Pipeline else []


def fitted_digest(step: Any) -> str:
    """Return a text that is equal only for fitted steps that are equal."""
    try:
        return hashlib.sha256(cloudpickle.dumps(step)).hexdigest()[:20]
    except Exception:  # a step that can't be pickled stays its own
        return uuid.uuid4().hex


def merge_equal_steps(models: Sequence[Any]) -> None:
    """Make one object of fitted steps that are equal, as those from different workers can be."""
    steps = {id(step): step for model in models for step in first_steps(model)}
    if len(models) < 2:
        return
    first: dict[str, Any] = {}
    merged = {key: first.setdefault(fitted_digest(step), step) for key, step in steps.items()}
    for model in {id(model): model for model in map(unwrapped, models)}.values():
        for i, step in enumerate(first_steps(model)):
            model.steps[i] = model.steps[i][0], merged[id(step)]


def branches(models: Mapping[int, Any]) -> Iterator[tuple[Any, dict[int, Any]]]:
    """Yield each step with which several of the numbered models begin, and their remainders.

    A model that shares nothing comes alone and whole, with None for the step.
    """
    groups: dict[Any, dict[int, Any]] = {}
    for i, model in models.items():
        step = next(iter(first_steps(model)), None)
        key = id(step) if hasattr(step, "transform") else ("alone", i)
        groups.setdefault(key, {})[i] = unwrapped(model)
    for group in groups.values():
        if len(group) == 1:
            yield None, group
        else:
            yield next(iter(group.values()))[0], {i: model[1:] for i, model in group.items()}


def with_inputs(
    models: Mapping[int, Any], X: Any, is_shared: bool = False
) -> Iterator[tuple[int, Any, Any]]:
    """Yield each model's number, what is left of it, and the rows as shared steps leave them."""
    for step, rests in branches(models):
        own = copy.deepcopy(X) if is_shared else X  # since a step may write into its input
        if step is None:
            yield *rests.popitem(), own
        else:
            yield from with_inputs(rests, step.transform(own), True)
