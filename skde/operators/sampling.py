"""Starting points in a box."""

import numpy as np

from skde._typing import FloatArray

DESIGNS = ("random", "lhs", "sobol")
MAX_SOBOL_DIMS = 21201  # the length of SciPy's table of direction numbers


def sample(rng: np.random.Generator, n: int, box: FloatArray, design: str = "random") -> FloatArray:
    """Draw `n` points in the box, whose rows are its lower and upper bounds."""
    low, high = box
    if design == "sobol":
        from scipy.stats import qmc

        sequence = qmc.Sobol(len(low), rng=int(rng.integers(2**63)))
        unit = sequence.random_base2((n - 1).bit_length())[:n]
    else:
        unit = rng.random((n, len(low)))
    if design == "lhs":
        strata = np.broadcast_to(np.arange(n)[:, None], unit.shape)
        unit = (unit + rng.permuted(strata, axis=0)) / n
    return np.ascontiguousarray(np.clip((1.0 - unit) * low + unit * high, low, high))
