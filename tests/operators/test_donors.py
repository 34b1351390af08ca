import numpy as np
import pytest
from scipy import stats

from skde.operators import streams
from skde.operators.adaptation import draw_F_CR, lehmer_mean, weighted_mean
from skde.operators.donors import BEST, TARGET, current_to_pbest, draw_rows
from skde.operators.sampling import sample


@pytest.fixture
def stream():
    return streams.new_stream(np.random.default_rng(0))


def test_every_ordered_choice_of_distinct_members_is_equally_likely(stream):
    rows = draw_rows(stream, np.full(30_000, 2), 6, np.arange(3), 0)
    choices, counts = np.unique(rows, axis=0, return_counts=True)
    assert len(choices) == 5 * 4 * 3
    assert all(len({2, *choice}) == 4 for choice in choices)
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_pattern_places_the_target_the_best_and_repeated_draws(stream):
    targets = np.arange(1000) % 5
    rows = draw_rows(stream, targets, 5, np.array([0, BEST, 0, TARGET, 1]), 3)
    assert (rows[:, 1] == 3).all()
    assert (rows[:, 3] == targets).all()
    assert (rows[:, 0] == rows[:, 2]).all()
    assert (rows[:, 0] != rows[:, 4]).all()
    assert 3 in rows[:, 4]


def test_too_few_members_are_an_error_and_not_a_hang(stream):
    with pytest.raises(ValueError, match="3 members are too few"):
        draw_rows(stream, np.arange(3), 3, np.arange(3), 0)


def test_only_the_last_row_of_current_to_pbest_reaches_the_archive(stream):
    rows = current_to_pbest(stream, np.full(20_000, 1), np.array([4, 2, 0, 1, 3]), 2, 3)
    assert (rows[:, [0, 2]] == 1).all()
    assert (rows[:, 3] != rows[:, 4]).all()
    shares = [np.bincount(rows[:, k], minlength=8) / len(rows) for k in (1, 3, 4)]
    np.testing.assert_allclose(shares[0], [0, 0, 0.5, 0, 0.5, 0, 0, 0], atol=0.01)
    np.testing.assert_allclose(shares[1], [0.25, 0, 0.25, 0.25, 0.25, 0, 0, 0], atol=0.01)
    np.testing.assert_allclose(shares[2], np.array([3, 0, 3, 3, 3, 4, 4, 4]) / 24, atol=0.01)


@pytest.mark.parametrize(("name", "law"), [("uniform",) * 2, ("normal", "norm"), ("cauchy",) * 2])
def test_a_stream_draws_from_the_named_distribution(stream, name, law):
    draws = [getattr(streams, name)(stream) for _ in range(10_000)]
    assert stats.kstest(draws, law).pvalue > 0.001


def test_F_is_a_positive_cauchy_and_CR_a_normal_both_cut_at_one(stream):
    F, CR = draw_F_CR(stream, 20_000, np.array([[0.3, 0.9]]))
    law = stats.cauchy(0.3, 0.1)
    assert (F.min() > 0, F.max(), CR.max()) == (True, 1, 1)
    assert (F == 1).mean() == pytest.approx(law.sf(1) / law.sf(0), abs=0.005)
    assert (CR == 1).mean() == pytest.approx(stats.norm.sf(1), abs=0.01)


@pytest.mark.parametrize("scale", [1.0, 1e-300, 1e299])
def test_the_means_follow_their_formulas(scale):
    values, weights = np.array([0.2, 0.6, 0.9]), np.array([1.0, 3.0, 0.0]) * scale
    assert weighted_mean(values, weights) == pytest.approx(0.5)
    assert lehmer_mean(values, weights) == pytest.approx((0.04 + 1.08) / 2.0)


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_a_stratified_design_has_a_point_in_each_slice(design):
    x = sample(np.random.default_rng(0), 16, np.array([[0.0] * 3, [16.0] * 3]), design)
    assert (np.sort(x.astype(int), axis=0) == np.arange(16)[:, None]).all()
