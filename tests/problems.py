"""Small problems that many tests share."""

import numpy as np
from scipy import stats

from skde import Categorical, Integer, Real

BOX = [(-5.0, 5.0)] * 2
MIXED = {
    "rate": Real(1e-4, 1.0, log=True),
    "depth": Integer(1, 8),
    "kernel": ["rbf", "poly", None],
    "degree": Categorical([2, 3], when={"kernel": ["poly"]}),
    "decay": stats.uniform(0, 1),
}


def sphere(x):
    return float(np.sum((x - 1.0) ** 2))


def spheres(x):
    return np.sum((x - 1.0) ** 2, axis=1)


def mixed(params):
    misfit = (np.log10(params["rate"]) + 2) ** 2 + abs(params["depth"] - 3) + params["decay"]
    return float(misfit + (params.get("degree") != 3))


class Recorded:
    """An objective that keeps a copy of every point that it is given."""

    def __init__(self, function=sphere):
        self.function = function
        self.points = []

    def __call__(self, params):
        self.points.append(params.copy())
        return self.function(params)


def key(params):
    """Return something hashable that is equal for equal parameters."""
    return tuple(sorted(params.items())) if isinstance(params, dict) else tuple(params)


def drive(optimizer, objective, limit=None):
    """Ask and tell one trial at a time, and return the keys of the trials."""
    keys = []
    while not optimizer.done and len(keys) != limit:
        trial = optimizer.ask()
        keys.append(key(trial.params))
        optimizer.tell(trial, objective(trial.params))
    return keys
