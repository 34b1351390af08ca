"""The candidates that come first: the user's, the built-in ones, and the estimator as it stands."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

from skde._checks import refusal
from skde.model_selection._sklearn import takes_count_or_share
from skde.model_selection.candidates import Settings, read_space
from skde.model_selection.family import configured_member
from skde.model_selection.models.lookup import own_values, unchosen
from skde.model_selection.models.ranges import nearest
from skde.space.dicts import DictSpace
from skde.space.text import stable_text


def listed(initial_params: Any) -> list[Settings]:
    """Return `initial_params` as a list."""
    given = [initial_params] if isinstance(initial_params, Mapping) else initial_params
    if given is None:
        return []
    if not isinstance(given, list | tuple) or not all(isinstance(p, Mapping) for p in given):
        allowed = "a dict, a list of dicts or None"
        raise TypeError(refusal("initial_params", initial_params, allowed))
    return list(map(dict, given))


def completed(given: Settings, estimator: Any, space: DictSpace, exact: bool) -> Settings:
    """Drop names that aren't searched and change nothing, and fill in those that are missing.

    With `exact`, an own value of 1 stays apart from 1.0 where one is a count and one a share.
    """
    own = own_values(estimator)
    changed = {
        name: value
        for name, value in given.items()
        if name not in own or stable_text(value) != stable_text(own[name])
    }
    searched = {name: value for name, value in given.items() if name in space.labels}
    model = configured_member(estimator, searched)
    params = changed | searched
    if not (searched and _holds(space, params)):
        current, idle = own_values(model), unchosen(model)
        names = (name for name in space.labels if name in current and not name.startswith(idle))
        params = {name: current[name] for name in names} | changed
    if _holds(space, params):
        point = space.locate(params)[1]
        ones = (name for name in point.keys() - changed.keys() if exact and _is_one(params[name]))
        return point | {name: params[name] for name in ones if takes_count_or_share(model, name)}
    for probe in space.probes():
        if _holds(space, probe | changed):  # so only the estimator's own values lie outside
            point = space.locate(probe | changed)[1]
            return params | {name: point[name] for name in changed if name in point}
    return space.locate(next(space.probes()) | changed)[1]  # which raises, and names the fault


def _is_one(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and value == 1


def _holds(space: DictSpace, params: Settings) -> bool:
    with contextlib.suppress(ValueError):
        space.encode(params)
        return True
    return False


def is_point(space: DictSpace, params: Settings) -> bool:
    """Whether the space has this very point, and not just one of equal value."""
    return _holds(space, params) and all(
        space.labels[name].same(value, params[name])
        for name, value in space.locate(params)[1].items()
        if _is_one(value)
    )


def holds_values(distributions: Settings, params: Settings) -> bool:
    """Whether each of the dimensions holds the point's value for it."""
    values = ((params.get(name), dimension) for name, dimension in distributions.items())
    return all(np.all(nearest(value, dimension) == value) for value, dimension in values)


def moved_into(distributions: Settings, starts: list[Settings], estimator: Any) -> list[Settings]:
    """Return the nearest points of an edited space. New names keep the estimator's values."""
    space, own = read_space(distributions), own_values(estimator)
    usual = {name: nearest(own.get(name), d) for name, d in distributions.items()}
    points = (usual | {n: nearest(s[n], distributions[n]) for n in s if n in usual} for s in starts)
    return [space.locate(params)[1] for params in points if _holds(space, params)]


def with_points(param_distributions: Any, points: list[Settings]) -> DictSpace:
    """Return the space with further points, so that they are budgeted and journalled like any."""
    listed = isinstance(param_distributions, list | tuple)
    dicts = param_distributions if listed else [param_distributions]
    return read_space([*dicts, *({name: [v] for name, v in params.items()} for params in points)])


def with_fixed(param_distributions: Any, values: Settings) -> Any:
    """Return the space with one value for further names, except where it swaps their owners."""
    if isinstance(param_distributions, list | tuple):
        return [with_fixed(each, values) for each in param_distributions]
    swapped = tuple(f"{name}__" for name in param_distributions)
    fixed = {name: [value] for name, value in values.items() if not name.startswith(swapped)}
    return {**param_distributions, **fixed}


def whole_grid(param_distributions: Any) -> list[Settings]:
    """Return every point in GridSearchCV's order, or none unless all dimensions are plain lists."""
    dicts = [param_distributions] if isinstance(param_distributions, dict) else param_distributions
    if isinstance(dicts, list | tuple) and all(
        isinstance(grid, dict) and all(isinstance(v, Sequence | np.ndarray) for v in grid.values())
        for grid in dicts
    ):
        return list(ParameterGrid([{name: list(v) for name, v in d.items()} for d in dicts]))
    return []


def distinct(points: Iterable[Settings], space: DictSpace) -> list[Settings]:
    """Return each point once, with its active names and the space's own objects."""
    exact = (space.locate(params)[1] for params in points)
    return list({stable_text(space.to_json(params)): params for params in exact}.values())
