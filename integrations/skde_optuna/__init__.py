"""skde as an Optuna sampler."""

from skde_optuna.sampler import DESampler

__all__ = ["DESampler"]
