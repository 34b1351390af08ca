import numpy as np
import pytest
from numpy.testing import assert_allclose

from skde.operators.strategies import StrategyMemory, universal_sample
from skde.operators.streams import new_stream

FIRST_CR = {"exp": 0.9, "bin": 0.2, "none": None}


@pytest.fixture
def stream():
    return new_stream(np.random.default_rng(0))


def learn(memory, strategy, CR, won):
    memory.learn(np.array(strategy), np.array(CR, float), np.array(won, float))


def test_universal_sampling_gives_exact_shares_in_random_places(stream):
    draws = np.array([universal_sample(stream, 10, np.array([0.5, 0.3, 0.2])) for _ in range(500)])
    assert all(np.bincount(draw).tolist() == [5, 3, 2] for draw in draws)
    assert_allclose((draws == 0).mean(axis=0), 0.5, atol=0.08)


def test_probabilities_follow_eq_10_and_CR_the_median_once_the_window_is_full():
    memory = StrategyMemory(FIRST_CR, 2, 4)
    learn(memory, [0, 0, 1, 2], [0.6, 0.7, 0.3, 1], [1, 1, 0, 1])
    assert_allclose(list(memory.columns().values()), [1 / 3, 1 / 3, 1 / 3, 0.9, 0.2])
    learn(memory, [0, 0, 1, 2], [0.1, 0.95, 0.4, 1], [0, 1, 0, 0])
    assert memory.columns() == pytest.approx(
        {
            "p_exp": 0.76 / 1.28,
            "p_bin": 0.01 / 1.28,
            "p_none": 0.51 / 1.28,
            "mean_CR_exp": 0.7,
            "mean_CR_bin": 0.2,
        }
    )


def test_the_oldest_generation_is_forgotten():
    memory = StrategyMemory(FIRST_CR, 2, 2)
    learn(memory, [0, 1], [0.5, 0.5], [1, 0])
    learn(memory, [0, 1], [0.5, 0.3], [0, 1])
    learn(memory, [0, 1], [0.5, 0.4], [0, 1])
    assert_allclose(memory.probability, np.array([0.01, 1.01, 0.01]) / 1.03)
    assert_allclose(memory.mean_CR[:2], [0.5, 0.35])


def test_F_is_normal_and_CR_is_redrawn_into_range(stream):
    strategy, F, CR = StrategyMemory(FIRST_CR, 50, 60).draw(stream, 30_000)
    assert_allclose([F.mean(), F.std()], [0.5, 0.3], atol=0.01)
    assert CR[strategy == 0].max() < 1
    # The mean of N(0.9, 0.1) cut at one deviation above: 0.9 - 0.1 pdf(1) / cdf(1).
    assert CR[strategy == 0].mean() == pytest.approx(0.8712, abs=0.003)
    assert (CR[strategy == 2] == 1).all()
