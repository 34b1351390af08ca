"""Intervals from the profile of the loss."""

import numpy as np
import pytest
from scipy import optimize, stats

import skde
from skde import Real, Result
from tests.fitting.models import BOX, Decay, five_digits, from_the_best

# The measurements end long before the decay does, so that its rate is poorly fixed.
SHORT = Decay(12)
SHORT.t = SHORT.t / 4
SHORT.y = SHORT.model([5, 0.8, 1]) + np.random.default_rng(1).normal(0, 0.1, 12)
BEST = SHORT.solved()[0]


def exact_interval(j, brackets):
    def least(value):
        def residuals(x):
            return SHORT(np.insert(x, j, value)).residuals

        return 2 * optimize.least_squares(residuals, np.delete(BEST, j)).cost

    threshold = least(BEST[j]) * (1 + stats.t.ppf(0.975, 9) ** 2 / 9)
    return [optimize.brentq(lambda v: least(v) - threshold, BEST[j], end) for end in brackets]


@pytest.mark.parametrize("running", [{}, {"vectorized": True, "backend": "threads"}], ids=str)
def test_a_lopsided_interval_is_found_and_its_cost_is_told(running):
    calls = []

    def objective(x):
        calls.extend(np.atleast_2d(x))
        return SHORT(x)

    low, high = exact_interval(0, [1, 50])
    assert high - BEST[0] > 1.5 * (BEST[0] - low)
    fit = from_the_best(SHORT, BOX, BEST)
    found = skde.profile(fit, objective, 0, **running)
    assert found[:2] == pytest.approx((low, high), abs=0.02 * (high - low))
    assert (found.n_evals, found.at_bound, fit.n_evals_) == (len(calls), (False, False), 240)


def test_it_keeps_to_names_scales_constraints_and_five_digits():
    def objective(p):
        assert p["rate"] <= 0.9
        return Result(
            residuals=five_digits(SHORT.model([p["w"][0], p["rate"], p["w"][1]])) - SHORT.y
        )

    space = {"rate": Real(1e-4, 1e3, log=True), "w": Real(-100, 100, shape=2), "kind": ["only"]}
    x0 = {"rate": BEST[1], "w": BEST[[0, 2]], "kind": "only"}
    fit = from_the_best(objective, space, x0, constraints=lambda p: p["rate"] - 0.9)
    low, high = exact_interval(1, [0.05, 3])
    assert BEST[1] < 0.9 < high
    assert skde.profile(fit, objective, "rate")[:2] == pytest.approx((low, 0.9), abs=0.015)


def test_it_spans_rivals_and_ends_at_a_bound_that_the_data_allow():
    def objective(x):
        return Result(residuals=x[0] ** 2 - np.array([3.0, 4.0, 5.0]))

    fit = from_the_best(objective, [(-10, 2.2)], [[2.0], [-2.1]], absolute_sigma=True, max_evals=30)
    found = skde.profile(fit, objective, 0)
    assert found[:2] == pytest.approx((-((4 + 1.96 / 3**0.5) ** 0.5), 2.2), abs=0.005)
    assert found.at_bound == (False, True)


def test_what_cannot_be_profiled_is_refused_and_a_spent_budget_is_said():
    fit = from_the_best(SHORT, BOX, BEST)
    with pytest.raises(ValueError, match=r"continuous parameter of the best point \(x\[0\], x"):
        skde.profile(fit, SHORT, 3)
    with pytest.raises(ValueError, match="Pass the same objective"):
        skde.profile(fit, Decay(12), 0)
    with pytest.raises(ValueError, match="has residuals"):
        skde.profile(skde.minimize(sum, BOX, max_evals=3), sum, 0)
    with pytest.warns(UserWarning, match="After 6 evaluations, an end is still unknown"):
        assert np.isnan(skde.profile(fit, SHORT, 0, max_evals=6)[:2]).all()
