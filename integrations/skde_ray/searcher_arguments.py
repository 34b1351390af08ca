"""Checks of DESearcher's arguments."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from skde._checks import as_values, check_choice, refusal
from skde_ray.tune_space import Config

Constraint = Callable[[Config], Any]


def check_goal(metric: Any, mode: Any) -> None:
    """Refuse anything but one metric and its direction, either of which may be None."""
    if not isinstance(metric, str | None):
        raise TypeError(refusal("metric", metric, "one name: DESearcher has a single objective"))
    check_choice("mode", mode, ("min", "max", None))


def check_constraints(constraints: Any) -> list[Constraint]:
    """Return one constraint, several or none as a list."""
    listed = [] if constraints is None else [constraints] if callable(constraints) else constraints
    if not isinstance(listed, Collection) or not all(map(callable, listed)):
        raise TypeError(refusal("constraints", constraints, "a callable or a list of callables"))
    return list(listed)


def check_points(points: Any, rewards: Any) -> tuple[list[Config], deque[tuple[Config, float]]]:
    """Return the configs to try, and those whose values are known."""
    listed = [] if points is None else points
    if not isinstance(listed, list | tuple) or not all(isinstance(p, dict) for p in listed):
        raise TypeError(refusal("points_to_evaluate", points, "a list of dicts"))
    if rewards is None:
        return list(listed), deque()
    values = as_values(rewards, len(listed), "evaluated_rewards")
    return [], deque(zip(listed, values.tolist(), strict=True))
