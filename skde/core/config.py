"""An optimizer's common arguments, checked and resolved for one run."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from skde._checks import check_bool, check_choice, check_int, check_number, refusal
from skde._typing import FloatArray, Params
from skde.core.budget import Limits
from skde.operators.sampling import DESIGNS, MAX_SOBOL_DIMS
from skde.operators.trials import BOUNDARIES
from skde.problem.constraints import Constraints
from skde.space import Space, as_space

EVALS_PER_DIMENSION = 10_000
MAX_OBJECTIVES = 100
MAX_CELLS = 50_000_000  # dimensions times members: 400 MB for each copy of the population

# A default population shrinks until the budget holds this many generations, but no further than
# this many members.
_GENERATIONS, _FEW_MEMBERS = 10, 8


class RunConfig:
    """Built from the constructor's arguments. With `to_end`, there is a budget in any case."""

    def __init__(
        self, arguments: Mapping[str, Any], sizes: Callable[[int], tuple[int, int]], to_end: bool
    ) -> None:
        if arguments["space"] is None:
            allowed = "a list of (low, high) pairs, a dict of dimensions or a list of such dicts"
            raise ValueError(refusal("space", None, allowed))
        self.space = space = as_space(arguments["space"], warn_of_lists=True)
        self.signs = _signs(arguments["maximize"], arguments["n_objectives"])
        self.equality_tol = check_number("equality_tol", arguments["equality_tol"], 0)
        self.noisy = check_bool("noisy", arguments["noisy"])
        self.fidelity = _check_fidelity(arguments["fidelity"])
        self.to_end = to_end
        self.set_limits(arguments, to_end)
        self.boundary = arguments["boundary"]
        check_choice("boundary", self.boundary, BOUNDARIES)
        if self.boundary is None and space.named:
            allowed = "'midpoint', 'reflect', 'clip' or 'resample' in a named space"
            raise ValueError(refusal("boundary", None, allowed))
        constraints = arguments["constraints"]
        self.constraints = None if constraints is None else Constraints(constraints, space)
        self.init = _check_init(arguments["init"], space, self.boundary is not None)
        self.design = self.init if isinstance(self.init, str) else "random"
        self.pop_size = self._pop_size(arguments["pop_size"], *sizes(space.n_dims))

    def set_limits(self, arguments: Mapping[str, Any], to_end: bool = False) -> None:
        """Take the stopping rules, the only arguments that can change in mid-run."""
        limits = Limits(*(arguments[name] for name in Limits.__dataclass_fields__))
        if limits.target is not None and len(self.signs) > 1:
            raise ValueError(refusal("target", limits.target, "None with several objectives"))
        self.limits = limits
        self.horizon = self.limits.max_evals or EVALS_PER_DIMENSION * max(self.space.n_dims, 1)
        self.budget: float = self.horizon if to_end or self.limits.max_evals else math.inf

    def _pop_size(self, given: Any, least: int, default: int) -> int:
        most = MAX_CELLS // max(self.space.n_dims, 1)
        if given is None and (isinstance(self.init, str) or len(self.init) < least):
            fitting = max(self.horizon // _GENERATIONS, _FEW_MEMBERS)
            return max(min(default, fitting, most), least)
        if given is None:
            given = len(self.init)
        size = check_int("pop_size", given, least)
        if size > most:
            allowed = f"at most {most}, as dimensions times members is limited to {MAX_CELLS:,}"
            raise ValueError(refusal("pop_size", given, allowed))
        return size

    def locate(self, params: Params) -> tuple[FloatArray, Params]:
        """Return the coordinates of the user's point, and its parameters as a trial has them."""
        return self.space.locate(params, bounded=self.boundary is not None)


def _signs(maximize: Any, n_objectives: Any) -> list[float]:
    """Return 1 for each objective that is minimized, and -1 for each that is maximized."""
    k = check_int("n_objectives", n_objectives, 1, MAX_OBJECTIVES)
    each = (
        list(maximize)
        if isinstance(maximize, list | tuple) or np.ndim(maximize)
        else [maximize] * k
    )
    if len(each) != k:
        allowed = f"True, False, or a sequence of n_objectives={k} of them"
        raise ValueError(refusal("maximize", maximize, allowed))
    return [-1.0 if check_bool("maximize", one) else 1.0 for one in each]


def _check_fidelity(fidelity: Any) -> tuple[Any, Any] | None:
    """Return the lowest and the highest fidelity: integers if both were given as such."""
    if fidelity is None:
        return None
    allowed = "None, or a pair (low, high) with 0 < low <= high"
    if not isinstance(fidelity, tuple | list | np.ndarray) or np.shape(fidelity) != (2,):
        raise TypeError(refusal("fidelity", fidelity, allowed))
    low, high = (check_number(f"fidelity[{i}]", fidelity[i], 0, above=True) for i in (0, 1))
    if low > high:
        raise ValueError(refusal("fidelity", fidelity, allowed))
    whole = all(isinstance(end, Integral) for end in fidelity)
    return (int(fidelity[0]), int(fidelity[1])) if whole else (low, high)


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
