import numpy as np
import pytest

import skde
from tests.fronts import distance_to_front, two_bowls
from tests.on_optuna.studies import DESampler, optuna


def new_study(optimizer="auto", **arguments):
    sampler = DESampler(optimizer, seed=0, **arguments)
    return optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)


def objective(trial):
    x = np.array([trial.suggest_float(name, -2, 2) for name in "abc"])
    if trial.number == 4:
        raise optuna.TrialPruned
    return (two_bowls(x) * [1, -1]).tolist() if trial.number != 6 else [float("nan"), 0]


def test_it_follows_each_direction_and_the_constraints():
    study = new_study(constraints_func=lambda trial: [0.5 - trial.params["a"]])
    study.optimize(objective, n_trials=50)
    values = np.array([trial.values for trial in study.best_trials]) * [1, -1]
    assert distance_to_front(values, low=0.5) < 0.08


def test_an_instance_may_state_the_studys_number_of_objectives():
    study = new_study(skde.GDE3(n_objectives=2, pop_size=5))
    study.optimize(objective, n_trials=20)
    assert len(study.trials) == 20


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [("lsrtde", "cannot serve n_objectives=2"), (skde.GDE3(n_objectives=3), "here is 2")],
)
def test_an_optimizer_that_does_not_fit_is_refused_in_the_first_trial(optimizer, message):
    with pytest.raises(ValueError, match=message):
        new_study(optimizer).optimize(objective, n_trials=1)
