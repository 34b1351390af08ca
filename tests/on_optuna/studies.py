"""Small studies that several test modules share."""

import pytest

optuna = pytest.importorskip("optuna")

from skde_optuna import DESampler  # noqa: E402


def new_study(direction="minimize", pruner=None, **arguments):
    sampler = DESampler(**{"seed": 0, **arguments})
    return optuna.create_study(direction=direction, pruner=pruner, sampler=sampler)


def run(objective, n, **arguments):
    study = new_study(**arguments)
    study.optimize(objective, n_trials=n)
    return study


def bowl(trial):
    """0 at (1, -2). Random search gets to about 0.8 in 40 trials."""
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def grid(trial):
    """60 points, with 0 at (4, 2, "b")."""
    a, b = trial.suggest_int("a", 1, 5), trial.suggest_int("b", 0, 6, step=2)
    return abs(a - 4) + abs(b - 2) + (trial.suggest_categorical("c", ["a", "b", None]) != "b")


def points(study):
    return [tuple(trial.params.items()) for trial in study.trials]
