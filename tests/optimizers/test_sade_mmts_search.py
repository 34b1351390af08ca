import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skde.operators.streams import new_stream
from skde.operators.trials import CLIP
from skde.optimizers.papers.sade_mmts_search import LineSearch, clearing, mean_distance


class Walk:
    """One agent, with the outcomes of its probes dictated."""

    def __init__(self, x, box, step, categories=None, **rules):
        self.pool = np.array([x], float)
        self.stream = new_stream(np.random.default_rng(0))
        self.search = LineSearch(np.array(box, float).T.copy(), categories, **rules)
        self.search.start(np.array([0]), np.array([step]))

    def propose(self):
        return self.search.propose(self.stream, self.pool, CLIP)

    def probe(self, won):
        x, _, ids = self.propose()
        if won:
            self.pool[0] = x[0]
        self.search.advance(ids, np.array([float(won)]), np.array([float(won)]))
        return x[0].tolist()


def test_mean_distance_is_over_all_pairs_and_coordinates():
    assert mean_distance(np.array([[0.0, 5], [1, 5], [3, 11]])) == pytest.approx((6 + 12) / 6)
    x = np.random.default_rng(0).random((9, 4))
    assert mean_distance(x) == pytest.approx(pdist(x, "cityblock").mean() / 4)


def test_clearing_keeps_the_best_of_each_niche():
    x, order = np.array([[0.0], [0.1], [0.5], [0.55], [1.0]]), np.array([1, 0, 3, 2, 4])
    assert clearing(x, order, 0.2, 4).tolist() == [1, 3, 4]
    assert clearing(x, order, 0.2, 2).tolist() == [1, 3]


def test_a_step_back_then_half_forward_and_the_step_halves_when_both_lose():
    walk = Walk([4, 40], [(0, 8), (0, 80)], 0.25)
    probes = [walk.probe(won) for won in [False, False, False, True, True, True]]
    assert probes == [[2, 40], [5, 40], [4, 20], [4, 50], [3, 50], [3, 30]]


def test_as_printed_the_step_halves_when_a_move_improves():
    walk = Walk([8], [(0, 16)], 0.25, shrink_on_success=True)
    probes = [walk.probe(won) for won in [False, False, True, True]]
    assert probes == [[4], [10], [4], [2]]


def test_a_sweep_is_repeated_and_doubled_until_that_loses():
    walk = Walk([90, 900], [(0, 100), (0, 1000)], 0.01, extrapolate=True)
    probes = [walk.probe(won) for won in [True, True, True, True, False, True]]
    assert probes == [[89, 900], [89, 890], [88, 880], [86, 860], [82, 820], [85, 860]]


def test_a_sweep_without_a_move_is_not_repeated():
    walk = Walk([4], [(0, 8)], 0.25, extrapolate=True)
    assert [walk.probe(False) for _ in range(3)] == [[2], [5], [3]]


def test_a_leap_stays_in_the_box_and_keeps_the_category():
    walk = Walk([3, 0.3], [(0, 8), (0, 1)], 0.25, np.array([[1, 4]]), extrapolate=True)
    _, swept, leap = (walk.probe(True) for _ in range(3))
    assert leap == [0, swept[1]]


def test_a_probe_is_brought_into_the_box_and_skips_fixed_coordinates():
    assert Walk([3, 1], [(3, 3), (0, 8)], 0.5).probe(False) == [3, 0]


def test_a_step_too_small_to_move_starts_again():
    assert Walk([5], [(0, 10)], 1e-20).probe(False) == [1]


def test_a_category_is_replaced_by_any_other():
    walk = Walk([0.3], [(0, 1)], 1e-3, categories=np.array([[0, 4]]))
    assert {int(4 * walk.probe(False)[0]) for _ in range(50)} == {0, 2, 3}


def test_an_agent_waits_for_its_own_probe_and_not_for_an_earlier_agents():
    walk = Walk([4], [(0, 8)], 0.25)
    _, _, late = walk.propose()
    walk.search.start(np.array([0]), np.array([0.25]))
    _, _, own = walk.propose()
    walk.search.advance(late, np.zeros(1), np.zeros(1))
    assert not len(walk.propose()[0])
    walk.search.advance(own, np.zeros(1), np.zeros(1))
    assert walk.propose()[0].tolist() == [[5]]
