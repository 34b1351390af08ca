"""skde on Ray: a backend that evaluates on a cluster."""

from skde_ray.backend import RayBackend

__all__ = ["RayBackend"]
