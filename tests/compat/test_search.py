import itertools
import math

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

import skde
from skde import differential_evolution
from skde.compat.immediate import BLOCK
from tests.compat.helpers import Recorded, sphere

BOX = [(-2, 2)] * 3
ALWAYS_MET = {"constraints": Bounds(-math.inf, math.inf)}
MODES = {
    "immediate": {},
    "immediate, constrained": ALWAYS_MET,
    "deferred": {"updating": "deferred"},
    "optimizer": {"optimizer": "jade"},
}
in_every_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)

# What a donor is, given the members x, its target i and F, less the last F (a - b).
BASES = {
    "best1": lambda x, i, F: x[:1],
    "currenttobest1": lambda x, i, F: x[[i]] + F * (x[0] - x[i]),
    "rand1": lambda x, i, F: np.delete(x, i, axis=0),
    "randtobest1": lambda x, i, F: np.delete(x + F * (x[0] - x), i, axis=0),
}


@pytest.mark.parametrize("mode", list(MODES)[:3])
@pytest.mark.parametrize("mutation", BASES)
def test_each_trial_is_bred_from_the_members_that_updating_promises(mutation, mode):
    size, F = BLOCK + 6 if "rand" not in mutation else 12, 0.4
    func, init = Recorded(), np.random.default_rng(0).uniform(1, 2, (size, 2))
    arguments = {"mutation": F, "recombination": 1, "maxiter": 4, "tol": -1, "polish": False}
    result = differential_evolution(
        func, [(-50, 50)] * 2, (), mutation + "bin", init=init, rng=0, **arguments, **MODES[mode]
    )

    def promote():
        best = sphere(x.T).argmin()
        x[[0, best]] = x[[best, 0]]

    x = np.array(func.points[:size])
    for count, trial in enumerate(func.points[size:]):
        i = count % size
        if i == 0 or mode != "deferred":
            promote()
            parents = x.copy()
        others = np.delete(parents, i, axis=0)
        steps = F * (others[:, None] - others)[~np.eye(size - 1, dtype=bool)]
        donors = BASES[mutation](parents, i, F)[:, None] + steps
        assert np.abs(donors - trial).max(axis=2).min() < 1e-12
        if sphere(trial) <= sphere(x[i]):
            x[i] = trial
    promote()
    np.testing.assert_array_equal(result.population, x)


@pytest.mark.parametrize(
    "arguments",
    [{}, {"strategy": "best2exp"}, {"strategy": "rand2bin", "updating": "deferred"}],
    ids=str,
)
def test_progress_matches_that_of_scipy(arguments):
    def errors(function):
        settings = {"maxiter": 25, "popsize": 4, "polish": False, **arguments}
        return np.log10([function(sphere, BOX, rng=seed, **settings).fun for seed in range(30)])

    ours, theirs = errors(differential_evolution), errors(scipy.optimize.differential_evolution)
    assert abs(ours.mean() - theirs.mean()) < 3 * math.sqrt((ours.var() + theirs.var()) / 30)


@in_every_mode
def test_a_minimum_of_zero_ends_by_tol(mode):
    result = differential_evolution(sphere, BOX, maxiter=None, polish=False, rng=0, **mode)
    assert result.success
    assert result.nit < 400
    assert result.fun < 1e-28


def test_the_old_callback_gets_the_convergence_that_ends_the_run():
    seen = []
    result = differential_evolution(
        lambda x: sphere(x) + 1, BOX, callback=lambda x, c: seen.append(c), polish=False, rng=0
    )
    values = result.population_energies
    assert len(seen) == result.nit
    assert max(seen[:-1]) < 1 <= seen[-1] == pytest.approx(0.01 * values.mean() / values.std())


@in_every_mode
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_failures_never_win(mode, bad):
    calls = itertools.count()

    def func(x):
        return bad if next(calls) < 45 or x[0] < 0 else sphere(x - 1) + 1

    result = differential_evolution(func, BOX, polish=False, tol=1e-6, rng=0, **mode)
    np.testing.assert_allclose(result.x, 1, atol=0.01)


@in_every_mode
def test_nothing_but_failures_is_reported(mode):
    result = differential_evolution(lambda x: math.nan, BOX, maxiter=2, rng=0, **mode)
    assert (result.success, result.fun, result.nfev) == (False, math.inf, 135)
    assert "NaN or infinity at every point" in result.message


@in_every_mode
def test_func_may_overwrite_its_argument_and_return_any_scalar(mode):
    forms = itertools.cycle([float, np.float32, np.array, lambda v: [v], lambda v: np.array([[v]])])

    def func(x):
        value, x[:] = float(np.float32(sphere(x))), 99
        return next(forms)(value)

    result = differential_evolution(func, BOX, maxiter=5, polish=False, rng=0, **mode)
    np.testing.assert_allclose(result.population_energies, sphere(result.population.T), rtol=1e-6)


@pytest.mark.parametrize("value", [None, [1.0, 2.0], 1j, "1.5"])
def test_a_value_that_is_no_number_is_refused(value):
    with pytest.raises(RuntimeError, match="must return a scalar value"):
        differential_evolution(lambda x: value, BOX)


@in_every_mode
@pytest.mark.parametrize("n_calls", [3, 50])
def test_an_error_in_func_arrives_with_its_point(mode, n_calls):
    func = Recorded(lambda x: sphere(x) / 1 if len(func.points) < n_calls else 1 / 0)
    with pytest.raises(ZeroDivisionError) as caught:
        differential_evolution(func, BOX, rng=0, **mode)
    assert str(func.points[-1].tolist()) in caught.value.__notes__[0]


@in_every_mode
def test_points_keep_to_bounds_integers_and_fixed_values(mode):
    func, bounds = Recorded(lambda x: -x.sum()), [(0.2, 3.9), (0.1, 0.7), (0.3, 0.3)]
    arguments = {"integrality": [True, False, False], "popsize": 30, "polish": False}
    result = differential_evolution(func, bounds, maxiter=120, tol=0, rng=0, **arguments, **mode)
    points = np.array(func.points)
    assert np.unique(points[:60, 0], return_counts=True)[1].tolist() == [20, 20, 20]
    assert set(points[:, 0]) == {1, 2, 3}
    assert 0.1 <= points[:, 1].min() < points[:, 1].max() <= 0.7
    assert set(points[:, 2]) == {0.3}
    np.testing.assert_allclose(result.x, [3, 0.7, 0.3])


def test_the_polish_moves_only_continuous_coordinates_and_is_counted():
    func = Recorded(lambda x, centre: sphere(x - centre))
    result = differential_evolution(func, BOX, (0.7,), integrality=[1, 0, 0], maxiter=5, rng=0)
    np.testing.assert_allclose(result.x, [1, 0.7, 0.7], atol=1e-6)
    np.testing.assert_array_equal(result.population[0], result.x)
    assert result.population_energies[0] == result.fun
    assert result.nfev == len(func.points) > 6 * 45
    assert "jac" in result


@pytest.mark.parametrize(
    "mode", [{}, {"updating": "deferred", "vectorized": True}, {"optimizer": "lshade"}], ids=str
)
def test_func_sees_only_feasible_points(mode):
    with pytest.warns(PendingDeprecationWarning):
        matrix = np.matrix([[1.0, 1, 1], [1, 0, 0]])
    constraints = [
        LinearConstraint(matrix, [3, -9], 9),
        NonlinearConstraint(lambda x: np.where(x[1] > 1.5, math.nan, math.inf), 0, math.inf),
        Bounds(0, 5),
    ]
    func = Recorded()
    result = differential_evolution(
        func, BOX, constraints=constraints, maxiter=150, tol=1e-5, polish=False, rng=0, **mode
    )
    points = np.column_stack(func.points)
    assert points.sum(axis=0).min() >= 3 - 1e-12
    assert points[1].max() <= 1.5
    assert (result.maxcv, result.nfev) == (0, len(func.points))
    np.testing.assert_allclose(result.x, 1, atol=0.02)


@pytest.mark.parametrize("mode", [{}, {"updating": "deferred"}, {"optimizer": "jade"}], ids=str)
def test_an_impossible_constraint_leaves_the_least_violation(mode):
    far = LinearConstraint(np.ones(3), 7)
    result = differential_evolution(
        sphere, BOX, constraints=far, maxiter=60, polish=False, rng=0, **mode
    )
    assert (result.success, result.nfev, result.nit, result.fun) == (False, 0, 60, math.inf)
    assert result.maxcv == pytest.approx(1, abs=0.01)


def test_the_polish_can_rescue_an_infeasible_result():
    plane = LinearConstraint(np.ones(3), 1.5 - 1e-7, 1.5 + 1e-7)
    with pytest.warns(UserWarning, match="didn't find a point that meets the constraints"):
        result = differential_evolution(sphere, BOX, constraints=plane, maxiter=1, rng=0)
    np.testing.assert_allclose(result.x, 0.5, atol=1e-3)
    assert result.maxcv < 1e-6


def test_a_transposed_vectorized_constraint_is_named():
    wrong = NonlinearConstraint(lambda x: x[:2].T, 0, 1)
    with pytest.raises(RuntimeError, match=r"constraint 0 must return \(2, 45\), got \(45, 2\)"):
        differential_evolution(sphere, BOX, constraints=wrong, vectorized=True, updating="deferred")


@pytest.mark.parametrize("name", [*skde.OPTIMIZERS, "auto"])
def test_every_optimizer_starts_from_x0_and_keeps_to_the_budget(name):
    func, counts = Recorded(), []
    result = differential_evolution(
        func, BOX, optimizer=name, x0=[1, 1, 1], popsize=4, maxiter=3, polish=False, rng=0,
        callback=lambda intermediate_result: counts.append(intermediate_result.nit),
    )  # fmt: skip
    assert func.points[0].tolist() == [1, 1, 1]
    assert result.nfev == len(func.points) == 48
    assert counts == [1, 2, 3]
    assert result.fun == sphere(result.x) == min(map(sphere, func.points))


def test_an_instance_keeps_its_settings_and_is_left_alone():
    jade = skde.JADE(target=0.01)
    result = differential_evolution(rosen, BOX, optimizer=jade, polish=False, rng=0)
    assert result.success
    assert "target" in result.message
    assert 1e-6 < result.fun <= 0.01
    assert jade.space is None
