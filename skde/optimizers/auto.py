"""The policy behind ``optimizer="auto"``."""

from skde.core import Optimizer
from skde.optimizers.lshade import LSHADE
from skde.space import Space


def choose(space: Space, max_evals: int | None) -> Optimizer:
    """Return the optimizer that suits a space and a budget."""
    return LSHADE()
