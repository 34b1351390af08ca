import numpy as np
import pytest

from skde import ASRDE
from skde.operators.streams import new_stream
from skde.optimizers.papers.asr import disturb
from tests.optimizers.generations import learning_rates, lehmer, losing, power, started

MEMBERS = np.array([[1.0, 10.0], [2.0, 30.0], [4.0, 20.0]])


def disturbed(share, ordered=True, n=4000):
    """Disturb `n` donors of the second member. Return the real-random and the sharing points."""
    pool, rows = np.vstack([MEMBERS, np.zeros((n, 2))]), np.tile([1, 0, 1, 2, 0], (n, 1))
    stream, box = new_stream(np.random.default_rng(0)), np.array([[-50.0] * 2, [50.0] * 2])
    disturb(stream, pool, 3, rows, box, np.full(2, ordered), share)
    newborn, shared = rows[rows[:, 1] >= 3], rows[rows[:, 0] >= 3]
    assert (newborn[:, [0, 2, 3, 4]] == 1).all()  # x + F (newborn - x)
    assert (shared[:, 1:] == 1).all()  # no difference is added
    return pool[newborn[:, 1]], pool[shared[:, 0]]


def test_the_two_mutations_split_their_share_evenly():
    assert list(map(len, disturbed(0.05))) == pytest.approx([100, 100], abs=25)


def test_real_random_mutation_draws_on_the_whole_box():
    newborn = disturbed(1.0)[0]
    assert np.quantile(newborn, [0, 0.5, 1]) == pytest.approx([-50, 0, 50], abs=2)


def test_sharing_mutation_redraws_one_coordinate_within_the_members_range():
    shared = disturbed(1.0)[1]
    assert ((shared != MEMBERS[1]).sum(axis=1) == 1).all()
    assert shared.min(axis=0) == pytest.approx([1, 10], abs=0.2)
    assert shared.max(axis=0) == pytest.approx([4, 30], abs=0.2)


def test_sharing_mutation_copies_a_category():
    assert set(disturbed(1.0, ordered=False)[1].ravel()) == set(MEMBERS.ravel())


def test_donors_are_disturbed_after_three_stalled_generations():
    generations = losing(started(ASRDE, 20, disturbance=1.0, focused_search=False), 5)
    has_newborn = ((generations != 0).sum(axis=2) > 5).any(axis=1)
    assert has_newborn.tolist() == [False] * 3 + [True] * 2


def test_each_generation_is_followed_by_a_search_along_one_coordinate_of_the_best():
    optimizer = started(ASRDE, 4)
    losing(optimizer)
    assert losing(optimizer).tolist() == [[[-8, 0, 0, 0]]]  # 1 + 9 is out of bounds
    assert losing(optimizer).shape == (1, 4, 4)
    assert losing(optimizer, 2).tolist() == [[[1, 9, 0, 0]], [[1, -9, 0, 0]]]
    losing(optimizer)
    optimizer.tell(optimizer.ask(), 0.5)
    assert optimizer.population_.tolist() == [[1, 0, 9, 0], *np.eye(4)[1:].tolist()]
    assert len(optimizer.ask_batch()) == 4


def test_a_focused_trial_that_is_never_told_does_not_end_the_search():
    optimizer = started(ASRDE, 4)
    losing(optimizer)
    optimizer.ask()
    losing(optimizer)
    assert optimizer.ask().params.tolist() == [1, 9, 0, 0]


@pytest.mark.parametrize(("name", "mean", "most"), [("F", lehmer, 0.2), ("CR", power, 0.1)])
def test_the_means_move_towards_the_successes(name, mean, most):
    assert learning_rates(ASRDE, name, mean) == pytest.approx((0, most), abs=0.01)


def test_as_printed_F_follows_the_power_mean():
    assert learning_rates(ASRDE, "F", power, F_mean="power") == pytest.approx((0, 0.2), abs=0.01)


def test_CR_can_follow_the_lehmer_mean():
    rates = learning_rates(ASRDE, "CR", lehmer, CR_mean="lehmer")
    assert rates == pytest.approx((0, 0.1), abs=0.01)
