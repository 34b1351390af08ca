"""The scalable test functions as the literature prints them, for one point."""

import numpy as np
from numpy import cos, pi, sin


def sphere(z):
    return np.sum(z**2)


def schwefel_1_2(z):
    return np.sum(np.cumsum(z) ** 2)


def schwefel_2_21(z):
    return np.max(np.abs(z))


def schwefel_2_22(z):
    return np.sum(np.abs(z)) + np.prod(np.abs(z))


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


def rastrigin(z):
    return np.sum(z**2 - 10 * cos(2 * pi * z) + 10)


def griewank(z):
    return np.sum(z**2) / 4000 - np.prod(cos(z / np.sqrt(np.arange(1, len(z) + 1)))) + 1


def ackley(z):
    return -20 * np.exp(-0.2 * np.mean(z**2) ** 0.5) - np.exp(np.mean(cos(2 * pi * z))) + 20 + np.e


def bohachevsky(z):
    x, y = z[:-1], z[1:]
    return np.sum(x**2 + 2 * y**2 - 0.3 * cos(3 * pi * x) - 0.4 * cos(4 * pi * y) + 0.7)


def schaffer(z):
    square = z[:-1] ** 2 + z[1:] ** 2
    return np.sum(square**0.25 * (sin(50 * square**0.1) ** 2 + 1))


def extended_f10(z):
    return schaffer(np.append(z, z[0]))


def u(x, a):
    return np.sum(np.select([x > a, x < -a], [100 * (x - a) ** 4, 100 * (-x - a) ** 4]))


def penalized_1(x):
    y = 1 + (x + 1) / 4
    middle = np.sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + middle + (y[-1] - 1) ** 2) + u(x, 10)


def penalized_2(x):
    middle = np.sum((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2))
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + middle + last) + u(x, 5)
