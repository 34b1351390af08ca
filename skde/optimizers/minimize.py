"""Optimizers as arguments, and the one-call way to run them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from skde._checks import check_int, refusal
from skde._typing import Params
from skde.core import Optimizer
from skde.core.session.session import Given
from skde.optimizers.auto.policy import choose
from skde.optimizers.registry import OPTIMIZERS
from skde.space import as_space

_COMMON = [*inspect.signature(Optimizer).parameters]
_RUNNING = [*inspect.signature(Optimizer.fit).parameters][2:]


def make_optimizer(space: Any, optimizer: Any = "auto", **arguments: Any) -> Optimizer:
    """Return the optimizer that `minimize` would run, for a loop of your own with ask and tell.

    Parameters
    ----------
    space : list of (low, high), dict, or list of dicts
        Where to search.
    optimizer : str or Optimizer
        "auto" picks from the budget, the space and the kind of problem. Otherwise a name in
        `OPTIMIZERS`, or an instance, which is cloned.
    **arguments
        `x0`, and the arguments of `Optimizer`. Give `max_evals` if you can, since "auto" plans
        for it. None leaves an instance's own setting alone, except for `boundary`.

    Examples
    --------
    >>> import skde
    >>> optimizer = skde.make_optimizer([(-5, 5)] * 2, max_evals=50, x0=[1, 2])
    >>> optimizer.ask().params
    array([1., 2.])
    """
    if isinstance(space, str | Optimizer) and not isinstance(optimizer, str | Optimizer):
        space, optimizer = optimizer, space  # the order in which released programs give them
    _check_names("make_optimizer", arguments, [*_COMMON, "x0"])
    x0 = arguments.pop("x0", None)
    arguments = {k: v for k, v in arguments.items() if v is not None or k == "boundary"}
    if "max_evals" in arguments:
        arguments["max_evals"] = check_int("max_evals", arguments["max_evals"], 1)
    if isinstance(optimizer, Optimizer):
        from sklearn.base import clone  # the command line does without it

        made = clone(optimizer)
    elif isinstance(optimizer, str) and optimizer == "auto":
        made = choose(as_space(space), arguments.get("max_evals"), arguments)
    elif isinstance(optimizer, str) and optimizer in OPTIMIZERS:
        made = OPTIMIZERS[optimizer]()
    else:
        allowed = (
            f"an instance such as JADE(), 'auto', or one of {', '.join(map(repr, OPTIMIZERS))}"
        )
        raise ValueError(refusal("optimizer", optimizer, allowed))
    made.set_params(space=space, **arguments)
    for point in () if x0 is None else starting_points(made, x0):
        made.enqueue(point)
    return made


def _check_names(function: str, arguments: dict[str, Any], known: list[str]) -> None:
    for name in arguments.keys() - set(known):
        raise TypeError(
            f"{function} has no argument {name!r}. It takes {', '.join(known)}; an algorithm's "
            "own arguments go to its instance, as in optimizer=JADE(p=0.1)."
        )


def starting_points(optimizer: Optimizer, x0: Any, objective: Any = None) -> list[Params]:
    """Return the one or several points of `x0`, all checked, without opening the journal."""
    problem = optimizer.__skde_config__(objective=objective).problem
    if hasattr(x0, "to_dict") and problem.space.named:  # a row or the rows of a data frame
        x0 = x0.to_dict("records") if hasattr(x0, "columns") else x0.to_dict()
    elif hasattr(x0, "to_numpy"):
        x0 = x0.to_numpy()
    several = np.iterable(x0) and not isinstance(x0, Mapping | str)
    if several:
        x0 = list(x0)
        several = not x0 or isinstance(x0[0], Mapping) or np.ndim(x0[0]) > 0
    points = x0 if several else [x0]
    checked = []
    for i, point in enumerate(points):
        name = f"x0[{i}]" if several else "x0"
        try:
            problem.space.locate(point, bounded=problem.bounded)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} is not a point of the space: {error}") from None
        checked.append(problem.locate_feasible(point, name).params)
    return checked


def start_from(optimizer: Optimizer, x0: Any, objective: Any = None) -> Optimizer:
    """Let every run of the optimizer try `x0` first. Nothing is written until one starts."""
    if x0 is not None:
        optimizer.__skde_give_later__(list(map(Given, starting_points(optimizer, x0, objective))))
    return optimizer


def minimize(
    objective: Callable[..., Any],
    space: Any,
    *,
    max_evals: int | None = None,
    optimizer: str | Optimizer = "auto",
    x0: Any = None,
    **arguments: Any,
) -> Optimizer:
    """Search `space` for the parameters at which `objective` is least.

    Parameters
    ----------
    objective : callable
        Takes an array in a box, or a dict in a named space, and returns a number or a `Result`.
    space : list of (low, high), dict, or list of dicts
        Where to search.
    max_evals : int, optional
        How many evaluations to spend; by default 10,000 per dimension.
    optimizer : str or Optimizer
        "auto" picks from the budget and the space. Otherwise a name in `OPTIMIZERS`, or an
        instance, which is cloned.
    x0 : point or list of points, optional
        What to try first, such as the design that you have now.
    **arguments
        The arguments of `Optimizer`, such as `random_state`, `constraints` and `journal`, and
        those of `Optimizer.fit`, such as `args`, `vectorized`, `n_jobs` and `backend`.

    Returns
    -------
    Optimizer
        The fitted optimizer, with its `best_params_` and `best_value_`.

    Examples
    --------
    >>> import skde
    >>> space = {"x": skde.Real(-5, 5), "shape": ["bowl", "cone"]}
    >>> def cost(params):
    ...     return abs(params["x"] - 1) + (params["shape"] == "cone")
    >>> skde.minimize(cost, space, max_evals=40, random_state=0).best_params_["shape"]
    'bowl'
    """
    _check_names("minimize", arguments, [*_COMMON, "x0", *_RUNNING])
    settings = {name: arguments.pop(name) for name in _RUNNING if name in arguments}
    made = make_optimizer(space, optimizer, max_evals=max_evals, **arguments)
    return start_from(made, x0, objective).fit(objective, **settings)
