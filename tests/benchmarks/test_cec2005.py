import random

import numpy as np
import pytest
from optproblems import cec2005 as reference

from benchmarks.suites import cec2005

NOISY = {"F4": 0.4, "F17": 0.2, "F24": 0.1, "F25": 0.1}


@pytest.mark.parametrize("n_dims", [30, 50])
@pytest.mark.parametrize("name", cec2005.NAMES)
def test_function_agrees_with_optproblems_far_from_and_near_the_optimum(name, n_dims, monkeypatch):
    monkeypatch.setattr(random, "gauss", lambda mean, deviation: 0.0)
    monkeypatch.setattr(cec2005, "_noise", lambda size, rng, n: np.ones(n))
    ours, theirs = cec2005.cec2005(name, n_dims), getattr(reference, name)(n_dims)
    rng = np.random.default_rng(0)
    optimum = np.array(theirs.get_optimal_solutions()[0].phenome)
    nearby = optimum + rng.normal(size=(3, n_dims)) * [[0.0], [1e-3], [0.3]]
    points = np.vstack([nearby, rng.uniform(*ours.bounds.T, (2, n_dims))])

    values = ours.function(points)

    expected = [theirs.objective_function(list(point)) - theirs.bias for point in points]
    np.testing.assert_allclose(values, expected, rtol=1e-8, atol=1e-8)
    assert values[0] < 1e-20
    assert ours.bounded == (theirs.min_bounds is not None)


@pytest.mark.parametrize(("name", "size"), NOISY.items())
def test_noise_is_seeded_and_half_normal(name, size):
    # F24 and F25 are noisy in their last component alone, which has a bias of 900.
    hybrid = name in ("F24", "F25")
    points = np.tile(np.add(reference.F24.offsets[9][:10], 1e-3 if hybrid else 1), (2000, 1))
    first, again, other = (cec2005.cec2005(name, 10, seed).function(points) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    excess = (first - first.min()) / (first.min() - 900 * hybrid)
    assert excess.mean() / excess.std() == pytest.approx(1.32, abs=0.08)
    if not hybrid:
        assert excess.mean() == pytest.approx(size * np.sqrt(2 / np.pi), rel=0.05)


def test_hybrids_stay_finite_far_outside_the_box():
    assert np.isfinite(cec2005.cec2005("F25", 10).function(np.full((1, 10), 1e4))).all()


@pytest.mark.parametrize(
    ("name", "n_dims", "message"), [("F26", 10, "name.*'F26'"), ("F1", 7, "n_dims.*7")]
)
def test_unknown_function_or_dimension_is_refused(name, n_dims, message):
    with pytest.raises(ValueError, match=message):
        cec2005.cec2005(name, n_dims)
