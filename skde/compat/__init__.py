"""SciPy's calls, on skde's kernels and run loop."""

from skde.compat.curve_fitting import curve_fit
from skde.compat.function import differential_evolution

__all__ = ["curve_fit", "differential_evolution"]
