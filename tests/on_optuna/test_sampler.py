import pickle
import subprocess
import sys

import numpy as np
import pytest

import skde
from tests.on_optuna.studies import DESampler, bowl, grid, new_study, optuna, points, run


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_follows_the_direction_of_the_study(direction, sign):
    study = run(lambda trial: sign * bowl(trial), 40, direction=direction)
    assert sign * study.best_value < 0.02


@pytest.mark.parametrize("name", skde.OPTIMIZERS)
def test_every_optimizer_goes_on_past_the_hint(name):
    study = run(bowl, 45, optimizer=name, n_trials=20)
    assert len(set(points(study))) > 35
    assert study.best_value < study.trials[0].value


def test_a_long_study_without_a_hint_keeps_converging():
    assert run(bowl, 900, optimizer="lshade").best_value < 1e-8


def test_an_instance_gives_its_settings_and_seed_and_stays_unused():
    instance = skde.DifferentialEvolution(pop_size=6, random_state=3)
    first, second = (points(run(bowl, 20, optimizer=instance, seed=None)) for _ in range(2))
    assert first == second
    assert first != points(run(bowl, 20, optimizer="de", seed=3))
    assert instance.space is None


def test_a_seed_repeats_the_study_and_leaves_numpy_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert points(run(bowl, 15)) == points(run(bowl, 15)) != points(run(bowl, 15, seed=1))
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_a_pickled_study_goes_on_as_if_never_stopped():
    study = pickle.loads(pickle.dumps(run(bowl, 14)))
    study.optimize(bowl, n_trials=6)
    assert points(study) == points(run(bowl, 20))


def test_a_new_sampler_with_the_same_seed_goes_on_from_the_trials():
    study = run(bowl, 30)
    study.sampler = DESampler(seed=0)
    study.optimize(bowl, n_trials=8)
    assert not set(points(study)[:10]) & set(points(study)[30:])
    assert sum(trial.value < 0.1 for trial in study.trials[30:]) >= 2


def test_one_sampler_keeps_studies_of_the_same_name_apart():
    sampler = DESampler(seed=0)
    for direction, sign in ("minimize", 1), ("maximize", -1):
        study = optuna.create_study(study_name="same", direction=direction, sampler=sampler)
        study.optimize(lambda trial, sign=sign: sign * bowl(trial), n_trials=35)
        assert abs(study.best_value) < 0.05


def test_trials_are_told_in_any_order_or_never():
    study, rng = new_study(), np.random.default_rng(0)
    for n in 30, 10, 10, 10:
        asked = [(trial, bowl(trial)) for trial in (study.ask() for _ in range(n))]
        for i in rng.permutation(n)[n // 10 :]:
            study.tell(*asked[i])
    assert study.best_value < 0.05


def test_a_finite_space_is_used_up_before_any_repeat():
    study = run(grid, 60)
    assert len(set(points(study))) == 60
    with pytest.warns(UserWarning, match="has tried every point"):
        study.optimize(grid, n_trials=3)
    assert all(trial.value is not None for trial in study.trials)


def test_pending_trials_of_a_finite_space_differ():
    study = new_study()
    for _ in range(60):
        grid(study.ask())
    assert len(set(points(study))) == 60


def test_enqueued_and_added_trials_are_learned_from():
    study = new_study()
    for trial in run(bowl, 30, seed=1).trials[:25]:
        study.add_trial(trial)
    study.enqueue_trial({"x": 1.0, "y": -1.9})
    study.optimize(bowl, n_trials=7)
    assert study.trials[25].params == {"x": 1.0, "y": -1.9}
    assert sum(trial.value < 0.1 for trial in study.trials[26:]) >= 2


def test_a_partly_enqueued_trial_counts_where_it_ran():
    study = run(grid, 5)
    for a in 1, 2, 3:
        study.enqueue_trial({"a": a})
    study.optimize(grid, n_trials=3)
    study.optimize(grid, n_trials=60 - len(set(points(study))))
    assert [trial.params["a"] for trial in study.trials[5:8]] == [1, 2, 3]
    assert len(set(points(study))) == 60


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_an_enqueued_trial_outside_of_the_range_does_no_harm():
    study = new_study()
    study.enqueue_trial({"x": 50.0, "y": 0.0})
    study.optimize(bowl, n_trials=40)
    assert study.best_value < 0.02


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_partially_fixed_parameters_are_not_searched():
    study = new_study()
    study.sampler = optuna.samplers.PartialFixedSampler({"c": "b"}, study.sampler)
    study.optimize(grid, n_trials=20)
    assert len(set(points(study))) == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"optimizer": "cma"}, "optimizer must be .* got 'cma'"),
        ({"optimizer": skde.JADE(p=7)}, "p must be"),
        ({"optimizer": skde.JADE(patience=5)}, "optimizer.patience must be None"),
        ({"optimizer": skde.JADE(journal="run.jsonl")}, "optimizer.journal must be None"),
        ({"n_trials": 0}, "n_trials must be an integer >= 1"),
        ({"seed": "one"}, "seed must be"),
        ({"constraints_func": [1]}, "constraints_func must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        DESampler(**arguments)


def test_without_optuna_the_error_gives_the_install_command():
    code = "import sys; sys.modules['optuna'] = None; from skde_optuna import DESampler"
    stderr = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert stderr.rstrip().endswith("pip install optuna")
