"""The descent and the sweep, each on its own."""

import numpy as np
import pytest

from skde.local_search import base
from skde.local_search.solvers.descent import Descent, _direction
from skde.local_search.solvers.sweep import Sweep


def make(kind, function, x, columns=None):
    columns = np.arange(len(x)) if columns is None else np.array(columns)
    limits = np.outer([-5.0, 5.0], np.ones(len(columns)))
    return kind(np.array(x, float), function(np.array(x)), columns, limits, limits[1] - limits[0])


def finish(search, function):
    """Run a search to its end, and return its probes."""
    probes = []
    while proposal := search.propose():
        for x, place in zip(*proposal, strict=True):
            probes.append(x)
            search.tell(place, function(x))
    assert search.done
    return np.array(probes)


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2))


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200])
def test_a_descent_follows_a_curved_valley_at_any_scale(scale):
    def function(x):
        return scale * rosenbrock(x)

    descent = make(Descent, function, [0.0] * 5).start(0.1)
    assert len(finish(descent, function)) < 600
    np.testing.assert_allclose(descent.x, 1, atol=1e-6)
    assert descent.path == sorted(descent.path, reverse=True)


def test_a_descent_slides_along_the_bounds_and_moves_only_its_columns():
    def function(x):
        return (x[0] - 9) ** 2 + (x[0] - x[1] - 3) ** 2 + x[2] ** 2

    descent = make(Descent, function, [0.0, 0.0, 4.0], [0, 1]).start(0.1)
    assert np.abs(finish(descent, function)).max() <= 5
    np.testing.assert_allclose(descent.x, [5, 2, 4], atol=1e-6)


def test_a_descent_copes_with_single_precision():
    def function(x):
        return float(np.float32(10 + np.sum((x - 1) ** 2)))

    descent = make(Descent, function, [0.9, 1.2, 1.1]).start(0.1)
    finish(descent, function)
    assert descent.value < 10 + 1e-5


@pytest.mark.parametrize("value", [1.0, np.inf])
def test_a_descent_soon_gives_up_on_a_plateau_or_among_failures(value):
    descent = make(Descent, lambda x: 1.0, [0.0] * 4).start(0.1)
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


def test_a_large_round_comes_in_parts_with_the_same_probes(monkeypatch):
    whole = finish(make(Descent, rosenbrock, [0.0] * 5).start(0.1), rosenbrock)
    monkeypatch.setattr(base, "_MAX_CELLS", 5)
    assert len(make(Descent, rosenbrock, [0.0] * 5).start(0.1).propose()[0]) == 2
    parts = finish(make(Descent, rosenbrock, [0.0] * 5).start(0.1), rosenbrock)
    np.testing.assert_array_equal(parts, whole)


def test_a_sweep_finds_the_deepest_valley_of_each_coordinate():
    def function(x):
        return float(np.sum(x**2 + 20 * np.sin(np.pi * x) ** 2))

    sweep = make(Sweep, function, [2.0, -3.0, 4.0])
    finish(sweep.start(80, sweep.limits, np.random.default_rng(0)), function)
    assert np.abs(sweep.x).max() < 0.05


def test_a_sweep_that_gains_nothing_stops_after_a_fifth_of_the_coordinates():
    sweep = make(Sweep, rosenbrock, [1.0] * 20)
    probes = finish(sweep.start(10, sweep.limits, np.random.default_rng(0)), rosenbrock)
    assert (probes != 1).any(axis=0).sum() == 4
    assert sweep.n_gains == 0
