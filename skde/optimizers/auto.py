"""The policy behind ``optimizer="auto"``. docs/algorithms.md gives the reasons."""

from collections.abc import Mapping
from typing import Any

from skde._checks import check_int
from skde.core import Optimizer
from skde.optimizers.auto_de import AutoDE
from skde.optimizers.noisy import NoisySearch
from skde.optimizers.pareto_de import choose_pareto
from skde.optimizers.screened import ScreenedDE
from skde.space import Space

_MOST_MODELLED = 10_000  # dimensions, past which a model costs much and tells nothing


def choose(space: Space, max_evals: int | None, arguments: Mapping[str, Any]) -> Optimizer:
    """Return the optimizer that suits a space, a budget and the other `arguments` of the run."""
    if check_int("n_objectives", arguments.get("n_objectives", 1), 1) > 1:
        return choose_pareto(space, max_evals, arguments["n_objectives"])
    if arguments.get("noisy") is True:
        return NoisySearch()
    # AutoDE catches up sooner where its descents can move every coordinate.
    most_screened = 1000 if space.discrete else 500
    few = max_evals is not None and max_evals <= most_screened
    return ScreenedDE() if few and space.n_dims <= _MOST_MODELLED else AutoDE()
