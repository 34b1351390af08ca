"""Linear models, kernel machines, neighbours and neural networks."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from skde.model_selection.models.ranges import Data, Ranges, log, ranges
from skde.space import Integer, Ordinal, Real


def logistic(model: Any, data: Data) -> Ranges:
    """Return the ranges for logistic regression, which keeps the user's solver and penalty."""
    penalty, steps = getattr(model, "penalty", "deprecated"), max(model.max_iter, 1000)
    if penalty is None:
        return least_squares(model, data)
    # scikit-learn 1.10 has alpha = 1 / C, and refuses it beside a C that the user has set.
    name, power = ("alpha", -1) if getattr(model, "C", "deprecated") == "deprecated" else ("C", 1)
    space = {name: log(1e-4, 1e4), "max_iter": [steps]}
    if model.solver == "saga" and penalty in ("elasticnet", "deprecated"):
        space["l1_ratio"] = Real(0, 1)
        return ranges(space, (0.1**power, steps, 0.5), (10.0**power, steps, 0.1))
    return ranges(space, (0.03**power, steps), (30.0**power, steps))


def least_squares(model: Any, data: Data) -> Ranges:
    """Return the ranges for a linear model without a penalty, which leaves little to tune."""
    return ranges({"fit_intercept": [True, False]})


def ridge(model: Any, data: Data) -> Ranges:
    """Return the ranges for a model whose penalty is set against the sum of its errors."""
    return ranges({"alpha": log(1e-4, 100.0 * data.n_rows)}, (30.0,), (0.03,))


def lasso(model: Any, data: Data) -> Ranges:
    """Return the ranges for the lasso and the elastic net, whose penalty has the targets' unit."""
    unit, steps = data.target_scale, max(model.max_iter, 5000)
    space = {"alpha": log(1e-5 * unit, 4 * unit), "l1_ratio": Real(0.05, 1), "max_iter": [steps]}
    return ranges(space, (0.02 * unit, 0.95, steps), (0.001 * unit, 0.5, steps))


def generalized_linear(model: Any, data: Data) -> Ranges:
    """Return the ranges for a model whose penalty is set against the mean of its errors."""
    return ranges({"alpha": log(1e-6, 100)}, (0.03,), (1e-4,))


def huber(model: Any, data: Data) -> Ranges:
    """Return the ranges for Huber regression."""
    return ranges({"alpha": log(1e-5, 1e3), "epsilon": log(1.05, 5)}, (1.0, 2.0))


def stochastic_gradient(model: Any, data: Data) -> Ranges:
    """Return the ranges for linear models fitted by stochastic gradient descent."""
    space = {
        "penalty": ["elasticnet"],
        "alpha": log(1e-7, 1),
        "l1_ratio": Real(0, 1),
        "average": [False, True],
    }
    return ranges(space, ("elasticnet", 3e-3, 0.15, False), ("elasticnet", 1e-4, 0.15, True))


def linear_svm(model: Any, data: Data) -> Ranges:
    """Return the ranges for LinearSVC and LinearSVR."""
    if is_classifier(model):
        return ranges({"C": log(1e-4, 100)}, (0.01,), (0.2,))
    unit = data.target_scale
    space = {"C": log(1e-4 * unit, 30 * unit), "epsilon": log(1e-3 * unit, unit)}
    return ranges(space, (0.03 * unit, 0.3 * unit), (unit, 0.1 * unit))


def svm(model: Any, data: Data) -> Ranges:
    """Return the ranges for support vector machines, which keeps the user's kernel."""
    unit = 1.0 if is_classifier(model) else data.target_scale
    # With other kernels, a fit at a high C can take hours.
    most = 1000 if model.kernel == "rbf" else 30
    gamma = 1 / data.spread if model.kernel in ("rbf", "poly", "sigmoid") else 1.0
    space = {
        "C": log(0.01 * unit, most * unit),
        "gamma": log(gamma / 100, gamma * (30 if model.kernel == "rbf" else 2)),
        "degree": Integer(2, 4),
        "coef0": Real(0, 2),
        "epsilon": log(0.005 * unit, unit),
        "nu": Real(_most_nu(model, data) / 20, _most_nu(model, data)),
    }
    made = ranges(
        space,
        (3 * unit, 0.6 * gamma, 2, 1.0, 0.2 * unit, 0.4),
        (30 * unit, 0.15 * gamma, 3, 1.0, 0.1 * unit, 0.2),
        (10 * unit, 2.5 * gamma, 2, 1.0, 0.1 * unit, 0.1),
    )
    unused = {"rbf": ["degree", "coef0"], "sigmoid": ["degree", "coef0"], "poly": []}
    for name in unused.get(model.kernel, ["gamma", "degree", "coef0"]):
        del space[name]
    return made


def _most_nu(model: Any, data: Data) -> float:
    """NuSVC has no solution past twice the smaller class's share of any pair of classes."""
    if not is_classifier(model) or data.y is None or np.ndim(data.y) != 1:
        return 0.8
    counts = np.unique(data.y, return_counts=True)[1]
    return float(min(0.8, 1.5 * counts.min() / (counts.min() + counts.max())))


def kernel_ridge(model: Any, data: Data) -> Ranges:
    """Return the ranges for kernel ridge regression."""
    if model.kernel != "rbf":
        return ridge(model, data)
    gamma = 1 / data.spread
    space = {"alpha": log(1e-5, 100), "gamma": log(gamma / 100, gamma * 30)}
    return ranges(space, (0.3, 0.6 * gamma), (0.01, 0.1 * gamma))


def neighbours(model: Any, data: Data) -> Ranges:
    """Return the ranges for nearest neighbours."""
    space = {
        "n_neighbors": Integer(1, data.rows_at_most(150, 1 / 3), log=True),
        "weights": ["uniform", "distance"],
        "p": [1, 2] if model.metric == "minkowski" else [model.p],
    }
    return ranges(space, (12, "distance", 2), (40, "distance", 1), (3, "distance", 1))


def perceptrons(model: Any, data: Data) -> Ranges:
    """Return the ranges for multi-layer perceptrons."""
    layers = [(16,), (32,), (64,), (128,), (64, 64), (128, 128), (256, 256)]
    space = {
        "hidden_layer_sizes": Ordinal(layers if data.n_rows >= 1000 else layers[:-1]),
        "activation": ["relu", "tanh"],
        "alpha": log(1e-6, 10),
        "learning_rate_init": log(1e-4, 0.03),
    }
    made = ranges(space, ((32,), "relu", 0.1, 0.01), ((128, 128), "relu", 0.03, 0.003))
    if model.solver == "lbfgs":
        del space["learning_rate_init"]
        if data.starts_as_set:  # among other families, it is there to be quick and smooth
            made.starts[1] |= {"hidden_layer_sizes": (32,), "activation": "tanh", "alpha": 3.0}
    return made
