import math

import numpy as np
import pytest

from skde.operators.leaders import current_to_leader, drift, pbest_partners, power_mean
from skde.operators.streams import new_stream


@pytest.fixture
def stream():
    return new_stream(np.random.default_rng(0))


@pytest.mark.parametrize(("progress", "p"), [(0.0, 10), (0.25, 8), (0.5, 5), (0.99, 1), (1.0, 1)])
def test_partners_narrow_from_the_better_half_to_the_best(stream, progress, p):
    order = np.arange(20)[::-1].copy()
    assert set(pbest_partners(stream, order, progress, 500)) == set(order[:p])


def test_the_difference_is_between_two_members_other_than_target_and_leader(stream):
    rows = current_to_leader(stream, np.full(50, 2), np.full(50, 0), 4)
    assert set(map(tuple, rows)) == {(2, 0, 2, 1, 3), (2, 0, 2, 3, 1)}


def test_the_power_mean_counts_the_successes_alone():
    values = np.array([0.25, 1.0, 0.7])
    assert power_mean(values, np.array([1.0, 1.0, 0.0])) == pytest.approx(0.5625 ** (2 / 3))
    assert math.isnan(power_mean(values, np.zeros(3)))


def test_a_mean_drifts_a_uniform_share_of_the_way(stream):
    moved = [drift(stream, 0.5, 0.9, 0.5, 1.0) for _ in range(2000)]
    assert np.quantile(moved, [0, 0.5, 1]) == pytest.approx([0.7, 0.8, 0.9], abs=0.01)
    assert drift(stream, 0.5, math.nan, 0.5, 1.0) == 0.5
