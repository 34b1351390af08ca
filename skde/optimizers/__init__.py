"""The algorithms, one file each."""

from skde.optimizers.minimize import make_optimizer, minimize
from skde.optimizers.registry import OPTIMIZERS

__all__ = ["OPTIMIZERS", "make_optimizer", "minimize"]
