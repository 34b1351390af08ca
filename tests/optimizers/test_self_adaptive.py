"""jDE, SaDE, NSDE and SaNSDE."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skde import JDE, NSDE, SaDE, SaNSDE
from tests.optimizers.donors import learned, on_unit_vectors, untold_trials


def spied(algorithm, size, **arguments):
    """Return a started optimizer, and a list that gains each offspring it breeds."""
    groups = []

    class Spy(algorithm):
        def _breed(self, population, targets):
            groups.append(super()._breed(population, targets))
            return groups[-1]

    return on_unit_vectors(Spy, size, **arguments), groups


def test_jde_redraws_a_tenth_of_its_settings():
    optimizer, groups = spied(JDE, 50)
    untold_trials(optimizer, 100)
    F, CR = (np.concatenate([offspring.note(name) for offspring in groups]) for name in ("F", "CR"))
    assert_allclose([np.mean(F != 0.5), np.mean(CR != 0.9)], 0.1, atol=0.015)
    assert_allclose([F.min(), F.max(), CR.min(), CR.max()], [0.1, 1, 0, 1], atol=0.015)


def test_jde_keeps_the_settings_of_winners_only():
    optimizer, groups = spied(JDE, 4, tau_F=1, tau_CR=1)
    optimizer.tell_batch(optimizer.ask_batch(), [9, -1, 2, -1])
    F, CR = groups[0].note("F"), groups[0].note("CR")
    assert learned(optimizer)["mean_F"] == pytest.approx((0.5 + F[1] + 0.5 + F[3]) / 4)
    assert learned(optimizer)["mean_CR"] == pytest.approx((0.9 + CR[1] + 0.9 + CR[3]) / 4)


@pytest.mark.parametrize(("p_normal", "quartiles"), [(1, [0.163, 0.5, 0.837]), (0, [-1, 0, 1])])
def test_nsde_draws_F_from_a_normal_or_a_cauchy_distribution(p_normal, quartiles):
    optimizer, groups = spied(NSDE, 50, p_normal=p_normal)
    untold_trials(optimizer, 200)
    F = np.concatenate([offspring.note("F") for offspring in groups])
    assert_allclose(np.quantile(F, [0.25, 0.5, 0.75]), quartiles, atol=0.06)


def test_sade_builds_the_donors_of_its_four_strategies():
    optimizer, groups = spied(SaDE, 12)
    optimizer._memory.mean_CR[:3] = np.nan  # no crossover, so that trials are donors
    untold_trials(optimizer, 5)
    for offspring in groups:
        assert Counter(offspring.note("strategy").tolist()) == dict.fromkeys(range(4), 3)
        for target, (strategy, (K, F, _)) in enumerate(
            zip(offspring.note("strategy"), offspring.note("F"), strict=True)
        ):
            donor, expected = offspring.x[target].copy(), [F, -F]
            if strategy in (1, 3):
                donor[target] -= 1 - K
            if strategy == 1:
                donor[0] -= F
            expected += [[1], [F, -F], [1, F, -F], [K]][strategy]
            assert (K == F) == (strategy != 3)
            assert_allclose(np.sort(donor[np.abs(donor) > 1e-12]), np.sort(expected))


def test_sade_comes_to_prefer_the_strategy_that_wins():
    optimizer, groups = spied(SaDE, 12, learning_period=3)
    for generation in range(1, 4):
        batch = optimizer.ask_batch()
        optimizer.tell_batch(batch, np.where(groups[-1].note("strategy") == 2, -generation, 99))
    assert learned(optimizer)["p_rand_2"] == pytest.approx(1.01 / 1.04)


def test_sansde_learns_both_probabilities_and_a_CR_weighted_by_gain():
    optimizer, groups = spied(SaNSDE, 20, learning_period=25)
    rng, values, gains = np.random.default_rng(0), np.arange(20.0), []
    for _ in range(25):
        gains.append(rng.integers(3, size=20))
        optimizer.tell_batch(optimizer.ask_batch(), np.where(gains[-1], values - gains[-1], 99))
        values -= gains[-1]
    gain, CR = np.ravel(gains), np.array([offspring.note("CR") for offspring in groups])
    options = np.vstack([offspring.note("options") for offspring in groups])
    for name, option in zip(["p_rand_1", "p_normal"], options.T, strict=True):
        (ns1, nf1), (ns2, nf2) = (
            [sum(g > 0), sum(g == 0)] for g in (gain[option == k] for k in (0, 1))
        )
        expected = ns1 * (ns2 + nf2) / (ns2 * (ns1 + nf1) + ns1 * (ns2 + nf2))
        assert learned(optimizer)[name] == pytest.approx(expected)
    assert learned(optimizer)["mean_CR"] == pytest.approx(np.average(CR.ravel(), weights=gain))
    assert np.flatnonzero(np.diff(CR[:, 0])).tolist() == [4, 9, 14, 19]


@pytest.mark.parametrize(
    ("algorithm", "name", "value"),
    [
        (JDE, "tau_F", 2),
        (JDE, "tau_CR", -1),
        (NSDE, "p_normal", 1.5),
        (SaDE, "learning_period", 0),
        (SaNSDE, "learning_period", 2.5),
    ],
)
def test_a_bad_argument_is_named(algorithm, name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        algorithm([(0, 1)], **{name: value}).ask()
