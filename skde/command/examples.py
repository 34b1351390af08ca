"""Points of a space on which a command's settings are tried before any run."""

from typing import Any

import numpy as np

from skde.space import Space

N_STEPS = 50  # values across the range of each parameter


def examples_of(space: Space) -> Any:
    """Return points in which each parameter takes evenly spaced values, in varied combinations."""
    rounds = 1 if space.n_dims > 100 else 4
    shares = np.tile(np.linspace(0, 1, N_STEPS)[:, None], (rounds, space.n_dims))
    shares = np.random.default_rng(0).permuted(shares, axis=0)
    return space.decode(space.low + shares * (space.high - space.low))
