"""The policy behind ``optimizer="auto"``."""

from skde.core import Optimizer
from skde.optimizers.lshade import LSHADE
from skde.optimizers.screened import ScreenedDE
from skde.space import Space


def choose(space: Space, max_evals: int | None) -> Optimizer:
    """Return the optimizer that suits a space and a budget."""
    if max_evals is not None and max_evals <= 1000:
        return ScreenedDE()
    return LSHADE()
