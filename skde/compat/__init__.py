"""`differential_evolution`: SciPy's call, on skde's kernels and run loop."""

from skde.compat.function import differential_evolution

__all__ = ["differential_evolution"]
