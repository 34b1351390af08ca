import numpy as np
import pytest

import skde
from skde.operators.crowding import front_numbers, least_crowded
from tests.fronts import CUBE, two_bowls
from tests.problems import BOX, sphere


def test_with_one_objective_it_is_classic_de():
    arguments = {"max_evals": 100, "pop_size": 10, "CR": 0.5, "random_state": 0}
    runs = [each(BOX, **arguments).fit(sphere) for each in (skde.GDE3, skde.DifferentialEvolution)]
    assert np.array_equal(runs[0].population_, runs[1].population_)


def test_fronts_are_numbered_with_infeasible_results_last():
    values = np.array([[1.0, 4], [2, 2], [2, 2], [2, 3], [3, 3], [4, 1], [0, 0], [0, 0]])
    violations = np.array([0, 0, 0, 0, 0, 0, 2.0, 1.0])
    order = np.lexsort((*values.T, violations))
    assert front_numbers(values, violations, order).tolist() == [0, 0, 0, 1, 2, 0, 4, 3]


def test_crowding_is_measured_again_after_each_drop():
    t = np.array([0, 2, 4.9, 5, 5.2, 8, 10])
    values = np.column_stack([t, -t])
    kept = least_crowded(values, values.argsort(axis=0).T.copy(), 4)
    assert t[kept].tolist() == [0, 4.9, 8, 10]  # measured once, all three in the middle would go


def test_the_members_end_up_spread_along_the_front():
    gde3 = skde.GDE3(CUBE, n_objectives=2, max_evals=3000, pop_size=15, random_state=0)
    places = np.sort(gde3.fit(two_bowls, vectorized=True).population_[:, 0])
    assert places[[0, -1]] == pytest.approx([0, 1], abs=0.03)
    assert np.diff(places).max() < 0.14
