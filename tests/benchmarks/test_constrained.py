"""The constrained benchmark's problems and its rule for "solved"."""

import numpy as np
import pytest

pytest.importorskip("pymoo")

from benchmarks import constrained
from benchmarks.suites.cec2006 import FORMS, Problem


@pytest.mark.parametrize("form", FORMS)
def test_the_rule_passes_auto_and_fails_random_search(form):
    ours, poor = (constrained.run(method, 4, form, 1000, 0) for method in ("auto", "random"))
    assert ours["solved"]
    assert ours["n_evals"] < 1000
    assert not poor["solved"]
    assert poor["n_evals"] == 1000


def test_a_low_value_that_is_infeasible_does_not_count():
    judge = constrained.Judge(Problem(6), 10)
    value, _, _ = judge(np.array([[13.0, 0.0]]))
    assert value[0] < judge.problem.optimum
    assert judge.error == np.inf


def test_a_third_of_the_failing_form_fails():
    problem = Problem(7, "failing")
    x = np.random.default_rng(0).uniform(problem.low, problem.high, (1000, 10))
    assert np.isnan(problem.simulate(x)[0]).mean() == pytest.approx(1 / 3, abs=0.05)
