"""An optimizer's common arguments, checked and resolved for one run."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from skde._checks import check_bool, check_choice, check_int, refusal
from skde._typing import FloatArray
from skde.core.budget import Budget
from skde.core.warm_start.related import read_related
from skde.operators.sampling import DESIGNS, MAX_SOBOL_DIMS
from skde.operators.trials import BOUNDARIES
from skde.problem.definition import Problem
from skde.space import Space

MAX_CELLS = 50_000_000  # dimensions times members: 400 MB for each copy of the population

# A default population shrinks until the budget holds this many generations, but no further than
# this many members.
_GENERATIONS, _FEW_MEMBERS = 10, 8


class RunConfig:
    """The problem, the budget, and the settings that all algorithms share."""

    def __init__(
        self,
        arguments: Mapping[str, Any],
        problem: Problem,
        budget: Budget,
        sizes: Callable[[int], tuple[int, int]],
    ) -> None:
        self.problem, self.budget, self.space = problem, budget, problem.space
        self.allow_changes = check_bool("allow_changes", arguments["allow_changes"])
        self.boundary = arguments["boundary"]
        check_choice("boundary", self.boundary, BOUNDARIES)
        if self.boundary is None and self.space.named:
            allowed = "'midpoint', 'reflect', 'clip' or 'resample' in a named space"
            raise ValueError(refusal("boundary", None, allowed))
        self.init = _check_init(arguments["init"], self.space, problem.bounded)
        self.design = self.init if isinstance(self.init, str) else "random"
        self.related = read_related(arguments["warm_start_from"], problem, arguments["journal"])
        self.pop_size = self._pop_size(arguments["pop_size"], *sizes(self.space.n_dims))

    def _pop_size(self, given: Any, least: int, default: int) -> int:
        most = MAX_CELLS // max(self.space.n_dims, 1)
        if given is None and (isinstance(self.init, str) or len(self.init) < least):
            fitting = max(self.budget.horizon // _GENERATIONS, _FEW_MEMBERS)
            return max(min(default, fitting, most), least)
        if given is None:
            given = len(self.init)
        size = check_int("pop_size", given, least)
        if size > most:
            allowed = f"at most {most}, as dimensions times members is limited to {MAX_CELLS:,}"
            raise ValueError(refusal("pop_size", given, allowed))
        return size


def _check_init(init: Any, space: Space, bounded: bool) -> str | FloatArray:
    """Return the name of a design, or the coordinates of the user's starting points."""
    if isinstance(init, str):
        check_choice("init", init, DESIGNS)
        if init == "sobol" and space.n_dims > MAX_SOBOL_DIMS:
            allowed = f"'random' or 'lhs' past {MAX_SOBOL_DIMS} dimensions"
            raise ValueError(refusal("init", init, allowed))
        return init
    if not isinstance(init, list | tuple | np.ndarray) or not np.size(init):
        allowed = "'random', 'lhs', 'sobol', or a non-empty array or list of points"
        raise TypeError(refusal("init", init, allowed))
    points = []
    for i, params in enumerate(init):
        try:
            points.append(space.encode(params, bounded=bounded))
        except (TypeError, ValueError) as error:
            raise ValueError(f"init[{i}] is not a point of the space: {error}") from None
    return np.array(points)


def draw_seed(random_state: Any) -> int | None:
    """Return the seed that `random_state` stands for. A generator is advanced by one draw."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(6), "little")
    if random_state is None:
        return None
    if isinstance(random_state, bool) or not isinstance(random_state, Integral):
        allowed = "None, an integer >= 0, or a NumPy Generator or RandomState"
        raise TypeError(refusal("random_state", random_state, allowed))
    return check_int("random_state", random_state, 0)
