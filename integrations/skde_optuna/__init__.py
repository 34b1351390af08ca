"""skde as an Optuna sampler."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skde_optuna.sampler import DESampler

__all__ = ["DESampler"]


def __getattr__(name: str) -> Any:
    if name != "DESampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from skde_optuna.sampler import DESampler

    return DESampler
