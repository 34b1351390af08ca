"""The user's constraints, applied to candidates whose values the search has partly chosen."""

import bisect
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from skde.problem.constraints import Constraints
from skde.space.dicts import DictSpace
from skde.space.text import stable_text

Settings = dict[str, Any]


def feasible(params: Settings, constraints: Any, space: DictSpace) -> bool:
    """Whether a candidate meets the constraints."""
    return constraints is None or not Constraints(constraints, space).violation(params)


def adapted(
    constraints: Constraints, rounds: Mapping[str, int], special: Iterable[Any]
) -> list[Any]:
    """Return the constraints as the optimizer is to apply them.

    `rounds` has the parameters that early stopping finds, with their values in the space. A fit can
    stop wherever the constraints require, so a candidate is judged with a single round. `special`
    pairs each point that holds the estimator's own values with the values that it is judged by.
    """
    judged_by = {stable_text(params): values for params, values in special}
    return [
        functools.partial(_apply, each, dict(rounds), judged_by) for each in constraints.functions
    ]


def _apply(constraint: Callable[..., Any], rounds: Settings, special: Any, params: Settings) -> Any:
    fewest = {name: 1 for name, most in rounds.items() if params.get(name) == most}
    if (values := special.get(stable_text(params))) is None:
        return constraint(params | fewest)
    try:
        return constraint(params | fewest | values)
    except (KeyError, TypeError):  # a default that is unset, None or "auto"
        return 0.0


def most_rounds(params: Settings, name: str, constraints: Any, space: DictSpace) -> int:
    """Return the most rounds that the constraints allow, up to the candidate's own number."""

    def too_many(rounds: int) -> bool:
        try:
            return not feasible(params | {name: rounds}, constraints, space)
        except (KeyError, TypeError):  # as above
            return False

    return max(bisect.bisect_left(range(1, params[name] + 1), True, key=too_many), 1)


def ask_for_rounds(points: Iterable[Settings], name: str, constraints: Any, space: Any) -> bool:
    """Whether some point breaks the constraints by less when it has more rounds."""
    violation = Constraints(constraints, space).violation
    return any(
        violation(point | {name: 2**i}) > violation(point | {name: 2 ** (i + 1)})
        for point in points
        for i in range(11)
    )
