"""The policy behind ``optimizer="auto"``. docs/algorithms.md gives the reasons."""

from collections.abc import Mapping
from typing import Any

from skde._checks import check_bool, check_int
from skde.core import Optimizer
from skde.optimizers.auto.auto_de import AutoDE
from skde.optimizers.auto.noisy import NoisySearch, ScreenedNoisySearch
from skde.optimizers.auto.pareto_de import choose_pareto
from skde.optimizers.auto.screened import ScreenedDE
from skde.optimizers.auto.small_budget import AutoScreenedDE
from skde.optimizers.baselines.lsrtde import LSRTDE
from skde.space import Space

_MOST_MODELLED = 10_000  # dimensions, past which a model costs much and tells nothing
_MOST_CORRELATED = 300  # dimensions, past which a covariance matrix costs too much


def choose(space: Space, max_evals: int | None, arguments: Mapping[str, Any]) -> Optimizer:
    """Return the optimizer that suits a space, a budget and the other `arguments` of the run."""
    if check_int("n_objectives", arguments.get("n_objectives", 1), 1) > 1:
        return choose_pareto(space, max_evals, arguments["n_objectives"])
    # AutoDE catches up sooner where its descents can move every coordinate.
    most_screened = 1000 if space.discrete else 500
    few = max_evals is not None and max_evals <= most_screened
    if check_bool("noisy", arguments.get("noisy", False)):
        return _choose_noisy(space, max_evals, few)
    return AutoScreenedDE() if few and space.n_dims <= _MOST_MODELLED else AutoDE()


def _choose_noisy(space: Space, max_evals: int | None, few: bool) -> Optimizer:
    """AutoDE is no choice here: noise ruins the slopes that its descents follow."""
    # A distribution that has narrowed to a few whole numbers finds no new points.
    continuous = ((space.levels == 0) & (space.low < space.high)).any() and space.size is None
    most_screened = (300 if space.categorical.any() else 60) if continuous else 1000
    if max_evals is not None and max_evals <= most_screened and space.n_dims <= _MOST_MODELLED:
        return ScreenedDE()
    if not continuous or space.n_dims > _MOST_CORRELATED:
        return LSRTDE()
    return ScreenedNoisySearch() if few else NoisySearch()
