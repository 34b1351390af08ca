import numpy as np


def sphere(x):
    """For one point, or for points as columns."""
    return (x * x).sum(axis=0)


class Recorded:
    """An objective that keeps the points it was called with."""

    def __init__(self, function=sphere):
        self.function = function
        self.points = []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)
