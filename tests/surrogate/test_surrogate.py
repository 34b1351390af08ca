"""The surrogate's parts, against plain formulas and scikit-learn's Gaussian process."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from threadpoolctl import ThreadpoolController

from skde.numerics.acquisition import log_expected_improvement, warp
from skde.numerics.blas import one_thread
from skde.numerics.embedding import Embedding
from skde.numerics.gaussian_process import MaternProcess, prior_for, tune
from skde.surrogate.screening.memory import ResultMemory
from skde.surrogate.screening.model import Surrogate

Z = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 3))
Y = np.sin(9 * Z[:, 0]) + 0.3 * Z[:, 1]
OWNER = np.arange(3)
THETA = np.log([0.3, 0.6, 1.2, 0.01])


def feasible(values):
    return np.array([values, np.zeros(len(values))], float)


def test_predictions_equal_scikit_learns():
    model = MaternProcess(Z[:30], Y[:30], OWNER, THETA)
    kernel = Matern(np.exp(THETA[:3]), nu=2.5)
    plain = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(Z[:30], Y[:30])
    mean, deviation = plain.predict(Z[30:], return_std=True)
    expected = [mean, deviation * np.sqrt(model.variance)]
    np.testing.assert_allclose(model.predict(Z[30:]), expected, atol=1e-5)
    np.testing.assert_allclose(model.means(), plain.predict(Z[:30]), atol=1e-5)


def test_pending_points_keep_the_mean_and_lower_the_doubt():
    before = MaternProcess(Z[:20], Y[:20], OWNER, THETA).predict(Z[20:])
    after = MaternProcess(Z, Y[:20], OWNER, THETA).predict(Z[20:])
    np.testing.assert_allclose(after[0], before[0], atol=1e-9)
    assert (after[1] < 0.8 * before[1]).all()


def test_the_gradient_is_that_of_the_likelihood_also_for_a_shared_length_scale():
    owner, theta = np.array([0, 1, 1]), np.log([0.3, 0.6, 0.01])
    model = MaternProcess(Z, Y, owner, theta)

    def likelihood(theta):
        covariance = Matern(np.exp(theta[owner]), nu=2.5)(Z) + np.exp(theta[-1]) * np.eye(len(Z))
        return stats.multivariate_normal.logpdf(Y, cov=model.variance * covariance)

    slopes = [(likelihood(theta + h) - likelihood(theta - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(model.gradient(), slopes, rtol=1e-3)


def test_tuning_finds_the_dimension_that_matters_and_the_noise():
    prior = prior_for(np.full(3, 0.35))
    noisy = Y + np.random.default_rng(1).normal(0, 0.3, len(Y))
    processes = (partial(MaternProcess, Z, y, OWNER) for y in (Y, noisy))
    clean, rough = (tune(each, tune(each, prior, prior), prior) for each in processes)
    assert clean[0] + 1 < min(clean[1:3])
    assert rough[-1] > clean[-1] + 2


@pytest.mark.parametrize("mean", [-3.0, 0.0, 0.5, 8.0])
def test_expected_improvement_equals_its_integral(mean):
    expected = integrate.quad(lambda y: -y * stats.norm.pdf(y, mean, 2), -40, 0)[0]
    found = log_expected_improvement(np.array([mean]), np.array([2.0]), 0.0)
    assert found == pytest.approx(np.log(expected))


def test_hopeless_points_are_still_ranked():
    scores = log_expected_improvement(np.geomspace(1, 1e9, 50), np.ones(50), 0.0)
    assert (np.diff(scores) < 0).all()


def test_warping_keeps_the_order_of_the_one_comparison():
    values = [-np.inf, -5e307, 0.0, 5.0, -9.0, np.inf]
    violations = [0.0, 0.0, 0.0, 0.1, 7.0, np.inf]
    assert (np.diff(warp(np.array([values, violations]))) > 0).all()


def test_warping_ignores_shift_scale_and_the_size_of_a_penalty():
    np.testing.assert_allclose(warp(feasible(1e-9 * (Y + 1000))), warp(feasible(Y)), atol=2e-6)
    np.testing.assert_array_equal(warp(feasible([*Y, 1e9])), warp(feasible([*Y, 1e300])))


def test_all_categories_are_equally_far_apart_even_unseen_and_absent_ones():
    points = np.array([[-0.4], [-0.2], [0.4], [np.nan], [0.0]])
    z = Embedding(points[:4], np.array([True]))(points)
    np.testing.assert_allclose(cdist(z, z), 1 - np.eye(5))


def test_an_absent_dimension_differs_from_one_at_its_middle():
    points = np.array([[0.1, np.nan], [0.1, np.nan], [0.1, 0.0]])
    z = Embedding(points, np.zeros(2, bool))(points)
    np.testing.assert_allclose(cdist(z[:1], z), [[0, 0, 0.5]])


def test_focusing_makes_a_tiny_slanted_valley_round():
    valley = 0.2 + 1e-6 * Z[:, :2] @ [[1.0, 1.0], [0.3, -0.3]]
    embed = Embedding(valley, np.zeros(2, bool))
    embed.focus(valley, np.zeros(2, np.int64))
    np.testing.assert_allclose(12 * np.cov(embed(valley).T), np.eye(2), atol=0.1)


def remember(memory, x, values):
    memory.add(np.array(x)[:, None], feasible(values).T, np.zeros(len(x)))


@pytest.mark.parametrize("n_groups", [1, 3, 7])
def test_memory_keeps_the_best_and_the_latest(n_groups):
    memory = ResultMemory(1, n_best=2, n_latest=2)
    for values in np.array_split([5.0, 1.0, 4.0, 2.0, 3.0, 9.0, 8.0], n_groups):
        remember(memory, values, values)
    assert memory.x.ravel().tolist() == memory.fitness[0].tolist() == [1, 2, 8, 9]
    assert (memory.ages[0], memory.overflowed) == (5, True)


def test_blas_gets_its_threads_back():
    blas = ThreadpoolController().select(user_api="blas")
    if not len(blas):
        pytest.skip("the threads of this BLAS can't be set")
    with blas.limit(limits=2):
        before = blas.info()
        with one_thread():
            assert 1 in {library["num_threads"] for library in blas.info()}
        assert blas.info() == before


def test_unknown_places_lose_their_appeal_as_the_budget_ends():
    memory = ResultMemory(1, n_best=10, n_latest=10)
    remember(memory, x := np.linspace(-0.5, -0.1, 7), (x + 0.27) ** 2)
    near_and_far = np.array([[-0.27], [0.3]])

    def appeal(n_left):
        surrogate = Surrogate(np.zeros(1, np.int64), np.zeros(1, bool))
        return np.diff(surrogate.scorer(memory, memory.x, n_left)(near_and_far))[0]

    assert appeal(1) < appeal(np.inf) < appeal(30) == appeal(500)
