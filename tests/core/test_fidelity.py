import numpy as np
import pandas as pd
import pytest

import skde
from skde.core.fidelity.rungs import fidelities
from tests.problems import BOX, sphere, spheres


def flattering(x, fidelity):
    """Cheap results rank points well, and look better than any true one."""
    return sphere(x) - (27 - fidelity)


def search(objective, max_evals=15, **arguments):
    arguments = {"fidelity": (1, 27), "random_state": 0} | arguments
    return skde.minimize(objective, BOX, max_evals=max_evals, **arguments)


def test_the_rungs_are_about_a_factor_of_nine_apart():
    assert fidelities(1, 27) == [1, 3, 27]
    assert fidelities(1, 2) == [1, 2]
    assert fidelities(5, 5) == [5]
    assert fidelities(0.1, 1.0) == [0.1, 1.0]
    assert fidelities(1, 1000) == [1, 12, 111, 1000]


@pytest.mark.parametrize("name", ["auto", "de", "lshade", "sade-mmts", "asr"])
@pytest.mark.parametrize("max_evals", [1, 2, 20])
def test_the_budget_is_spent_by_cost_and_only_the_top_can_be_best(name, max_evals):
    optimizer = search(flattering, max_evals, optimizer=name)
    table = pd.DataFrame(optimizer.results_)
    assert max_evals - 1 < table["fidelity"].sum() / 27 <= max_evals + 1e-9
    assert optimizer.best_value_ == table.query("fidelity == 27")["value"].min()
    assert optimizer.best_value_ == sphere(optimizer.best_params_)
    assert (optimizer.stop_reason_, len(table) > 1.5 * max_evals) == ("max_evals", max_evals > 1)


def test_integer_ends_give_integers_and_a_vectorized_call_has_one_fidelity():
    seen = set()

    def objective(x, fidelity):
        seen.add(type(fidelity))
        return spheres(x)

    search(objective, vectorized=True, optimizer="de")
    assert seen == {int}
    search(objective, vectorized=True, optimizer="de", fidelity=(1, 27.0))
    assert seen == {int, float}


def test_a_small_budget_goes_mostly_to_rungs_that_are_faithful():
    optimizer = search(flattering, 20)
    table = pd.DataFrame(optimizer.results_)
    assert 9 <= (table["fidelity"] == 27).sum() <= 13
    # No point that had to wait is left better than the answer.
    assert optimizer.best_value_ <= 1.5 * (table.query("fidelity == 3")["value"].min() + 24)


def test_good_cheap_rungs_buy_a_better_answer():
    def median(objective, **arguments):
        runs = [
            search(objective, 60, optimizer="de", random_state=k, **arguments) for k in range(5)
        ]
        return np.median([run.best_value_ for run in runs])

    assert median(flattering) < 0.3 * median(sphere, fidelity=None)


@pytest.mark.parametrize(
    "cheap", [lambda x: -sphere(x), lambda x: None], ids=["reversed", "failing"]
)
def test_useless_rungs_are_given_up(cheap):
    optimizer = search(lambda x, fidelity: sphere(x) if fidelity == 27 else cheap(x), 30)
    assert np.count_nonzero(optimizer.results_["fidelity"] == 27) >= 20
    assert optimizer.best_value_ < 0.2


def test_a_finite_space_ends_with_every_point_at_the_top():
    space = {"n": range(6)}
    optimizer = skde.minimize(lambda p, fidelity: p["n"], space, fidelity=(1, 9), max_evals=50)
    table = pd.DataFrame(optimizer.results_)
    assert sorted(table.query("fidelity == 9")["param_n"]) == [*range(6)]
    assert not table.duplicated(["param_n", "fidelity"]).any()
    assert optimizer.stop_reason_ == "exhausted"


@pytest.mark.parametrize("seed", [0, 1], ids=["replayed", "diverged"])
def test_an_interrupted_run_repeats_no_evaluation(tmp_path, seed):
    calls, path = [], tmp_path / "run.jsonl"

    def objective(x, fidelity):
        calls.append((*x, fidelity))
        return flattering(x, fidelity)

    search(objective, journal=path, callback=lambda optimizer: optimizer.n_evals_ == 17)
    resumed = search(objective, journal=path, random_state=seed)
    assert len(set(calls)) == len(calls) == resumed.n_evals_
    assert 14 < sum(call[-1] for call in calls) / 27 <= 15 + 1e-9
    assert seed or resumed.best_value_ == search(flattering).best_value_
    with pytest.raises(skde.JournalError, match="differs: fidelity"):
        search(objective, journal=path, fidelity=(1, 81))


@pytest.mark.parametrize("fidelity", [(0, 1), (3, 1), 5, (1, 2, 3), ("a", "b")], ids=repr)
def test_a_bad_range_is_refused(fidelity):
    with pytest.raises((TypeError, ValueError), match="fidelity"):
        search(flattering, fidelity=fidelity)


def test_an_objective_without_the_keyword_is_refused_before_any_call():
    with pytest.raises(TypeError, match="must take the keyword 'fidelity'"):
        search(lambda x: pytest.fail("called"))


def test_an_objective_gets_a_seed_only_in_a_noisy_run():
    seeds = []
    objective = lambda x, seed="own": seeds.append(seed) or 0.0  # noqa: E731
    skde.minimize(objective, BOX, max_evals=1)
    optimizer = skde.minimize(objective, BOX, max_evals=20, noisy=True, optimizer="de")
    assert seeds == ["own", *optimizer.results_["seed"]]
    assert len(set(seeds)) == 21
