"""The problem: all that decides which results count, and which of them is the best."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skde._checks import check_bool, check_int, check_number, refusal
from skde._typing import FloatArray, Params
from skde.problem.constraints import Constraints
from skde.problem.goals import Goals
from skde.results import ResultFields
from skde.results.loss import Loss
from skde.results.vectors import Names
from skde.space import Space, as_space
from skde.space.dicts import DictSpace
from skde.space.placing import Position, place

MAX_OBJECTIVES = 100


class KnownPoint(NamedTuple):
    """A point that the run did not choose, and what the problem says of it.

    Attributes
    ----------
    counts : bool
        Whether it lies in the space, so that its result can be the answer.
    missed : float
        By how much it misses the cheap constraints.
    """

    x: FloatArray
    params: Params
    counts: bool = True
    missed: float = 0.0


@dataclass(frozen=True, eq=False)
class Problem:
    """One revision of a problem. It says nothing of the algorithm or the budget.

    Attributes
    ----------
    signs : tuple of float
        1 for an objective that is minimized, and -1 for one that is maximized.
    fidelity : (low, high) or None
    bounded : bool
        Whether the answer must lie within the bounds of a box.
    constraints : Constraints or None
        The cheap constraints. A journal cannot hold them, so it holds what points miss them by.
    goals : Goals or None
        What is asked of named outputs, if the results are made from those.
    program : dict or None
        The description of the `Command` that gives the outputs.
    context : dict
        Whatever else results depend on, such as the data and the folds of a search.
    previous_values : dict
        What each parameter was before it was searched, in its JSON form.
    reported : dict or None
        The names in each vector of a `Result`, once the objective has changed them.
    loss : Loss
        What turns residuals into a value.
    absolute_sigma : bool
        Whether residuals are known to have a variance of 1.
    """

    space: Space
    signs: tuple[float, ...] = (1.0,)
    equality_tol: float = 1e-4
    noisy: bool = False
    fidelity: tuple[Any, Any] | None = None
    bounded: bool = True
    constraints: Constraints | None = None
    goals: Goals | None = None
    program: Mapping[str, Any] | None = None
    context: Mapping[str, Any] = field(default_factory=dict)
    previous_values: Mapping[str, Any] = field(default_factory=dict)
    reported: Mapping[str, Names] | None = None
    loss: Loss = field(default_factory=Loss)
    absolute_sigma: bool = False

    @classmethod
    def of(cls, arguments: Mapping[str, Any], **more: Any) -> "Problem":
        """Check an optimizer's arguments. `more` may hold `goals`, `program` and `context`."""
        if arguments["space"] is None:
            allowed = "a list of (low, high) pairs, a dict of dimensions or a list of such dicts"
            raise ValueError(refusal("space", None, allowed))
        space, cheap = as_space(arguments["space"], warn_of_lists=True), arguments["constraints"]
        problem = cls(
            space,
            _signs(arguments["maximize"], arguments["n_objectives"]),
            check_number("equality_tol", arguments["equality_tol"], 0),
            check_bool("noisy", arguments["noisy"]),
            _fidelity(arguments["fidelity"]),
            arguments["boundary"] is not None,
            None if cheap is None else Constraints(cheap, space),
            previous_values=_previous_values(arguments["previous_values"], space),
            loss=Loss.of(arguments["loss"], arguments["f_scale"]),
            absolute_sigma=check_bool("absolute_sigma", arguments["absolute_sigma"]),
            **more,
        )
        if problem.goals is not None and problem.goals.signs != problem.signs:
            wanted = ", ".join(f"{k}={value}" for k, value in problem.goals.directions.items())
            raise ValueError(f"The goals of this Command need the arguments {wanted}.")
        return problem

    @property
    def top(self) -> Any:
        """The highest fidelity, or None."""
        return self.fidelity and self.fidelity[1]

    def new_fields(self) -> ResultFields:
        """Return what reads and checks this problem's results."""
        fields = ResultFields(self.signs, self.equality_tol, self.loss)
        fields.names = None if self.reported is None else dict(self.reported)
        return fields

    def following(self, before: "Problem") -> "Problem":
        """Return this problem, with what it leaves open taken from the revision before it."""
        return dataclasses.replace(
            self,
            goals=self.goals or (before.goals if before.signs == self.signs else None),
            reported=None if self.goals else self.reported or before.reported,
            program=self.program or before.program,
            previous_values={**before.previous_values, **self.previous_values},
        )

    def missed(self, params: Params) -> float:
        """Return by how much a point misses the cheap constraints."""
        return 0.0 if self.constraints is None else float(self.constraints.violation(params))

    def locate(self, params: Params) -> KnownPoint:
        """Return one of the user's points, or refuse it if it is not in the space."""
        x, params = self.space.locate(params, bounded=self.bounded)
        return KnownPoint(x, params, True, self.missed(params))

    def locate_feasible(self, params: Params, name: str) -> KnownPoint:
        """Like `locate`, and refuse a point that misses the cheap constraints."""
        if (point := self.locate(params)).missed:
            allowed = f"a point that meets the constraints (its violation is {point.missed:g})"
            raise ValueError(refusal(name, params, allowed))
        return point

    def place(self, params: Params, off_grid_counts: bool = True) -> KnownPoint:
        """Return a point that was really run. It may lie off the grid or outside the bounds."""
        x, params, position = place(self.space, params)
        furthest = Position.OFF_GRID if off_grid_counts else Position.INSIDE
        counts = position <= furthest or not self.bounded
        return KnownPoint(x, params, counts, self.missed(params) if counts else 0.0)


def _signs(maximize: Any, n_objectives: Any) -> tuple[float, ...]:
    k = check_int("n_objectives", n_objectives, 1, MAX_OBJECTIVES)
    listed = isinstance(maximize, list | tuple) or (
        type(maximize) is not bool and np.ndim(maximize)
    )
    each = list(maximize) if listed else [maximize] * k
    if len(each) != k:
        allowed = f"True, False, or a sequence of n_objectives={k} of them"
        raise ValueError(refusal("maximize", maximize, allowed))
    return tuple(-1.0 if check_bool("maximize", one) else 1.0 for one in each)


def _fidelity(fidelity: Any) -> tuple[Any, Any] | None:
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


def _previous_values(given: Any, space: Space) -> dict[str, Any]:
    """Return the values in their JSON form. In a box, their names are the indices as text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(refusal("previous_values", given, "a dict of names and their values"))
    if not isinstance(space, DictSpace):
        return {
            str(check_int("Each key of previous_values", j, 0, space.n_dims - 1)): check_number(
                f"previous_values[{j}]", value
            )
            for j, value in given.items()
        }
    try:
        space.check_names(given)
    except ValueError as error:
        raise ValueError(str(error).replace("params", "previous_values", 1)) from None
    is_array = {name: any(space.labels[name].shapes) for name in given}
    return space.to_json({k: np.array(v) if is_array[k] else v for k, v in given.items()})
