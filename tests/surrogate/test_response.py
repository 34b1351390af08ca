"""The models of a simulator's outputs."""

import numpy as np
import pytest

from skde.numerics.response import ResponseModel, uncensored

KNOWN, OTHER = np.random.default_rng(0).uniform(-1, 1, (2, 20, 3))


def outputs(z):
    return np.column_stack([z @ [1, 2, 3] - 1, 1e9 * (z[:, 0] * z[:, 1] - z[:, 2] ** 2)])


def test_linear_and_quadratic_outputs_are_predicted_exactly():
    predicted = ResponseModel(KNOWN, outputs(KNOWN)).predict(OTHER)
    assert predicted == pytest.approx(outputs(OTHER), rel=1e-3)


def test_the_chance_to_be_below_a_limit_tells_the_two_sides_apart():
    chances = np.exp(ResponseModel(KNOWN, outputs(KNOWN)).log_chance(OTHER, np.zeros((1, 2)))[0])
    assert chances == pytest.approx(1.0 * (outputs(OTHER) < 0), abs=0.01)


def test_a_constraint_that_stops_at_zero_is_continued():
    true = KNOWN @ [[1], [2], [3]] + 0.5
    assert uncensored(KNOWN, np.maximum(true, 0)) == pytest.approx(true, abs=1e-6)
