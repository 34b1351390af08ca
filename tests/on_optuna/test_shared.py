"""Several samplers on one study."""

import multiprocessing
import os

import pytest

from tests.on_optuna.studies import DESampler, bowl, grid, new_study, optuna, points


def join(storage, **arguments):
    return optuna.load_study(study_name="s", storage=storage, sampler=DESampler(**arguments))


def work(url, barrier):
    def objective(trial):
        trial.set_user_attr("process", os.getpid())
        barrier.wait(120)  # both ask at the same moment, from the same results
        return grid(trial)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    join(url, seed=0).optimize(objective, n_trials=20)


def test_processes_on_one_database_never_take_the_same_point(tmp_path):
    url = f"sqlite:///{tmp_path / 'study.db'}"
    study = optuna.create_study(study_name="s", storage=url, sampler=DESampler(seed=0))
    study.optimize(grid, n_trials=1)
    context = multiprocessing.get_context("spawn")
    barrier = context.Barrier(2)
    workers = [context.Process(target=work, args=(url, barrier)) for _ in range(2)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0, 0]
    assert len({trial.user_attrs["process"] for trial in study.trials[1:]}) == 2
    assert len(set(points(study))) == 41
    assert study.best_value == 0


def test_a_point_that_is_claimed_but_not_yet_stored_is_avoided():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(study_name="s", storage=storage)
    join(storage, seed=0).optimize(grid, n_trials=56)
    trials = [join(storage, seed=0).ask() for _ in range(4)]
    proposals = {tuple(trial.relative_params.items()) for trial in trials}
    assert len(proposals) == 4


@pytest.mark.parametrize(
    ("optimizer", "n_samplers", "rounds", "reached"), [("auto", 8, 7, 0.02), ("jade", 4, 80, 3e-3)]
)
def test_each_sampler_learns_from_the_trials_of_all(optimizer, n_samplers, rounds, reached):
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(study_name="s", storage=storage)
    arguments = {"optimizer": optimizer, "n_trials": n_samplers * rounds, "seed": 0}
    studies = [join(storage, **arguments) for _ in range(n_samplers)]
    for _ in range(rounds):
        trials = [study.ask() for study in studies]
        for study, trial, value in zip(studies, trials, list(map(bowl, trials)), strict=True):
            study.tell(trial, value)
    assert len(set(points(studies[0])[: 3 * n_samplers])) == 3 * n_samplers
    assert studies[0].best_value < reached


def test_threads_share_one_sampler():
    study = new_study()
    study.optimize(grid, n_trials=1)
    study.optimize(grid, n_trials=49, n_jobs=4)
    assert len(set(points(study))) == 50


def six_points(trial):
    return trial.suggest_int("a", 0, 2) + trial.suggest_int("b", 0, 1)


@pytest.mark.filterwarnings("error:DESampler")
@pytest.mark.parametrize("optimizer", ["auto", "de"])
@pytest.mark.parametrize(
    "before_the_kill",
    [six_points, lambda trial: trial.suggest_int("a", 0, 2), lambda trial: trial.relative_params],
)
def test_the_point_of_a_killed_trial_is_tried_before_any_repeat(before_the_kill, optimizer):
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(study_name="s", storage=storage)
    for seed in range(2):
        join(storage, seed=seed, optimizer=optimizer).optimize(six_points, n_trials=1)
        before_the_kill(join(storage, seed=seed, optimizer=optimizer).ask())
    study = join(storage, seed=0, optimizer=optimizer)
    study.optimize(six_points, n_trials=4)
    assert len({repr(trial.params) for trial in study.trials if trial.value is not None}) == 6


def test_a_point_that_failed_is_the_first_repeat():
    study = new_study()
    trial = study.ask()
    six_points(trial)
    study.tell(trial, state=optuna.trial.TrialState.FAIL)
    with pytest.warns(UserWarning, match="has tried every point"):
        study.optimize(six_points, n_trials=6)
    assert study.trials[-1].params == trial.params
