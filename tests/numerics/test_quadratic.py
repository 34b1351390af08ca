"""Quadratic programs, held to their optimality conditions."""

import numpy as np
import pytest
import scipy

from skde.numerics.quadratic import best_step, shortest_step

SQUARE = np.array([[-1.0, -1.0], [1.0, 1.0]])


@pytest.mark.parametrize("stiffness", [1e-5, 1.0, 1e4])
def test_a_step_meets_the_conditions_of_karush_kuhn_and_tucker(stiffness):
    if stiffness < 1 and scipy.__version__.startswith("1.15."):
        pytest.skip("With this SciPy's nnls, a nearly linear program may get only a feasible step.")
    rng, box = np.random.default_rng(0), np.outer([-1, 1], np.ones(6))
    for _ in range(20):
        root, slope = rng.normal(size=(6, 6)), rng.normal(size=6)
        curvature = stiffness * (root @ root.T + np.eye(6))
        rows = rng.normal(size=(9, 6))
        limits = rows @ rng.uniform(-0.5, 0.5, 6) + rng.random(9)
        move, multipliers = best_step(curvature, slope, rows, limits, box)
        slack, pull = limits - rows @ move, slope + curvature @ move + multipliers @ rows
        assert slack.min() > -1e-12
        assert multipliers.min() >= 0
        assert np.abs(multipliers * slack).max() < 1e-8
        assert np.abs((move - pull).clip(*box) - move).max() < 1e-4


def test_a_constraint_out_of_reach_is_approached():
    move, multipliers = shortest_step(np.array([[1.0, 0.0]]), np.array([-3.0]), SQUARE)
    assert multipliers is None
    assert move == pytest.approx([-1, 0])


def test_constraints_that_contradict_each_other_are_missed_alike():
    rows, limits = np.array([[1.0, 0.0], [-10.0, 0.0]]), np.array([0.2, -6.0])
    move, multipliers = shortest_step(rows, limits, SQUARE)
    assert multipliers is None
    assert move == pytest.approx([0.4, 0], abs=1e-4)


def test_the_others_make_up_for_a_coordinate_that_is_fixed():
    box = np.array([[0.5, -1.0], [0.5, 1.0]])
    move, _ = shortest_step(np.array([[1.0, 1.0]]), np.array([-0.25]), box)
    assert move == pytest.approx([0.5, -0.75])
