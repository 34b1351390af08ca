"""Spaces that are defined by the run: conditions, ranges that depend on the trial, and edits."""

import math

import numpy as np
import pytest

from tests.on_optuna.studies import bowl, new_study, optuna, points, run


def inferred(study):
    space = study.sampler._tracker.space
    return space.layout(space.static()).space.describe()["dimensions"]


def kernels(trial):
    kernel = trial.suggest_categorical("kernel", ["linear", "rbf", "poly"])
    loss = math.log10(trial.suggest_float("C", 1e-3, 1e3, log=True)) ** 2 / 9
    if kernel == "poly":
        return loss + 0.5 + 0.1 * trial.suggest_int("degree", 2, 5)
    if kernel == "rbf":
        return loss + (trial.suggest_float("gamma", 0, 1) - 0.7) ** 2
    return loss + 0.6


def test_a_conditional_parameter_is_optimized_like_any_other():
    study = run(kernels, 50)
    assert study.best_value < 1e-3
    assert inferred(study)["gamma"]["when"] == {"kernel": [1]}
    assert inferred(study)["degree"]["when"] == {"kernel": [2]}
    assert "when" not in inferred(study)["C"]


def layers(trial):
    """3 + 9 + 27 points."""
    n = trial.suggest_int("layers", 1, 3)
    return sum(trial.suggest_categorical(f"units{i}", [16, 32, 64]) for i in range(n)) % 7


def nested(trial):
    """2 + (1 + 4) * 2 points."""
    loss = trial.suggest_categorical("scale", [False, True])
    is_tree = trial.suggest_categorical("model", ["linear", "tree"]) == "tree"
    if is_tree and trial.suggest_categorical("limit", [False, True]):
        loss += trial.suggest_int("depth", 1, 4)
    return loss


def both(trial):
    """3 + 5 points."""
    a, b = (trial.suggest_categorical(name, [0, 1, 1]) for name in "ab")
    return trial.suggest_int("c", 1, 5) if a and b else 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("objective", "size"), [(layers, 39), (nested, 12), (both, 8)])
def test_no_two_trials_differ_only_in_what_they_did_not_use(objective, size, seed):
    assert len(set(points(run(objective, size, seed=seed)))) == size


def test_a_condition_on_a_float_still_lets_the_parameter_be_optimized():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.8) ** 2 + ((trial.suggest_float("y", -5, 5) - 3) ** 2 if x > 0.5 else 5)

    assert run(objective, 60).best_value < 0.01


def test_a_range_that_depends_on_another_parameter_is_optimized():
    def objective(trial):
        high = trial.suggest_float("high", 1, 100)
        low = trial.suggest_float("low", 0, high)
        return ((high - 40) ** 2 + (low - 30) ** 2) / 100

    study = run(objective, 50)
    assert all(trial.params["low"] <= trial.params["high"] for trial in study.trials)
    assert study.best_value < 0.02


def test_one_name_may_have_a_range_for_each_branch():
    def objective(trial):
        adam = trial.suggest_categorical("method", ["sgd", "adam"]) == "adam"
        rate = trial.suggest_float("rate", *((1e-6, 1e-3) if adam else (1e-2, 1)), log=True)
        return math.log10(rate / 1e-4) ** 2 if adam else 1 + rate

    assert run(objective, 40).best_value < 1e-3


def test_every_value_of_a_moving_integer_range_is_reached():
    def objective(trial):
        return trial.suggest_int("b", 0, trial.suggest_int("a", 0, 3))

    with pytest.warns(UserWarning, match="has tried every point"):
        assert len(set(points(run(objective, 30)))) == 10


@pytest.mark.parametrize(("low", "high", "best"), [(0, 2, 1), (-50, 50, 1), (10, 20, 10)])
def test_an_edited_range_is_searched_from_then_on(low, high, best):
    study = run(bowl, 20)

    def edited(trial):
        x, y = trial.suggest_float("x", low, high), trial.suggest_float("y", -5, 5)
        return (x - 1) ** 2 + (y + 2) ** 2

    study.optimize(edited, n_trials=35)
    later = study.trials[20:]
    assert all(low <= trial.params["x"] <= high for trial in later)
    assert min(trial.value for trial in later) < (best - 1) ** 2 + 0.5
    assert (inferred(study)["x"]["low"], inferred(study)["x"]["high"]) == (low, high)


def test_a_parameter_added_later_joins_the_search():
    study = run(lambda trial: bowl(trial) + 9, 20)
    study.optimize(lambda t: bowl(t) + (t.suggest_float("z", -5, 5) - 3) ** 2, n_trials=35)
    assert study.best_value < 0.1


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_every_kind_of_value_comes_back_with_its_type():
    choices = [None, True, 2, 2.5, "a", math.nan, [1, 2]]

    def objective(trial):
        assert any(trial.suggest_categorical("any", choices) is choice for choice in choices)
        assert type(trial.suggest_categorical("number", [64, 0.5, 16])) in (int, float)
        assert 0 <= trial.suggest_int("seed", 0, 2**62) <= 2**62
        assert trial.suggest_int("one", 3, 3) == 3
        assert trial.suggest_float("tenth", 0, 1, step=0.1) in [k / 10 for k in range(11)]
        return trial.suggest_int("log", 1, 10**6, log=True)

    study = run(objective, 30)
    assert inferred(study)["number"] == {"kind": "ordinal", "choices": [1, 2, 0]}
    assert len({repr(trial.params["any"]) for trial in study.trials}) == len(choices)


def test_a_very_fine_grid_is_optimized():
    study = run(lambda trial: (trial.suggest_float("x", 0, 1, step=1e-11) - 0.3) ** 2, 30)
    assert study.best_value < 1e-6


def test_a_trial_that_fails_between_two_suggestions_makes_no_condition():
    def objective(trial):
        if trial.suggest_categorical("device", ["broken", "fine"]) == "broken":
            raise OSError
        return bowl(trial)

    study = new_study()
    study.optimize(objective, n_trials=50, catch=OSError)
    assert "when" not in inferred(study)["x"]
    assert np.mean([t.state == optuna.trial.TrialState.FAIL for t in study.trials[20:]]) < 0.3
    assert study.best_value < 0.1
