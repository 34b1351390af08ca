"""Collections of constraints, and masked values."""

import collections

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from skde import differential_evolution

BOX = [(-1, 2)] * 2


@pytest.mark.parametrize(
    "collect", [set, frozenset, collections.deque, dict.fromkeys, lambda c: {0: c[0]}.values()]
)
def test_constraints_come_in_any_collection(collect):
    constraints = collect([LinearConstraint([[1, 1]], lb=1)])
    result = differential_evolution(np.sum, BOX, constraints=constraints, polish=False, rng=0)
    assert result.fun == pytest.approx(1, abs=0.02)


def slope(x):
    """Falls towards 1.5 at x[0] = 0.5, and is masked below, where its data is lower still."""
    return np.ma.masked_less(1 + x[0], 1.5)


@pytest.mark.parametrize(
    ("func", "arguments"),
    [
        (slope, {}),
        (lambda x: slope(x)[()], {}),
        (lambda x: slope(x[:, None]), {}),
        (lambda x: [slope(x)[()]], {}),
        (slope, {"vectorized": True, "updating": "deferred"}),
        (lambda x: list(slope(x)), {"vectorized": True, "updating": "deferred"}),
        (slope, {"workers": map, "updating": "deferred"}),
        (slope, {"optimizer": "jade"}),
        (slope, {"polish": minimize}),
        (lambda x: 1 + x[0], {"constraints": NonlinearConstraint(slope, 0, 9), "polish": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_a_masked_value_never_wins(func, arguments):
    result = differential_evolution(func, BOX, maxiter=15, popsize=8, rng=0, **arguments)
    assert 0.5 <= result.x[0] < 0.6
    assert result.fun == pytest.approx(1 + result.x[0])


def test_a_masked_start_is_refused():
    with pytest.raises(ValueError, match=r"x0\[1\]"):
        differential_evolution(np.sum, BOX, x0=np.ma.array([0, 0], mask=[0, 1]))
