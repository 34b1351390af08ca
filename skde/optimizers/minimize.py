"""Optimizers as arguments, and the one-call way to run them."""

import inspect
from collections.abc import Callable
from typing import Any

from sklearn.base import clone

from skde._checks import check_int, refusal
from skde.core import Optimizer
from skde.optimizers.auto import choose
from skde.optimizers.registry import OPTIMIZERS
from skde.space import as_space


def make_optimizer(
    optimizer: str | Optimizer, space: Any, *, max_evals: int | None, **arguments: Any
) -> Optimizer:
    """Return a new optimizer for a name, "auto" or an instance.

    An argument that is None leaves the optimizer's own setting alone.
    """
    arguments = {name: value for name, value in arguments.items() if value is not None}
    if max_evals is not None:
        arguments["max_evals"] = check_int("max_evals", max_evals, 1)
    if isinstance(optimizer, Optimizer):
        made = clone(optimizer)
    elif isinstance(optimizer, str) and optimizer == "auto":
        made = choose(as_space(space), arguments.get("max_evals"))
    elif isinstance(optimizer, str) and optimizer in OPTIMIZERS:
        made = OPTIMIZERS[optimizer]()
    else:
        allowed = (
            f"an instance such as JADE(), 'auto', or one of {', '.join(map(repr, OPTIMIZERS))}"
        )
        raise ValueError(refusal("optimizer", optimizer, allowed))
    return made.set_params(space=space, **arguments)


def minimize(
    objective: Callable[[Any], Any],
    space: Any,
    *,
    max_evals: int | None = None,
    optimizer: str | Optimizer = "auto",
    **arguments: Any,
) -> Optimizer:
    """Search `space` for the parameters at which `objective` is least.

    Parameters
    ----------
    objective : callable
        Takes an array in a box, or a dict in a named space, and returns a number.
    space : list of (low, high), dict, or list of dicts
        Where to search.
    max_evals : int, optional
        How many evaluations to spend; by default 10,000 per dimension.
    optimizer : str or Optimizer
        "auto" picks from the budget and the space. Otherwise a name in `OPTIMIZERS`, or an
        instance, which is cloned.
    **arguments
        The arguments of `Optimizer`, such as `random_state`, `constraints` and `journal`, and
        those of `Optimizer.fit`, such as `vectorized`, `n_jobs` and `backend`.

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
    common = inspect.signature(Optimizer).parameters.keys()
    running = [*inspect.signature(Optimizer.fit).parameters][2:]
    for name in arguments.keys() - common - set(running):
        raise TypeError(
            f"minimize has no argument {name!r}. It takes {', '.join([*common, *running])}; an "
            "algorithm's own arguments go to its instance, as in optimizer=JADE(p=0.1)."
        )
    settings = {name: arguments.pop(name) for name in running if name in arguments}
    made = make_optimizer(optimizer, space, max_evals=max_evals, **arguments)
    if "boundary" in arguments:  # here None is a setting, not the lack of one
        made.set_params(boundary=arguments["boundary"])
    return made.fit(objective, **settings)
