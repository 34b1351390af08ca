"""What `noisy=True` promises for every optimizer."""

import math
import pickle

import numpy as np
import pytest

import skde
from skde.reporting.sources import read_run

BOX = [(-3, 3)] * 3


def bowl(x):
    return float(((x - 1) ** 2).sum())


def noisy_bowl(x, seed):
    return bowl(x) + np.random.default_rng(seed).normal()


def drive(optimizer, objective, n=math.inf, batch=None):
    while not optimizer.done and optimizer.n_evals_ < n:
        trials = optimizer.ask_batch(batch)
        optimizer.tell_batch(trials, [objective(trial.params, trial.seed) for trial in trials])
    return optimizer


def make(name, space=BOX, **arguments):
    return skde.make_optimizer(space, name, **{"noisy": True, "random_state": 0, **arguments})


@pytest.mark.parametrize(("max_evals", "stop"), [(20, 20), (110, 110), (None, 90), (5000, 90)])
def test_pure_luck_does_not_flatter_the_estimate(max_evals, stop):
    # The best of 20 draws lies 1.9 deviations below their mean.
    runs = [
        drive(
            make("de", max_evals=max_evals, pop_size=8, random_state=seed),
            lambda x, seed: np.random.default_rng(seed).normal(),
            stop,
        )
        for seed in range(30)
    ]
    values, errors = np.array([(run.best_value_, run.best_value_error_) for run in runs]).T
    assert abs(values.mean()) < 0.3
    assert np.mean(np.abs(values) <= 2 * errors) >= 0.85
    assert np.median(errors) < 1.5


@pytest.mark.parametrize("max_evals", range(1, 8))
def test_the_smallest_budgets_give_an_answer(max_evals):
    found = skde.minimize(noisy_bowl, BOX, max_evals=max_evals, noisy=True, random_state=0)
    assert found.n_evals_ == max_evals
    assert math.isfinite(found.best_value_)
    assert math.isfinite(found.best_value_error_) == (max_evals > 1)


def test_a_finite_space_spends_its_budget_on_the_closest_rivals():
    means = {"a": 0.0, "b": 0.5, "c": 5.0, "d": 6.0}
    found = drive(
        make("de", {"arm": skde.Categorical(list(means))}, max_evals=300, maximize=True),
        lambda p, seed: np.random.default_rng(seed).normal() - means[p["arm"]],
    )
    arms = found.results_["param_arm"].tolist()
    assert found.n_evals_ == 300
    assert found.best_params_ == {"arm": "a"}
    assert arms.count("c") + arms.count("d") < 15
    assert abs(found.best_value_) < 3 * found.best_value_error_ < 0.8


def test_a_clean_objective_costs_a_few_repeats_and_is_reported_exactly():
    found = drive(make("jade", max_evals=500), lambda x, seed: bowl(x))
    assert len(set(found.results_["value"])) >= 490
    assert found.best_value_ == bowl(found.best_params_) == found.results_["value"].min()
    assert found.best_value_error_ == 0


def test_coarse_values_that_tie_are_not_taken_for_clean():
    def fails(x, seed):
        return float(np.random.default_rng(seed).random() < 0.15 + bowl(x) / 30)

    for seed in range(5):
        assert drive(make("de", max_evals=150, random_state=seed), fails).best_value_error_ > 0


def test_luck_does_not_reach_the_target():
    lucky = drive(make("de", max_evals=300, target=-0.8), noisy_bowl)
    assert lucky.stop_reason_ == "max_evals"
    assert lucky.results_["value"].min() < -0.8
    real = drive(make("de", max_evals=3000, pop_size=10, target=3), noisy_bowl)
    assert real.stop_reason_ == "target"
    assert bowl(real.best_params_) < 3


@pytest.mark.parametrize("name", ["jade", "auto"])
def test_late_missing_and_failed_results(name):
    optimizer, rng, waiting = make(name, max_evals=500), np.random.default_rng(0), []
    while not optimizer.done or waiting:
        while not optimizer.done and len(waiting) < 6:
            waiting.append(optimizer.ask())
        trial, fate = waiting.pop(rng.integers(len(waiting))), rng.random()
        if fate > 0.1:
            optimizer.tell(trial, noisy_bowl(trial.params, trial.seed) if fate > 0.2 else None)
    truth = bowl(optimizer.best_params_)
    assert truth < 0.8
    assert abs(optimizer.best_value_ - truth) < 3 * optimizer.best_value_error_ < 1


@pytest.mark.parametrize("name", ["jade", "auto"])
def test_reading_and_pickling_change_nothing(name):
    quiet, watched = (make(name, max_evals=200) for _ in range(2))
    drive(quiet, noisy_bowl, batch=1)
    for n in range(7, 207, 7):
        drive(watched, noisy_bowl, n, batch=1)
        assert watched.best_params_ is not None
        assert math.isfinite(watched.best_value_)
        watched = pickle.loads(pickle.dumps(watched))
    assert np.array_equal(quiet.results_["value"], watched.results_["value"])
    assert quiet.best_value_ == watched.best_value_


@pytest.mark.parametrize("name", ["jade", "auto"])
def test_the_journal_holds_the_answer(name, tmp_path):
    path = tmp_path / "run.jsonl"
    first = make(name, max_evals=200, journal=path).fit(noisy_bowl)
    answer = first.best_value_, first.best_value_error_
    (found,) = read_run(path).best
    assert (found.values[0], found.errors[0]) == answer
    assert found.params == first.best_params_.tolist()
    # Another algorithm cannot replay the trials, and takes them in as they are.
    other = make("de", max_evals=200, journal=path)
    assert (other.best_value_, other.best_value_error_) == pytest.approx(answer)
    longer = make(name, max_evals=400, journal=path).fit(noisy_bowl)
    assert longer.n_evals_ == 400
    assert bowl(longer.best_params_) < 0.6


@pytest.mark.parametrize("name", ["jade", "auto"])
def test_a_noisy_constraint_holds_on_average(name):
    def limited(x, seed):
        noise = np.random.default_rng(seed).normal(0, 0.3, 2)
        return skde.Result(bowl(x) + noise[0], constraints=[x.sum() - 1 + noise[1]])

    found = drive(make(name, max_evals=800), limited)
    assert found.best_params_.sum() < 1.03
    assert bowl(found.best_params_) < 2.6
    assert found.best_violation_ == 0


def test_a_new_process_for_each_trial_keeps_to_the_rounds(tmp_path):
    def reopened():
        space = {"a": skde.Real(1e-3, 7, log=True), "b": skde.Real(-3, 3.3)}
        optimizer = make("auto", space, max_evals=101, journal=tmp_path / "run.jsonl")
        optimizer.__skde_start__(skip_replay=True)
        return optimizer

    while not (optimizer := reopened()).done:
        trial = optimizer.ask()
        optimizer.tell(trial, noisy_bowl(np.array(list(trial.params.values())), trial.seed))
    table = optimizer.results_
    n_last = np.isclose(table["param_a"], optimizer.best_params_["a"])[::-1].argmin()
    assert n_last >= 10
    assert optimizer.best_value_ == pytest.approx(table["value"][1 - n_last :].mean())
    assert read_run(tmp_path / "run.jsonl").best[0].values == [optimizer.best_value_]


def test_the_front_rests_on_means():
    def truth(x):
        return np.array([bowl(x), bowl(x + 1.5)])

    def objective(x, seed):
        return truth(x) + np.random.default_rng(seed).normal(size=2)

    found = drive(make("gde3", max_evals=600, n_objectives=2), objective)
    off = found.pareto_values_ - [truth(x) for x in found.pareto_params_]
    assert len(off) >= 5
    assert abs(off.mean()) < 0.35
    assert off.std() < 0.7
    assert len(read_run(found).best) == len(off)


def test_with_fidelity_the_estimate_is_of_the_highest():
    def objective(x, seed, fidelity):
        return noisy_bowl(x, seed) - (9 - fidelity)

    found = make("auto", max_evals=150, fidelity=(1, 9)).fit(objective)
    truth = bowl(found.best_params_)
    assert truth < 0.8
    assert abs(found.best_value_ - truth) < 3 * found.best_value_error_ < 1.3


def test_a_clearly_better_point_takes_over_between_two_measurements():
    regrets = []
    for seed in range(10):
        optimizer = make("de", [(-5, 5)] * 3, max_evals=5000, pop_size=8, random_state=seed)
        table = drive(optimizer, noisy_bowl, 50, batch=1).results_
        tried = np.column_stack([table[f"param_{j}"] for j in range(3)])
        regrets.append(bowl(optimizer.best_params_) - min(map(bowl, tried)))
    assert np.mean(regrets) < 1.5  # the first measurement's point is 5 worse on average


def test_a_box_of_few_floats_has_one_answer(tmp_path):
    space, path = {name: skde.Real(1e9 - 1e-4, 1e9 + 1e-4) for name in "ab"}, tmp_path / "j"

    def objective(params, seed):
        return noisy_bowl((np.array(list(params.values())) - 1e9) * 3e4, seed)

    for name, max_evals in ("jade", 60), ("de", 150):
        found = make(name, space, max_evals=max_evals, journal=path).fit(objective)
        (best,) = read_run(path).best
        assert (best.params, best.values) == (found.best_params_, [found.best_value_])
        assert found.best_value_error_ < 0.6


def test_a_laboratorys_week_is_spent_on_new_recipes():
    repeats, last_days, regrets, covered = [], [], [], []
    for seed in range(6):
        optimizer, days = make("auto", max_evals=40, random_state=seed), []
        for oven in -2, 0, 2, 1, 1:
            batch = optimizer.ask_batch(8, fixed={0: oven})
            optimizer.tell_batch(batch, [noisy_bowl(t.params, t.seed) for t in batch])
            assert (batch.params[:, 0] == oven).all()
            days.append(set(map(tuple, batch.params)))
        repeats.append(40 - len(set.union(*days)))
        last_days.append(len(days[-1]))
        regrets.append(truth := bowl(optimizer.best_params_))
        covered.append(abs(optimizer.best_value_ - truth) < 2 * optimizer.best_value_error_)
    assert np.mean(repeats) < 7
    assert min(last_days) >= 4
    assert np.mean(regrets) < 0.4
    assert sum(covered) >= 5


@pytest.mark.parametrize("deviation", [0, 0.001])
def test_a_short_run_repeats_little_where_noise_is_slight(deviation):
    def objective(x, seed):
        return bowl(x) + deviation * np.random.default_rng(seed).normal()

    found = drive(make("auto", max_evals=40), objective)
    assert len(set(found.results_["param_0"] + found.results_["param_1"])) >= 34
    assert abs(found.best_value_ - bowl(found.best_params_)) <= 3 * deviation


def test_a_short_run_keeps_to_a_noisy_limit():
    def limited(x, seed):
        noise = np.random.default_rng(seed).normal(0, 0.2, 2)
        return skde.Result(bowl(x) + noise[0], constraints=[x.sum() - 1 + noise[1]])

    for seed in range(3):
        found = drive(make("auto", max_evals=40, random_state=seed), limited, batch=8)
        assert found.best_params_.sum() < 1.1
        assert bowl(found.best_params_) < 2.6
