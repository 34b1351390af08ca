import numpy as np
import pytest
from scipy import stats

from skde.core.members import Members
from skde.space import as_space


def population(n_dims, boundary=None, size=12, space=None):
    made = Members(as_space(space or [(-1, 1)] * n_dims), size, boundary, np.random.default_rng(0))
    made.x[:] = made.random_points(size)
    return made


def masks(n_dims, CR, crossover, n=20_000):
    """Which coordinates came from the donor, for `n` trials."""
    members = population(n_dims)
    members.x[:] = 0
    members.x[1] = 1
    targets, rows = np.zeros(n, np.int64), np.tile([1, 2, 3], (n, 1))
    return members.trials(targets, rows, 0.5, CR, crossover).x == 1


@pytest.mark.parametrize("n_dims", [1, 7, 100])
@pytest.mark.parametrize("n_pairs", [1, 2, 3, 4])
def test_the_donor_is_the_base_plus_weighted_differences(n_dims, n_pairs):
    members = population(n_dims)
    rows = members.draw(members.members, 1 + 2 * n_pairs)
    F = members.rng.normal(size=(12, n_pairs))
    x = members.x
    expected = x[rows[:, 0]] + np.einsum("ik,ikj->ij", F, x[rows[:, 1::2]] - x[rows[:, 2::2]])
    np.testing.assert_allclose(
        members.trials(members.members, rows, F, 1.0).x, expected, atol=1e-13
    )


def test_a_collapsed_population_breeds_its_own_point_exactly():
    members = population(5)
    members.x[:] = 0.1
    rows = members.draw(members.members, 5)
    assert (members.trials(members.members, rows, 0.7, 0.9).x == 0.1).all()


def test_the_donor_is_crossed_with_the_partner():
    members = population(6)
    partners = np.roll(members.members, 1)
    offspring = members.trials(
        members.members, members.draw(partners, 3), 0.5, 0.0, partners=partners
    )
    assert ((offspring.x != members.x[partners]).sum(axis=1) == 1).all()


@pytest.mark.parametrize("CR", [0.1, 0.5, 0.9])
def test_binomial_masks_are_independent_coin_flips_and_one_forced_coordinate(CR):
    taken = masks(10, CR, "bin")
    counts = np.bincount(taken.sum(axis=1), minlength=11)
    assert counts[0] == 0
    expected = stats.binom.cdf(np.arange(10), 9, CR)
    assert np.abs(np.cumsum(counts[1:]) / len(taken) - expected).max() < 0.012
    np.testing.assert_allclose(taken.mean(axis=0), CR + (1 - CR) / 10, atol=0.015)


def test_binomial_masks_are_uncorrelated_between_coordinates_and_trials():
    taken = masks(64, 0.5, "bin")
    assert np.abs(np.corrcoef(taken.T) - np.eye(64)).max() < 0.035
    assert abs(np.corrcoef(taken[1:].ravel(), taken[:-1].ravel())[0, 1]) < 0.005


@pytest.mark.parametrize("CR", [0.3, 0.9])
def test_exponential_masks_are_one_cyclic_run_of_geometric_length(CR):
    taken = masks(10, CR, "exp")
    lengths, starts = taken.sum(axis=1), taken & ~np.roll(taken, 1, axis=1)
    assert (starts.sum(axis=1) == (lengths < 10)).all()
    at_least = [(lengths >= k).mean() for k in range(1, 11)]
    np.testing.assert_allclose(at_least, CR ** np.arange(10), atol=0.012)
    assert stats.chisquare(starts.sum(axis=0)).pvalue > 0.001


@pytest.mark.parametrize("crossover", ["bin", "exp"])
def test_the_extreme_rates_take_one_coordinate_and_all(crossover):
    assert (masks(10, 0.0, crossover, 100).sum(axis=1) == 1).all()
    assert masks(10, 1.0, crossover, 100).all()


@pytest.mark.parametrize("boundary", ["midpoint", "reflect", "clip", "resample"])
def test_repair_follows_its_formula(boundary):
    members = population(400, boundary)
    rows, x = members.draw(members.members, 3), members.x
    donor = x[rows[:, 0]] + (x[rows[:, 1]] - x[rows[:, 2]])
    trials = members.trials(members.members, rows, 1.0, 1.0).x
    edge, outside = np.clip(donor, -1, 1), np.abs(donor) > 1
    np.testing.assert_array_equal(trials[~outside], donor[~outside])
    if boundary == "resample":
        assert stats.kstest(trials[outside], stats.uniform(-1, 2).cdf).pvalue > 0.001
    else:
        expected = {"midpoint": (edge + x) / 2, "reflect": 2 * edge - donor, "clip": edge}[boundary]
        np.testing.assert_allclose(trials[outside], expected[outside], atol=1e-15)


def test_categories_are_copied_and_never_computed():
    members = population(1, "midpoint", space={"c": list("abcdefghij")})
    members.x[:3, 0] = 0.05, 0.95, 0.55
    n = 10_000
    trials = members.trials(np.full(n, 3), np.tile([0, 1, 2], (n, 1)), 0.4, 1.0).x
    shares = np.bincount((trials[:, 0] * 10).astype(int)) / n
    np.testing.assert_allclose(shares[[0, 9]], [0.575, 0.385], atol=0.015)
    np.testing.assert_allclose(shares[1:9], 0.005, atol=0.003)


@pytest.mark.parametrize(
    ("rows", "F"),
    [([[0, 1, 12]], 0.5), ([[0, -1, 2]], 0.5), ([[0, 1]], 0.5), ([[0, 1, 2]], [1, 2])],
)
def test_rows_that_would_read_outside_the_pool_are_refused(rows, F):
    with pytest.raises(ValueError, match="base and one or more pairs"):
        population(3).trials(np.array([0]), np.array(rows), F, 0.5)
