"""Carries a stored point over to a space that has changed since."""

from typing import Any

import numpy as np

from skde.problem.definition import KnownPoint, Problem
from skde.space.dicts import DictSpace
from skde.space.placing import NotANumber


class CannotCarry(ValueError):
    """Raised with the reason why a stored point has no place in the problem as it is now."""


def carry(problem: Problem, data: Any, off_grid_counts: bool) -> KnownPoint:
    """Return the point that stored parameters stand for, with any new ones at their old values."""
    space, previous = problem.space, problem.previous_values
    if not isinstance(space, DictSpace):
        if len(data) > space.n_dims:
            raise _is_gone(f"x[{space.n_dims}]")
        for j in range(len(data), space.n_dims):
            if str(j) not in previous:
                raise _is_new(f"x[{j}]", j)
        added = [previous[str(j)] for j in range(len(data), space.n_dims)]
        return problem.place(np.nan_to_num(np.array(data + added, np.float64)))

    def own(values: Any) -> dict[str, Any]:
        pairs = ((name, value) for name, value in values.items() if name in space.labels)
        return {k: v if type(v) is list else space.labels[k].from_json(v) for k, v in pairs}

    params, faults, points = own(data), [], []
    # In a list of dicts, a new parameter may belong to some of them only.
    for each in [own(previous) | params, params] if previous else [params]:
        try:
            points.append(problem.place(each, off_grid_counts))
        except ValueError as error:
            faults.append(error)
    if not points and isinstance(faults[0], NotANumber):  # such as None, where there is now a range
        return KnownPoint(np.full(space.n_dims, np.nan), own(previous) | params, counts=False)
    if not points:
        raise _explained(faults[0], space, {**previous, **data})
    point = max(points, key=lambda each: each.counts)
    unused = {name: params.get(name, data[name]) for name in data if name not in point.params}
    if point.counts and (gone := [name for name in unused if name not in params]):
        raise _is_gone(gone[0])
    return point._replace(params=point.params | unused, counts=False) if unused else point


def _explained(fault: ValueError, space: DictSpace, known: Any) -> CannotCarry:
    for name in space.labels:
        if name not in known and f"lacks {name!r}" in str(fault):
            return _is_new(name, name)
    return CannotCarry(f"A stored trial does not fit the space: {fault}")


def _is_new(label: str, key: Any) -> CannotCarry:
    return CannotCarry(
        f"{label} is new, so say what it was in the stored results: with "
        f"previous_values={{{key!r}: value}}, or in a study with was = value."
    )


def _is_gone(label: str) -> CannotCarry:
    return CannotCarry(
        f"{label} is gone, and its value from now on is unknown. Keep it in the space, fixed at "
        "that value: as a single choice, or with low equal to high."
    )
