import numpy as np
import pytest

from skde.operators.neighbors import survey
from skde.operators.streams import new_stream


def surveyed(x, value, levels=(0, 0), n_parents=1):
    stream = new_stream(np.random.default_rng(0))
    return survey(stream, np.array(x, float), np.array(value, float), np.array(levels), n_parents)


# At distances 1, 2, 5 and 12 from the first.
POINTS = [[0, 0], [1, 0], [0, 2], [3, 4], [-12, 0]]


def test_attractor_and_repeller_are_the_steepest_not_the_best_and_worst():
    # From the first member the slopes down are 2, -3, 1.8 and -2.
    _, attractors, repellers = surveyed(POINTS, [10, 8, 16, 1, 34])
    assert (attractors[0], repellers[0]) == (1, 2)


def test_parents_are_drawn_in_proportion_to_one_less_their_share_of_the_distance():
    parents = surveyed(POINTS, np.zeros(5), n_parents=20_000)[0][0]
    expected = np.array([0, 19, 18, 15, 8]) / 60
    assert np.bincount(parents) / len(parents) == pytest.approx(expected, abs=0.01)


def test_members_that_coincide_give_no_direction():
    parents, attractors, repellers = surveyed(np.ones((4, 2)), [1, 2, 3, 4])
    assert attractors.tolist() == repellers.tolist() == [0, 1, 2, 3]
    assert (parents[:, 0] != np.arange(4)).all()


def test_all_categories_are_equally_far_apart():
    x, value = [[0.05, 0], [0.15, 0], [0.95, 0], [0.06, 0]], [5, 4, 3, 0]
    assert surveyed(x, value, levels=(10, 0))[1][0] == 2
