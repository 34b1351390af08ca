"""How "auto" uses constraints, reported and cheap, with both of the optimizers behind it."""

import pickle

import numpy as np
import pytest

from skde import JADE, Integer, Real, Result, ScreenedDE, minimize
from skde.optimizers.auto.auto_de import AutoDE
from tests.problems import Recorded, sphere

CUBE = [(-5, 5)] * 3
OPTIMUM = 1 + (np.sqrt(2) - 1) ** 2
BOTH = pytest.mark.parametrize(("algorithm", "budget"), [(AutoDE, 300), (ScreenedDE, 50)])


def ring(x):
    """A bowl, on the unit sphere and below a plane through its middle."""
    return Result(sphere(x), constraints={"height": x[2]}, equalities=[x @ x - 1])


def four_digits(x):
    result = ring(x)
    numbers = result.value, 100 + result.constraints["height"], result.equalities[0]
    value, height, equality = (float(f"{number:.4g}") for number in numbers)
    return Result(value, constraints=[height - 100], equalities=[equality])


def parabola(x):
    return abs(x[1] - x[0] ** 2) - 1e-4


def solve(algorithm, objective, budget, space=CUBE, **arguments):
    return algorithm(space, max_evals=budget, random_state=0, **arguments).fit(objective)


@BOTH
@pytest.mark.parametrize("scale", [1.0, -1e-100, 1e90])
def test_an_optimum_on_an_equality_and_an_edge_is_found(algorithm, budget, scale):
    def scaled(x):
        return Result(scale * sphere(x), constraints=[abs(scale) * x[2]], equalities=[x @ x - 1])

    target = scale * (OPTIMUM + 1e-4)
    run = solve(algorithm, scaled, budget, maximize=scale < 0, target=target)
    assert run.stop_reason_ == "target"
    assert run.best_params_ == pytest.approx([0.5**0.5, 0.5**0.5, 0], abs=0.02)


@BOTH
def test_an_equality_in_large_units_is_met(algorithm, budget):
    def balance(x):
        return Result(sphere(x), equalities=[1e7 * (x.sum() - 1)])

    assert solve(algorithm, balance, 2 * budget, target=1.334).stop_reason_ == "target"


@BOTH
def test_a_huge_number_in_place_of_a_failure_spoils_no_model(algorithm, budget):
    def penalized(x):
        return Result(
            sphere(x) if x[0] > -1 else 1e308, constraints=[x.sum() - 1 if x[1] > -1 else 1e30]
        )

    assert solve(algorithm, penalized, budget, target=1.334).stop_reason_ == "target"


@BOTH
def test_outputs_of_four_digits_do_not_blind_it(algorithm, budget):
    run = solve(algorithm, four_digits, 2 * budget, target=OPTIMUM + 1e-3)
    assert run.stop_reason_ == "target"


@BOTH
def test_evaluations_that_fail_now_and_then_do_not_stop_it(algorithm, budget):
    rng = np.random.default_rng(0)
    flaky = lambda x: None if rng.random() < 0.15 or x[0] < -2 else ring(x)  # noqa: E731
    assert solve(algorithm, flaky, 2 * budget, target=OPTIMUM + 1e-4).stop_reason_ == "target"


@pytest.mark.parametrize(("algorithm", "budget"), [(AutoDE, 1500), (ScreenedDE, 150)])
def test_integers_choices_and_conditions_are_searched_with_the_rest(algorithm, budget):
    space = {
        "bolts": Integer(1, 200, log=True),
        "width": Real(0.1, 10, log=True),
        "shape": ["round", "ribbed", "flat"],
        "rib": Real(0, 1, when={"shape": ["ribbed"]}),
    }

    def bracket(p):
        cost = p["bolts"] + 10 * p["width"] + (p.get("rib", 2) - 0.5) ** 2
        return Result(cost, equalities=[p["bolts"] * p["width"] - 14.4])

    # At the small budget, about half of all runs settle on another shape.
    runs = (algorithm(space, max_evals=budget, target=24.001, random_state=k) for k in range(3))
    solved = next((run for run in runs if run.fit(bracket).stop_reason_ == "target"), None)
    assert solved is not None
    assert solved.best_params_["bolts"] == 12


@BOTH
def test_a_space_of_integers_alone_is_searched_without_repeats(algorithm, budget):
    def packing(p):
        return Result(
            -3 * p["a"] - 2 * p["b"] - p["c"], constraints=[sum(v * v for v in p.values()) - 1400]
        )

    objective = Recorded(packing)
    run = solve(algorithm, objective, budget, {name: Integer(0, 99) for name in "abc"})
    assert run.best_value_ <= -139  # one point in a million has -140
    assert len({tuple(p.values()) for p in objective.points}) == budget


@pytest.mark.parametrize("told", [lambda excess: excess, lambda excess: max(excess, 0.0)])
def test_screening_goes_to_the_edge_of_a_told_violation(told):
    optimizer = ScreenedDE(CUBE, max_evals=100, target=1.34, random_state=0)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, sphere(trial.params), told(trial.params.sum() - 1))
    assert 4 / 3 <= optimizer.best_value_ <= 1.34


@pytest.mark.parametrize(("algorithm", "budget"), [(AutoDE, 300), (ScreenedDE, 50), (JADE, 600)])
def test_a_thin_cheap_constraint_is_followed_and_never_broken(algorithm, budget):
    objective, constraint = Recorded(lambda x: x[0] ** 2 + (x[1] - 1) ** 2), Recorded(parabola)
    run = solve(algorithm, objective, budget, [(-1, 1)] * 2, constraints=constraint, target=0.7501)
    assert run.stop_reason_ == "target"
    assert max(map(parabola, objective.points)) <= 0
    assert len(constraint.points) < 20_000


@BOTH
def test_cheap_and_reported_constraints_meet_in_a_corner(algorithm, budget):
    objective = Recorded(lambda x: Result(sphere(x), equalities=[x @ x - 1]))
    run = solve(algorithm, objective, budget, constraints=lambda x: x[2], target=OPTIMUM + 1e-4)
    assert run.stop_reason_ == "target"
    assert max(x[2] for x in objective.points) <= 0


@BOTH
def test_late_and_lost_results_hold_nothing_up(algorithm, budget):
    optimizer = algorithm(CUBE, max_evals=8 * budget, target=OPTIMUM + 1e-3, random_state=0)
    rng, out = np.random.default_rng(0), []
    while not optimizer.done:
        out.append(optimizer.ask())
        if len(out) > 4:
            trial = out.pop(rng.integers(len(out)))
            if rng.random() > 0.1:
                optimizer.tell(trial, ring(trial.params))
    assert optimizer.stop_reason_ == "target"


@BOTH
def test_a_batch_equals_its_trials_one_by_one_through_pickling(algorithm, budget):
    whole, single = (algorithm(CUBE, max_evals=budget, random_state=0) for _ in range(2))
    rng = np.random.default_rng(0)
    while not whole.done:
        batch = whole.ask_batch(rng.choice([None, 3, 7]))
        trials = [single.ask() for _ in batch]
        np.testing.assert_array_equal(batch.params, [trial.params for trial in trials])
        results = [None if x[0] < -3 else ring(x) for x in batch.params]
        whole.tell_batch(batch, results)
        for trial, result in zip(trials, results, strict=True):
            single.tell(trial, result)
        if rng.random() < 0.2:
            single = pickle.loads(pickle.dumps(single))


@pytest.mark.parametrize(("budget", "stop"), [(600, 45), (30, 20)])
def test_a_journal_resumes_in_the_middle_of_a_search(tmp_path, budget, stop):
    whole, parted = Recorded(ring), Recorded(ring)
    arguments = {"max_evals": budget, "random_state": 0, "target": OPTIMUM + 1e-6}
    minimize(whole, CUBE, **arguments)
    arguments["journal"] = tmp_path / "ring.jsonl"
    minimize(parted, CUBE, callback=lambda run: run.n_evals_ >= stop, **arguments)
    assert len(parted.points) < len(whole.points)
    minimize(parted, CUBE, **arguments)
    np.testing.assert_array_equal(parted.points, whole.points)


@BOTH
def test_results_from_before_the_constraints_were_reported_do_no_harm(algorithm, budget):
    optimizer = algorithm(CUBE, max_evals=budget, random_state=0)
    for x in np.random.default_rng(0).uniform(-5, -2, (12, 3)):
        optimizer.add_result(x, sphere(x))
    optimizer.set_params(target=OPTIMUM + 1e-3)
    assert optimizer.fit(ring).stop_reason_ == "target"


def test_no_differences_are_taken_of_noisy_values():
    def n_close(**arguments):
        objective = Recorded(ring)
        solve(AutoDE, objective, 60, **arguments)
        gaps = np.abs(np.diff(objective.points, axis=0)).max(axis=1)
        return np.count_nonzero((gaps > 0) & (gaps < 1e-5))

    assert n_close(noisy=True) == 0 < n_close()


def test_a_boundary_that_the_user_chose_is_kept():
    def trials(**arguments):
        objective = Recorded(ring)
        solve(AutoDE, objective, 1500, **arguments)
        return np.array(objective.points)

    default = trials()
    np.testing.assert_array_equal(default, trials(boundary="midpoint"))
    assert not np.array_equal(default, trials(boundary="resample"))


def test_screening_steps_to_the_edge_even_if_each_trial_is_asked_by_a_new_process():
    tried = []
    for seed in range(40):
        optimizer = ScreenedDE(CUBE, max_evals=40, random_state=seed)
        for x in tried:
            optimizer.tell(optimizer.__skde_session__().adopt(x), ring(x))
        tried.append(optimizer.ask().params)
    assert optimizer.best_violation_ == 0
    assert optimizer.best_value_ < OPTIMUM + 1e-3
