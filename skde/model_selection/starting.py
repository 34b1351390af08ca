"""The candidates that come first: the user's, the estimator as it stands, and cheap ones."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.model_selection import ParameterGrid

from skde._checks import refusal
from skde.model_selection.candidates import Settings, configured, read_space
from skde.model_selection.clock.cost import CostModel
from skde.space.dicts import DictSpace
from skde.space.text import stable_text

_DRAWN, _CHEAP = 24, [0, 3, 6, 9]  # random points, and the places by cost of those that are tried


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
        return space.locate(changed | searched)[1]
    current = configured(estimator, searched).get_params()
    params = {name: current[name] for name in space.labels if name in current} | changed
    if _holds(space, params):
        return space.locate(params)[1]
    for probe in space.probes():
        if _holds(space, probe | changed):  # so only the estimator's own values lie outside
            point = space.locate(probe | changed)[1]
            return params | {name: point[name] for name in changed if name in point}
    return space.locate(next(space.probes()) | changed)[1]  # which raises, and names the fault


def _holds(space: DictSpace, params: Settings) -> bool:
    with contextlib.suppress(ValueError):
        space.encode(params)
        return True
    return False


def cheap_points(space: DictSpace, costs: CostModel) -> list[Settings]:
    """Return a few scattered points that look cheap, the cheapest first."""
    points = space.decode(np.random.default_rng(0).uniform(0.1, 0.9, (_DRAWN, space.n_dims)))
    return [points[i] for i in np.argsort(costs.guess(points), kind="stable")[_CHEAP]]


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
