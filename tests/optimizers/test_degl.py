import numpy as np
import pytest

from skde import DEGL
from skde.operators.streams import new_stream
from skde.optimizers.baselines.degl import blend, global_and_local
from tests.optimizers.generations import losing, started


@pytest.mark.parametrize(
    ("target", "leader", "neighbors"),
    [(0, 9, {8, 9, 1, 2}), (9, 9, {7, 8, 0, 1}), (3, 5, {1, 2, 4, 5})],
)
def test_the_local_donor_draws_on_the_ring_around_its_target(target, leader, neighbors):
    fitness = np.array([[9, 8, 7, 6, 5, 0, 4, 3, -5, 2], np.eye(10)[8]])  # member 8 is infeasible
    stream = new_stream(np.random.default_rng(0))
    rows = global_and_local(stream, np.full(200, target), fitness, 2)
    assert (rows[:, [0, 1, 2, 5, 6]] == [target, 5, target, leader, target]).all()
    assert set(rows[:, 3:5].ravel()) == set(range(10)) - {target}
    assert set(rows[:, 7:].ravel()) == neighbors
    assert (rows[:, [3, 7]] != rows[:, [4, 8]]).all()


def test_a_weight_mutates_like_the_global_donor_and_splits_F():
    rows = np.array([[0, 1, 0, 2, 3], [1, 1, 1, 2, 0], [0, 0, 0, 0, 2]])
    weights, factors = blend(rows, np.array([0.2, 0.6, 0.9, 0.8]), 0.8, True)
    assert weights == pytest.approx([0.6, 0.95, 0.05])
    assert factors[0] == pytest.approx([0.48, 0.48, 0.32, 0.32])


def test_at_weight_zero_only_neighbors_count():
    donor = losing(started(DEGL, 20, weight=0.0, CR=1.0))[0, 10]
    assert donor[9:12].round(9).tolist() in ([1.6, 0.2, -0.8], [0.0, 0.2, 0.8])
    assert not np.delete(donor, [9, 10, 11]).any()


def test_a_weight_survives_only_with_its_trial():
    optimizer = started(DEGL, 10)
    before = optimizer._weights.copy()
    optimizer.tell_batch(optimizer.ask_batch(), np.where(np.arange(10) == 4, 0, 1e9))
    assert np.flatnonzero(optimizer._weights != before).tolist() == [4]
    assert optimizer.history_["mean_weight"][-1] == pytest.approx(before.mean())
