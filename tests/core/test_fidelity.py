import numpy as np
import pandas as pd
import pytest

import skde
from skde.core.fidelity.cheap_search import cheap_fidelity
from tests.problems import BOX, sphere, spheres


def flattering(x, fidelity):
    """Cheap results rank points well, and look better than any true one."""
    return sphere(x) - (27 - fidelity)


def search(objective, max_evals=15, **arguments):
    arguments = {"fidelity": (1, 27), "random_state": 0} | arguments
    return skde.minimize(objective, BOX, max_evals=max_evals, **arguments)


def test_the_cheap_fidelity_is_about_a_ninth_of_the_highest():
    ranges = (1, 27), (1, 2), (5, 5), (0.1, 1.0), (1, 1000)
    assert [cheap_fidelity(*ends) for ends in ranges] == [3, 1, 5, 0.1, 111]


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


@pytest.mark.parametrize("budget", [30, 90])
def test_shifted_cheap_results_do_not_hold_the_search_back(budget):
    def bowl(x, fidelity=27):
        return float(np.sum((x - 1.3 - 0.3 * (1 - fidelity / 27)) ** 2))

    arguments = {"space": [(-5, 5)] * 6, "max_evals": budget, "random_state": 0}
    staged = skde.minimize(bowl, fidelity=(1, 27), **arguments)
    assert staged.best_value_ < max(skde.minimize(bowl, **arguments).best_value_, 1e-6)
    assert np.count_nonzero(staged.results_["fidelity"] == 27) >= budget * 5 / 6


def test_a_large_budget_has_an_answer_early_and_leaves_a_cheap_search_that_has_stopped_paying():
    def objective(x, fidelity):
        return sphere(x) if fidelity == 27 else sphere(x - 3)

    optimizer = search(objective, 3000, optimizer="jade", pop_size=30)
    is_top = optimizer.results_["fidelity"] == 27
    assert is_top[30]  # straight after the first batch
    assert np.count_nonzero(~is_top) / 9 < 50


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
