"""Importance on functions whose important parameters are known."""

import math

import numpy as np
import pytest

import skde
from skde.reporting.importance import RELIABLE, importance
from skde.reporting.sources import read_run


def found(objective, space, max_evals, **arguments):
    run = skde.JADE(space, max_evals=max_evals, random_state=0, **arguments).fit(objective)
    return importance(read_run(run))


def test_ishigami_s_third_parameter_counts_though_it_acts_only_with_the_first():
    def ishigami(x):
        return math.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * math.sin(x[1]) ** 2

    shares = found(ishigami, [(-math.pi, math.pi)] * 4, 600, pop_size=600).shares
    totals = np.array([0.558, 0.442, 0.244, 0])  # its total Sobol indices
    np.testing.assert_allclose(
        [shares[f"x[{j}]"] for j in range(4)], totals / totals.sum(), atol=0.15
    )
    assert list(shares) == ["x[0]", "x[1]", "x[2]", "x[3]"]
    assert shares["x[2]"] > 0.1 > 0.03 > shares["x[3]"]


@pytest.mark.parametrize("max_evals", [100, 6000])
def test_idle_parameters_get_next_to_nothing_though_the_run_converges(max_evals):
    shares, explained = found(lambda x: 9 * x[5] ** 2 + 3 * x[2] ** 2, [(-5, 5)] * 8, max_evals)
    assert list(shares)[:2] == ["x[5]", "x[2]"]
    assert shares["x[5]"] + shares["x[2]"] > 0.9
    assert explained > RELIABLE


def test_choices_logarithms_conditions_and_a_penalty():
    space = {
        "kind": ["a", "b", "c"],
        "rate": skde.Real(1e-8, 1, log=True),
        "idle": skde.Real(0, 1),
        "idle if b": skde.Real(0, 1, when={"kind": ["b"]}),
    }
    penalties = iter([1e30, None])

    def objective(params):
        return next(penalties, 3 * (params["kind"] != "b") + abs(math.log10(params["rate"]) + 6))

    shares = found(objective, space, 150).shares
    assert min(shares["kind"], shares["rate"]) > 0.15
    assert shares["idle"] + shares["idle if b"] < 0.1


def test_pure_noise_is_called_a_guess():
    rng = np.random.default_rng(0)
    assert found(lambda x: rng.normal(), [(0, 1)] * 4, 100).explained < RELIABLE
