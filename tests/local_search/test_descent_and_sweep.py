"""The descent and the sweep, each on its own."""

import numpy as np
import pytest

from skde.local_search.solvers.descent import Descent, _direction
from skde.local_search.solvers.sweep import Sweep
from skde.numerics.frame import Frame
from skde.space import as_space


def frame_of(x, n_fixed=0):
    return Frame(as_space([(-5, 5)] * (len(x) - n_fixed) + [(x[-1], x[-1])] * n_fixed), x)


def descent_of(function, x, n_fixed=0):
    x = np.array(x, float)
    return Descent(frame_of(x, n_fixed), x, function(x), 0.1)


def sweep_of(function, x, n_probes):
    x = np.array(x, float)
    frame = frame_of(x)
    return Sweep(frame, x, function(x), n_probes, frame.limits, np.random.default_rng(0))


def finish(solver, function):
    """Run a solver to its end, and return its probes."""
    probes = []
    while not solver.done:
        probes.extend(points := solver.points())
        solver.advance(np.array([[function(x)] for x in points]))
    return np.array(probes)


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2))


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_a_descent_follows_a_curved_valley_at_any_scale(scale):
    def function(x):
        return scale * rosenbrock(x)

    descent = descent_of(function, [0.0] * 5)
    assert len(finish(descent, function)) < 600
    np.testing.assert_allclose(descent.x, 1, atol=1e-6)
    assert descent.path == sorted(descent.path, reverse=True)


def test_a_descent_slides_along_the_bounds_and_moves_only_its_columns():
    def function(x):
        return (x[0] - 9) ** 2 + (x[0] - x[1] - 3) ** 2 + x[2] ** 2

    descent = descent_of(function, [0.0, 0.0, 4.0], 1)
    assert np.abs(finish(descent, function)).max() <= 5
    np.testing.assert_allclose(descent.x, [5, 2, 4], atol=1e-6)


def test_a_descent_copes_with_single_precision():
    def function(x):
        return float(np.float32(10 + np.sum((x - 1) ** 2)))

    descent = descent_of(function, [0.9, 1.2, 1.1])
    finish(descent, function)
    assert descent.value < 10 + 1e-5


@pytest.mark.parametrize("value", [1.0, np.inf])
def test_a_descent_soon_gives_up_on_a_plateau_or_among_failures(value):
    descent = descent_of(lambda x: 1.0, [0.0] * 4)
    assert len(finish(descent, lambda x: value)) == 5 * 4


def test_the_direction_is_that_of_the_dense_bfgs_update():
    rng = np.random.default_rng(0)
    steps, gradient = rng.normal(size=(3, 5)), rng.normal(size=5)
    changes = steps * np.arange(1, 6)
    inverse = np.eye(5) * max(s @ y / (y @ y) for s, y in zip(steps, changes, strict=True))
    for s, y in zip(steps, changes, strict=True):
        left = np.eye(5) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    direction, slope = _direction(gradient, np.stack([steps, changes], axis=1), 1.0)
    np.testing.assert_allclose(direction, -inverse @ gradient)
    assert slope == pytest.approx(direction @ gradient)


def test_a_sweep_finds_the_deepest_valley_of_each_coordinate():
    def function(x):
        return float(np.sum(x**2 + 20 * np.sin(np.pi * x) ** 2))

    sweep = sweep_of(function, [2.0, -3.0, 4.0], 80)
    finish(sweep, function)
    assert np.abs(sweep.x).max() < 0.05


def test_a_sweep_that_gains_nothing_stops_after_a_fifth_of_the_coordinates():
    sweep = sweep_of(rosenbrock, [1.0] * 20, 10)
    probes = finish(sweep, rosenbrock)
    assert (probes != 1).any(axis=0).sum() == 4
    assert sweep.n_gains == 0
