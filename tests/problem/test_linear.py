import numpy as np
import pytest

import skde
from skde.problem.constraints import Constraints
from skde.space import as_space

REAL, LOG = skde.Real(0, 1, shape=10), skde.Real(1e-6, 1, log=True, shape=10)


def ordered(params):
    return -np.diff(params["w"])


def whole(params):
    return [params["w"].sum() - 1 - 1e-9, 1 - params["w"].sum() - 1e-9]


def moved_in(constraints, dimension, n=500, **others):
    space = as_space({"w": dimension} | others)
    cheap, x = Constraints(constraints, space), np.random.default_rng(0).random((n, space.n_dims))
    return cheap, x, cheap.linear and cheap.linear.move_in(x)


@pytest.mark.parametrize(
    ("constraints", "dimension"),
    [
        (ordered, REAL),
        (ordered, LOG),
        (ordered, skde.Integer(0, 50, shape=10)),
        (whole, REAL),
        (whole, LOG),
        (whole, skde.Real(0, 1, step=0.01, shape=10)),
        ([whole, ordered], REAL),
        (lambda p: p["w"].sum() - 1, REAL),
        (lambda p: abs(p["w"].sum() - 1) - 1e-4, REAL),
        (lambda p: [p["w"].sum() - 1, 0.99 - p["w"].sum()], REAL),
    ],
)
def test_random_points_are_moved_within_linear_constraints(constraints, dimension):
    others = {"kind": ["a", "b"], "m": skde.Real(0, 1, when={"kind": ["a"]})}
    cheap, x, moved = moved_in(constraints, dimension, **others)
    assert cheap.violations(x).all()
    assert np.mean(cheap.violations(moved) == 0) > 0.9
    assert (moved[:, 10:] == x[:, 10:]).all()


def test_they_spread_over_the_region_and_feasible_ones_stay():
    cheap, _, moved = moved_in(ordered, REAL)
    np.testing.assert_allclose(moved.mean(axis=0), np.arange(1, 11) / 11, atol=0.05)
    assert (cheap.linear.move_in(moved) == moved).all()
    moved = moved_in(whole, REAL)[2]
    assert moved.std(axis=0).min() > 0.06  # uniform fractions have 0.09


@pytest.mark.parametrize(
    "constraints",
    [
        lambda p: p["w"][0] - p["w"][1],
        lambda p: p["w"] @ p["w"] - 0.1,
        lambda p: min(p["w"].sum() - 1, 10 * p["w"][0] - 0.5),
        lambda p: np.nan,
        lambda p: np.ones(1 + (p["w"][0] > 0.5)),
    ],
)
def test_an_ample_curved_or_divided_region_is_left_to_the_other_means(constraints):
    assert moved_in(constraints, REAL)[0].linear is None


@pytest.mark.parametrize("constraints", [ordered, whole])
def test_a_population_needs_about_one_call_of_the_constraints_per_trial(constraints):
    calls = []
    counted = [constraints, lambda _: calls.append(None) or -1.0]
    run = skde.JADE({"w": REAL}, constraints=counted, max_evals=1000, pop_size=20, random_state=0)
    run.fit(lambda p: np.sum((p["w"] - np.arange(1, 11) / 55) ** 2))
    assert len(calls) < 1400
    assert run.best_value_ < 1e-3


def test_fractions_that_sum_to_1_are_found_under_noise():
    best, rng = np.arange(1, 11) / 55, np.random.default_rng(0)

    def error(params):
        return np.sum((params["w"] - best) ** 2)

    settings = {"constraints": whole, "noisy": True, "max_evals": 800, "random_state": 0}
    run = skde.minimize(lambda p: error(p) + 0.01 * rng.normal(), {"w": REAL}, **settings)
    assert error(run.best_params_) < 0.005
