"""Small problems that many tests share."""

import numpy as np
from scipy import stats

from skde import Categorical, Integer, Real, Result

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


class Simulator:
    """A bowl in `a` and `b` that really has each of the properties that it is given.

    They are "noise", "fidelity", "objectives", "constraints", "cheap" (a constraint of the
    parameters alone) and "finite". `arguments` are those that an optimizer then needs.
    """

    def __init__(self, *kinds):
        self.kinds = kinds
        dimension = Integer(-5, 5) if "finite" in kinds else Real(-5, 5)
        self.space = {"a": dimension, "b": dimension}
        needs = {
            "noise": {"noisy": True},
            "fidelity": {"fidelity": (1, 27)},
            "objectives": {"n_objectives": 2},
            "cheap": {"constraints": lambda p: p["a"] - p["b"] - 2.5},
        }
        self.arguments = {k: v for kind in kinds for k, v in needs.get(kind, {}).items()}

    def __call__(self, params, seed=0, fidelity=27):
        a, b = params["a"], params["b"]
        rough = 0 if fidelity is None else 1 / fidelity - 1 / 27
        noise = np.random.default_rng(seed).normal(size=3) * ("noise" in self.kinds)
        value = (a - 1.2 - rough) ** 2 + 2 * (b + 2.1) ** 2 - 3 * rough + 0.5 * noise[0]
        if "objectives" in self.kinds:
            value = [value, (a + 1) ** 2 + (b - rough) ** 2 + 0.5 * noise[1]]
        if "constraints" in self.kinds:
            return Result(value, constraints={"sum": 0.3 - a - b + 0.05 * noise[2]})
        return value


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
