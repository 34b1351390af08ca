"""Failed, pruned and infeasible trials."""

import math

import numpy as np
import pytest

from tests.on_optuna.studies import bowl, optuna, run

PRUNED = optuna.trial.TrialState.PRUNED


@pytest.mark.filterwarnings("ignore:The value nan")
@pytest.mark.parametrize("failure", [math.nan, math.inf, "prune"])
def test_failures_on_half_of_the_space_are_left_behind(failure):
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < 0 and failure == "prune":
            raise optuna.TrialPruned
        return failure if trial.params["x"] < 0 else value

    study = run(objective, 50)
    assert study.best_value < 0.1
    assert np.mean([trial.params["x"] < 0 for trial in study.trials[20:]]) < 0.3


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("drift", [-30, 30])
@pytest.mark.parametrize("pruner", ["MedianPruner", "HyperbandPruner"])
def test_pruned_trials_guide_the_search_whichever_way_curves_run(direction, sign, drift, pruner):
    def objective(trial):
        final = bowl(trial)
        for step in range(10):
            trial.report(sign * (final + drift * (9 - step)), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return sign * final

    study = run(objective, 40, direction=direction, pruner=getattr(optuna.pruners, pruner)())
    assert study.get_trials(states=[PRUNED])
    assert sign * study.best_value < 0.05


def curve(values, state=None):
    value = None if state else values[-1]
    return optuna.trial.create_trial(
        state=state or optuna.trial.TrialState.COMPLETE,
        value=value,
        intermediate_values=dict(enumerate(values)),
    )


@pytest.mark.parametrize(
    ("reports", "estimate"),
    [
        ([20.0], 12.0),  # the others gained 8 from here
        ([20.0, 9.0], 8.0),
        ([0.0], 3.0),  # ahead of all, yet pruned: no better than their median
        ([20.0, 9.0, 8.0, 7.0], 7.0),  # a step that no other reached
        ([math.nan], math.nan),
        ([], math.nan),
    ],
)
def test_a_pruned_trial_is_carried_forward_along_the_complete_ones(reports, estimate):
    from skde_optuna.outcomes import Outcomes

    outcomes = Outcomes(1.0)
    for final in 2.0, 3.0, 4.0:
        outcomes.see(curve([final + 8, final + 1, final]))
    assert outcomes.of(curve(reports, PRUNED)) == pytest.approx((estimate, 0), nan_ok=True)


def best_feasible(study):
    return min(trial.value for trial in study.trials if trial.params["x"] >= 3)


def test_constraints_func_moves_the_search_to_the_feasible_side():
    study = run(bowl, 60, constraints_func=lambda trial: [3 - trial.params["x"], -1])
    assert best_feasible(study) < 5.5
    assert study.best_params["x"] >= 3  # Optuna finds them where it looks


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_set_constraint_does_the_same():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("x", 3 - trial.params["x"])
        return value

    by_function = run(bowl, 25, constraints_func=lambda trial: [3 - trial.params["x"]])
    assert run(objective, 25).trials[-1].params == by_function.trials[-1].params
    assert by_function.trials[-1].params != run(bowl, 25).trials[-1].params


@pytest.mark.parametrize("result", [[True], [math.nan], None, ["far"]])
def test_constraints_must_be_numbers(result):
    with pytest.raises((TypeError, ValueError), match="Each value from constraints_func"):
        run(bowl, 1, constraints_func=lambda trial: result)
