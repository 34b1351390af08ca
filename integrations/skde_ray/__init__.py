"""skde on Ray: a backend that evaluates on a cluster, and a searcher for Ray Tune."""

from typing import TYPE_CHECKING, Any

from skde_ray.backend import RayBackend

if TYPE_CHECKING:
    from skde_ray.searcher import DESearcher

__all__ = ["DESearcher", "RayBackend"]


def __getattr__(name: str) -> Any:
    if name != "DESearcher":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from skde_ray.searcher import DESearcher  # the backend must work without Tune's packages

    return DESearcher
