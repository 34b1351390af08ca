import numpy as np
import pytest

from skde import ElitistDE
from skde.operators.streams import new_stream
from skde.optimizers.papers.elitist import normal_F
from tests.optimizers.generations import learning_rates, lehmer, losing, started


def is_real_rand(generations):
    """Only a random point gives weight to more than the four members of Eq. 8."""
    return ((generations != 0).sum(axis=2) > 5).all(axis=1).tolist()


def test_donors_move_towards_an_elite_other_than_the_target():
    optimizer = started(ElitistDE, 20, CR=1.0, elite=0.1)
    for generation in losing(optimizer, 10):
        for target, donor in enumerate(generation):
            F = 1 - donor[target]
            others = np.delete(donor, target)
            assert sorted(others[others != 0]) == pytest.approx([-F, F, F])
            leaders = [donor[k] for k in (0, 1) if k != target]
            assert max(leaders) == pytest.approx(F)


def test_donors_are_crossed_with_the_best_quarter():
    trials = losing(started(ElitistDE, 20, CR=0.0), 10).reshape(-1, 20)
    assert set(np.nonzero(trials == 1)[1]) == set(range(5))


def test_real_rand_lasts_from_a_stall_until_a_better_best():
    optimizer = started(ElitistDE, 20, CR=1.0, stall=3)
    assert is_real_rand(losing(optimizer, 6)) == [False] * 3 + [True] * 3
    optimizer.add_result(np.eye(20)[0], 0.0)
    assert is_real_rand(losing(optimizer, 4)) == [False] * 3 + [True]


def test_escape_limits_how_long_real_rand_lasts():
    optimizer = started(ElitistDE, 20, stall=3, escape=1)
    assert is_real_rand(losing(optimizer, 8)) == [False, False, False, True] * 2


def test_real_rand_adds_the_way_from_an_elite_to_a_random_point(monkeypatch):
    optimizer = started(ElitistDE, 20, CR=1.0, stall=1, elite=0.1)
    monkeypatch.setattr(
        optimizer.__skde_session__().run.population, "random_points", lambda n: np.full((n, 20), 2)
    )
    donor = losing(optimizer, 2)[1, 0]  # of the best member, whose elite is the second best
    F = (donor[0] - 1) / 2
    assert donor[1] == pytest.approx(F)
    assert np.sort(donor[2:]) == pytest.approx([F] + [2 * F] * 16 + [3 * F])


def test_F_is_normal_and_within_its_range():
    stream = new_stream(np.random.default_rng(0))
    F = normal_F(stream, 0.5, 5000)
    assert (F.mean(), F.std()) == pytest.approx((0.5, 0.1), abs=0.005)
    assert normal_F(stream, 0.01, 500).min() > 0
    assert normal_F(stream, 0.99, 500).max() == 1


def test_mean_F_moves_at_least_half_way_to_the_lehmer_mean_of_the_successes():
    assert learning_rates(ElitistDE, "F", lehmer) == pytest.approx((0.5, 1.0), abs=0.03)


def test_a_given_F_is_not_learned():
    optimizer = ElitistDE([(-1, 1)] * 2, F=0.7, max_evals=300, pop_size=10, random_state=0)
    assert set(optimizer.fit(lambda x: x @ x).history_["mean_F"]) == {0.7}
