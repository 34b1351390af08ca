"""Problems with two objectives, and the plain way to find a front."""

import numpy as np

CUBE = [(-2, 2)] * 4


def two_bowls(x):
    """The Pareto set is the line from 0 to (1, 0, 0, 0). It takes a point, or a row for each."""
    rest = (x[..., 1:] ** 2).sum(axis=-1)
    return np.stack([x[..., 0] ** 2 + rest, (x[..., 0] - 1) ** 2 + rest], axis=-1)


def distance_to_front(values, low=0.0, high=1.0):
    """The mean distance from the true front of `two_bowls` to the nearest of `values`."""
    t = np.linspace(low, high, 50)
    truth = np.column_stack([t**2, (t - 1) ** 2])
    return np.linalg.norm(truth[:, None] - values, axis=2).min(axis=1).mean()


def non_dominated(values):
    """The rows that no other dominates, and of equal ones the first."""
    no_worse = (values[:, None] <= values).all(axis=2)
    beats = no_worse & (~no_worse.T | np.triu(np.ones_like(no_worse), 1))
    return np.flatnonzero(~beats.any(axis=0))
