"""What is known before any fit: whether the names are right, and which candidates come first."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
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
    search: BaseSearchCV, initial: list[Settings], space: DictSpace, optimizer: Optimizer
) -> list[Settings]:
    """Return the points to try before the optimizer chooses any."""
    first = _distinct((_as_point(params, space) for params in initial), space)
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


def initial_points(
    initial_params: Any, estimator: Any, space: DictSpace
) -> tuple[list[Settings], list[Settings]]:
    """Return `initial_params` in full, and those that the estimator's values put outside."""
    given = [initial_params] if isinstance(initial_params, Mapping) else initial_params
    if given is None:
        return [], []
    if not isinstance(given, list | tuple) or not all(isinstance(p, Mapping) for p in given):
        raise TypeError(
            refusal("initial_params", initial_params, "a dict, a list of dicts or None")
        )
    try:
        points = [_completed(params, estimator, space) for params in given]
    except ValueError as error:
        raise ValueError(f"initial_params must lie in param_distributions, but {error}") from None
    outside = {stable_text(params): params for params in points if not _holds(space, params)}
    return points, list(outside.values())


def with_points(param_distributions: Any, points: list[Settings]) -> DictSpace:
    """Return the space with further points, so that they are budgeted and journalled like any."""
    listed = isinstance(param_distributions, list | tuple)
    dicts = param_distributions if listed else [param_distributions]
    return read_space([*dicts, *({name: [v] for name, v in params.items()} for params in points)])


def sparing(constraints: Any, outside: list[Settings]) -> list[Callable[[Settings], Any]]:
    """Return constraints that pass a point outside the space if they can't read its values."""
    texts = {stable_text(params) for params in outside}
    functions = [constraints] if callable(constraints) else constraints
    return [functools.partial(_unless_unreadable, function, texts) for function in functions]


def _unless_unreadable(constraint: Callable[[Settings], Any], texts: set[str], params: Any) -> Any:
    try:
        return constraint(params)
    except TypeError:  # arithmetic on a default such as None or "auto"
        if stable_text(params) in texts:
            return 0.0
        raise


def _completed(given: Mapping[str, Any], estimator: Any, space: DictSpace) -> Settings:
    """Drop names that aren't searched and change nothing, and fill in those that are missing."""
    own = estimator.get_params()
    changed = {
        name: value
        for name, value in given.items()
        if name not in own or stable_text(value) != stable_text(own[name])
    }
    searched = {name: value for name, value in given.items() if name in space.labels}
    if searched and _holds(space, changed | searched):
        return _as_point(changed | searched, space)
    current = configured(estimator, searched).get_params()
    params = {name: current[name] for name in space.labels if name in current} | changed
    if _holds(space, params):
        return _as_point(params, space)
    for probe in space.probes():
        if _holds(space, probe | changed):  # so only the estimator's own values lie outside
            point = _as_point(probe | changed, space)
            return params | {name: point[name] for name in changed if name in point}
    return _as_point(next(space.probes()) | changed, space)  # which raises, and names the fault


def _holds(space: DictSpace, params: Settings) -> bool:
    with contextlib.suppress(ValueError):
        space.encode(params)
        return True
    return False


def _as_point(params: Settings, space: DictSpace) -> Settings:
    """Return the active names with the space's own objects, and free floats to the last digit."""
    x = space.encode(params)
    point = space.decode_one(x)
    below, above = (space.decode_one(x + step * (space.levels == 0)) for step in (-1e-6, 1e-6))
    return {
        name: float(params[name]) if type(value) is float and below[name] < above[name] else value
        for name, value in point.items()
    }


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
