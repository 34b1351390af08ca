"""What "auto" picks, and what its optimizer for large budgets adds to the conformance suite."""

import pickle

import numpy as np
import pytest

from skde import Integer, Real, Result, minimize
from skde.optimizers import make_optimizer
from skde.optimizers.auto.auto_de import AutoDE
from skde.optimizers.auto.small_budget import AutoScreenedDE

CUBE = [(-5, 5)] * 3
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]


def ellipsoid(x):
    return ((x - 1) @ ROTATION) ** 2 @ np.logspace(0, 6, 8)


def rastrigin(x):
    return ((x - 1) ** 2 + 20 * np.sin(np.pi * (x - 1)) ** 2).sum(axis=-1)


def below_half(x):
    return x[0] - 0.5


def solve(objective, space, max_evals, **arguments):
    return minimize(
        objective, space, max_evals=max_evals, vectorized=True, random_state=0, **arguments
    )


@pytest.mark.parametrize(
    ("space", "max_evals", "expected"),
    [
        (CUBE, 500, AutoScreenedDE),
        (CUBE, 501, AutoDE),
        (CUBE, None, AutoDE),
        ({"x": Real(0, 1)}, 501, AutoDE),
        ({"x": Real(0, 1), "n": Integer(0, 9)}, 1000, AutoScreenedDE),
        ({"x": Real(0, 1), "n": Integer(0, 9)}, 1001, AutoDE),
    ],
)
def test_the_choice_follows_the_budget_and_the_space(space, max_evals, expected):
    assert type(make_optimizer("auto", space, max_evals=max_evals)) is expected


def test_the_finish_solves_an_ill_conditioned_problem_that_the_population_cannot():
    assert solve(ellipsoid, [(-5, 5)] * 8, 2400).best_value_ < 1e-8
    assert solve(ellipsoid, [(-5, 5)] * 8, 2400, optimizer="lsrtde").best_value_ > 1


def test_a_large_budget_is_not_spent_before_a_smooth_target_is_reached():
    assert solve(ellipsoid, [(-5, 5)] * 8, 10**5, target=1e-8).n_evals_ < 1500


def test_the_sweep_solves_a_separable_problem_with_many_minima():
    assert solve(rastrigin, [(-5, 5)] * 40, 20_000).best_value_ < 1e-8


def test_errors_far_below_the_spacing_of_differences_are_reached():
    assert solve(lambda x: (x**2).sum(axis=1), CUBE, 20_000, target=1e-40).stop_reason_ == "target"


def test_a_population_at_rest_is_replaced():
    run = solve(lambda x: np.floor(rastrigin(x)), CUBE, 10_000)
    assert run.best_value_ == 0
    assert run.history_["restarts"][-1] >= 1


def test_tol_ends_the_run_where_it_would_restart():
    run = solve(lambda x: rastrigin(x) + 1, CUBE, 30_000, tol=1e-7)
    assert (run.stop_reason_, run.history_["restarts"][-1]) == ("tol", 0)


@pytest.mark.parametrize("pop_size", [None, 100])
def test_without_a_budget_it_is_good_early_and_goes_on_in_longer_epochs(pop_size):
    optimizer = AutoDE(CUBE, pop_size=pop_size, random_state=0)
    while optimizer.n_evals_ < 8000:
        batch = optimizer.ask_batch()
        optimizer.tell_batch(batch, ((batch.params - 1) ** 2) @ [1, 1e3, 1e6])
    history = optimizer.history_
    assert history["best_value"][history["n_evals"] <= 2000][-1] < 1e-8
    assert history["restarts"][-1] >= 2
    assert history["pop_size"].max() == 100 if pop_size else history["pop_size"].max() > 80


def test_descents_move_the_real_dimensions_of_a_mixed_space():
    def cost(p):
        valley = 1e6 * (p["a"] + p["b"] - 1) ** 2 + (p["a"] - p["b"]) ** 2
        return valley + abs(p["n"] - 3) + (p["kind"] != "x") + p.get("c", 0) ** 2

    space = {"a": Real(-2, 2), "b": Real(-2, 2), "n": Integer(0, 9), "kind": ["x", "y"]}
    space["c"] = Real(-1, 1, when={"kind": ["y"]})
    assert minimize(cost, space, max_evals=1500, random_state=0).best_value_ < 1e-9


def test_noise_does_not_keep_the_population_from_the_optimum():
    rng = np.random.default_rng(0)
    run = solve(lambda x: (x**2).sum(axis=1) + rng.normal(0, 0.1, len(x)), CUBE, 6000)
    assert (run.best_params_**2).sum() < 0.2


@pytest.mark.parametrize("constraints", [None, below_half])
def test_openings_and_restarts_do_not_depend_on_batches_pickling_or_scale(constraints):
    whole, single = (
        AutoDE([(-5, 5)], max_evals=2000, constraints=constraints, random_state=0) for _ in range(2)
    )
    rng = np.random.default_rng(0)
    while not whole.done:
        batch = whole.ask_batch(rng.choice([None, None, 5, 11]))
        trials = [single.ask() for _ in batch]
        np.testing.assert_array_equal(batch.params, [trial.params for trial in trials])
        values = np.maximum(rastrigin(batch.params), 1.1)
        whole.tell_batch(batch, values)
        for trial, value in zip(trials, values, strict=True):
            single.tell(trial, value * 2.0**-40)
        if rng.random() < 0.1:
            single = pickle.loads(pickle.dumps(single))
    assert whole.history_["restarts"][-1] >= 1


def test_lost_probes_hold_nothing_up():
    optimizer, rng = AutoDE(CUBE, max_evals=7000, random_state=0), np.random.default_rng(0)
    while not optimizer.done:
        batch = optimizer.ask_batch()
        told = rng.random(len(batch)) > 0.1
        optimizer.tell_batch(batch.ids[told], rastrigin(batch.params[told]))
    assert optimizer.best_value_ < 1e-6


@pytest.mark.parametrize("is_fit", [False, True])
def test_searches_that_end_in_the_same_corner_pay_for_it_once(is_fit):
    seen = []

    def objective(x):
        seen.append(tuple(x))
        return Result(residuals=x - 2) if is_fit else -x.sum()

    best = minimize(objective, [(0, 1)] * 2, max_evals=80, random_state=0)
    assert best.best_params_.tolist() == [1, 1]
    assert seen.count((1, 1)) == 1


@pytest.mark.filterwarnings("ignore:The errors are unknown")
@pytest.mark.parametrize("is_fit", [False, True])
def test_noise_that_was_not_declared_does_not_trap_the_searches(is_fit):
    t, box = np.linspace(0, 6, 40), [(0, 10), (0, 6), (0.2, 4), (-3, 3)]

    def misfit(x):
        return x[0] * np.exp(-(((t - x[1]) / x[2]) ** 2)) + x[3] - 3 * np.exp(-((t - 2.5) ** 2)) - 1

    def error(seed):
        def objective(x):
            residuals = misfit(x) + rng.normal(0, 0.05, len(t))
            return Result(residuals=residuals) if is_fit else residuals @ residuals

        rng = np.random.default_rng(seed)
        return np.square(
            misfit(minimize(objective, box, max_evals=250, random_state=seed).best_params_)
        )

    assert np.median([error(seed).mean() for seed in range(3)]) < 0.05**2


def test_with_many_trials_under_way_the_first_search_begins_early():
    run = minimize(
        lambda x: np.square(x - 1) @ [1, 10, 100], CUBE, max_evals=2000, max_pending=32,
        target=1e-10, random_state=0,
    )  # fmt: skip
    assert run.n_evals_ < 600
