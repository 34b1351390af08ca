"""A decay with a background, whose errors SciPy can work out."""

import numpy as np
from scipy.optimize import least_squares

import skde

TRUE = np.array([5.0, 0.8, 1.0])
BOX = [(0, 100), (0, 50), (-100, 100)]


def five_digits(values):
    return np.array([float(f"{value:.4e}") for value in values])


class Decay:
    """Called with a point or with rows of them, it is an objective."""

    def __init__(self, n=40, seed=0, rounding=np.asarray):
        self.t, self.rounding = np.linspace(0, 6, n), rounding
        self.y = self.model(TRUE) + np.random.default_rng(seed).normal(0, 0.1, n)

    def model(self, x):
        height, rate, level = np.transpose(x)[..., None]
        return height * np.exp(-rate * self.t) + level

    def __call__(self, x):
        return skde.Result(residuals=self.rounding(self.model(x)) - self.y)

    def solved(self, expand=np.asarray, start=TRUE, **arguments):
        """Return the best free numbers and their covariance. `expand` makes a point of them."""
        found = least_squares(
            lambda x: self.model(expand(x)) - self.y, start, xtol=1e-14, ftol=1e-14, **arguments
        )
        variance = 2 * found.cost / (len(self.y) - len(start))
        return found.x, variance * np.linalg.inv(found.jac.T @ found.jac)


def from_the_best(objective, space, x0, **arguments):
    """Fit by an algorithm whose own trials are too far from `x0` to show the slopes there."""
    settings = {"max_evals": 240, "optimizer": "jade", "random_state": 0} | arguments
    return skde.minimize(objective, space, x0=x0, **settings)


def errors_of(covariance):
    return np.sqrt(np.diag(covariance))
