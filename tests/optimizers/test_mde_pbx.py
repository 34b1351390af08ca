from math import comb

import numpy as np
import pytest

from skde import MDEpBX
from skde.operators.streams import new_stream
from skde.optimizers.baselines.mde_pbx import best_of_groups
from tests.optimizers.generations import learning_rates, losing, power, started


def test_a_leader_is_the_best_of_a_group_drawn_without_replacement():
    order = np.arange(10)[::-1].copy()
    leaders = best_of_groups(new_stream(np.random.default_rng(0)), order, 3, 20_000)
    expected = [comb(worse, 2) / comb(10, 3) for worse in range(10)]
    assert np.bincount(leaders) / len(leaders) == pytest.approx(expected, abs=0.01)


def test_donors_are_crossed_with_the_better_half_at_first():
    trials = losing(started(MDEpBX, 20), 30).reshape(-1, 20)
    copies = np.bincount(np.nonzero(trials == 1)[1], minlength=20)
    assert copies[:10].min() > copies[10:].max()  # a few of the latter come from F = 1


@pytest.mark.parametrize(("name", "most"), [("F", 0.2), ("CR", 0.1)])
def test_the_means_move_towards_the_power_mean_of_the_successes(name, most):
    assert learning_rates(MDEpBX, name, power) == pytest.approx((0, most), abs=0.01)
