import pickle
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from skde import differential_evolution
from tests.compat.helpers import sphere

BOX = [(-2, 2)] * 2
COMMON = {"updating": "deferred", "maxiter": 4, "popsize": 5, "rng": 0}


def pickling_map(func, points):
    """Takes what `multiprocessing.Pool.map` takes."""
    return map(pickle.loads(pickle.dumps(func)), points)


def shifted(x, centre):
    return sphere(x - centre)


@pytest.mark.parametrize(
    "where",
    [
        {"workers": 2},
        {"workers": pickling_map},
        {"backend": "threads"},
        {"backend": "threads", "workers": 3, "vectorized": True},
        {"backend": ThreadPoolExecutor(2)},
    ],
    ids=["processes", "map", "threads", "chunks", "executor"],
)
def test_one_seed_gives_one_result_wherever_func_runs(where):
    func = shifted if callable(where.get("workers")) else lambda x, c: ((x - c) ** 2).sum(axis=0)
    arguments = {"constraints": LinearConstraint([1, 1], ub=1), "polish": False, **COMMON}
    serial = differential_evolution(func, BOX, (0.3,), **arguments)
    result = differential_evolution(func, BOX, (0.3,), **arguments, **where)
    np.testing.assert_array_equal(result.population, serial.population)


def test_a_map_also_serves_the_polish():
    counts = []

    def counting_map(func, points):
        counts.append(len(points))
        return map(func, points)

    result = differential_evolution(shifted, BOX, (0.3,), workers=counting_map, **COMMON)
    assert counts[:6] == [10] * 5 + [1]
    assert sum(counts) == result.nfev


def test_a_map_that_loses_values_is_named():
    with pytest.raises(RuntimeError, match="each of the 10 points, got 1"):
        differential_evolution(sphere, BOX, workers=lambda func, points: [0.0], **COMMON)


def test_few_feasible_trials_bring_no_advice_on_arguments_that_the_call_lacks():
    with warnings.catch_warnings(action="error"):
        differential_evolution(
            sphere, BOX, constraints=Bounds(0, 2), backend="threads", workers=16, polish=False,
            **COMMON,
        )  # fmt: skip


def test_ctrl_c_is_felt_at_once_while_no_trial_is_feasible():
    calls = []

    def never_met(x):
        calls.append(x)
        if len(calls) == 20:
            signal.raise_signal(signal.SIGINT)
        return 1.0

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            differential_evolution(sphere, BOX, constraints=NonlinearConstraint(never_met, -1, 0))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) == 20
