"""What is known before any fit: whether the names are right, and which candidates come first."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from skde._checks import refusal
from skde.core import Optimizer
from skde.core.constraints import Constraints
from skde.model_selection._sklearn import BaseSearchCV
from skde.space import as_space
from skde.space.labels import plain_key
from skde.space.named import DictSpace
from skde.space.text import stable_text

Settings = dict[str, Any]


def read_space(param_distributions: Any) -> DictSpace:
    """Return the space, which must be a named one."""
    listed = isinstance(param_distributions, list | tuple)
    dicts = param_distributions if listed else [param_distributions]
    named = dicts and all(isinstance(item, Mapping) for item in dicts)
    space = as_space(dicts) if named else param_distributions
    if not isinstance(space, DictSpace):
        allowed = "a dict of parameter names and dimensions, or a non-empty list of such dicts"
        raise ValueError(refusal("param_distributions", param_distributions, allowed))
    return space


def configured(estimator: Any, params: Mapping[str, Any]) -> Any:
    """Return an unfitted copy of `estimator` that holds copies of `params`."""
    return clone(estimator).set_params(**clone(dict(params), safe=False))


def check_names(estimator: Any, space: DictSpace, constraints: Any) -> None:
    """Have the estimator refuse a misspelt name now, not when some candidate first uses it."""
    seen = set()
    for params in space.probes():
        # Which names exist depends on the objects chosen, such as a pipeline's steps.
        shape = tuple(
            (name, id(value) if plain_key(value) is None else value == "passthrough")
            for name, value in params.items()
        )
        if shape in seen:
            continue
        try:
            configured(estimator, params)
        except (AttributeError, TypeError, ValueError) as error:
            if not _feasible(params, constraints, space):
                continue
            error.add_note(f"While checking param_distributions with the candidate {params}")
            raise
        seen.add(shape)


def _feasible(params: Settings, constraints: Any, space: DictSpace) -> bool:
    return constraints is None or not Constraints(constraints, space).violation(params)


def first_candidates(
    search: BaseSearchCV, space: DictSpace, optimizer: Optimizer
) -> list[Settings]:
    """Return the points to try before the optimizer chooses any."""
    first = _initial(search.initial_params, search.estimator, space)
    if len(first) > search.n_iter:
        allowed = f"at least the {len(first)} candidates in initial_params"
        raise ValueError(refusal("n_iter", search.n_iter, allowed))
    for params in first:
        if not _feasible(params, optimizer.constraints, space):
            raise ValueError(f"initial_params must meet the constraints, and {params} does not.")
    # When every point will be tried in full there is nothing to choose, and in GridSearchCV's
    # order ties go to the same winner.
    limits = optimizer.constraints, optimizer.patience, optimizer.target, search.max_time
    in_full = not search.racing and all(limit is None for limit in limits)
    if in_full and space.size is not None and space.size <= search.n_iter:
        first += _whole_grid(search.param_distributions, space)
    return _distinct(first, space)


def _initial(initial_params: Any, estimator: Any, space: DictSpace) -> list[Settings]:
    """Return `initial_params` as points of the space."""
    given = [initial_params] if isinstance(initial_params, Mapping) else initial_params
    if given is None:
        return []
    if not isinstance(given, list | tuple) or not all(isinstance(p, Mapping) for p in given):
        raise TypeError(
            refusal("initial_params", initial_params, "a dict, a list of dicts or None")
        )
    try:
        return _distinct((_completed(params, estimator, space) for params in given), space)
    except ValueError as error:
        raise ValueError(
            f"initial_params must lie in param_distributions, but {error}\n"
            "(A name that initial_params leaves out has the estimator's own value.)"
        ) from None


def _completed(given: Mapping[str, Any], estimator: Any, space: DictSpace) -> Settings:
    """Drop names that aren't searched and change nothing, and fill in those that are missing."""
    own = estimator.get_params()
    params = {
        name: value
        for name, value in given.items()
        if name in space.labels or name not in own or stable_text(value) != stable_text(own[name])
    }
    if params:
        with contextlib.suppress(ValueError):
            return _as_point(params, space)
    searched = {name: value for name, value in params.items() if name in space.labels}
    current = configured(estimator, searched).get_params()
    return _as_point(
        {name: current[name] for name in space.labels if name in current} | params, space
    )


def _as_point(params: Settings, space: DictSpace) -> Settings:
    """Return the active names with the space's own objects, and floats to their last digit."""
    point = space.decode_one(space.encode(params))
    return {name: float(params[name]) if type(v) is float else v for name, v in point.items()}


def _whole_grid(param_distributions: Any, space: DictSpace) -> list[Settings]:
    """Return every point in GridSearchCV's order, or none unless all dimensions are plain lists."""
    dicts = [param_distributions] if isinstance(param_distributions, dict) else param_distributions
    if isinstance(dicts, list | tuple) and all(
        isinstance(grid, dict) and all(isinstance(v, Sequence | np.ndarray) for v in grid.values())
        for grid in dicts
    ):
        return [_as_point(params, space) for params in ParameterGrid(dicts)]
    return []


def _distinct(points: Iterable[Settings], space: DictSpace) -> list[Settings]:
    return list({stable_text(space.to_json(params)): params for params in points}.values())
