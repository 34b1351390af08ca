"""What every way of searching for a Pareto front promises."""

import pickle

import numpy as np
import pytest

import skde
from skde.optimizers.auto.pareto_de import ParetoDE
from tests.fronts import CUBE, distance_to_front, non_dominated, two_bowls

SEARCHES = {
    "screened": (
        skde.ScreenedDE,
        50,
        0.09,
    ),  # the class, a budget, and the distance that it reaches
    "auto": (ParetoDE, 1500, 0.03),
    "gde3": (skde.GDE3, 2500, 0.05),
    "jade": (skde.JADE, 2000, 0.05),
}


@pytest.fixture(params=SEARCHES)
def search(request):
    algorithm, budget, distance = SEARCHES[request.param]

    def make(space=CUBE, brief=False, **arguments):
        sizes = {"max_evals": min(budget // 2, 120) if brief else budget}
        sizes["pop_size"] = 8 if brief or budget < 100 else 20
        return algorithm(space, **{"n_objectives": 2, "random_state": 0, **sizes, **arguments})

    make.distance = distance
    return make


def test_auto_picks_by_the_budget():
    made = [skde.make_optimizer(CUBE, n_objectives=3, max_evals=n) for n in (200, 5000, None)]
    assert [type(each) for each in made] == [skde.ScreenedDE, ParetoDE, ParetoDE]


def test_it_finds_the_front_whatever_the_directions_and_scales(search):
    scales = np.array([1e-6, -1e6])
    optimizer = search(maximize=[False, True])
    optimizer.fit(lambda x: (two_bowls(x) + 5) * scales, vectorized=True)
    values = optimizer.pareto_values_ / scales - 5
    assert distance_to_front(values) < search.distance
    assert values == pytest.approx(two_bowls(optimizer.pareto_params_))


def test_it_follows_a_reported_constraint_around_failures_and_huge_values(search):
    def objective(x):
        values = two_bowls(x)
        values[x[:, 1] > 1], values[x[:, 2] > 1.5, 0] = np.nan, 1e300
        return skde.Result(values, constraints={"least": 0.5 - x[:, 0]})

    optimizer = search().fit(objective, vectorized=True)
    assert optimizer.pareto_params_[:, 0].min() >= 0.5
    assert distance_to_front(optimizer.pareto_values_, low=0.5) < 2 * search.distance


def test_it_searches_a_mixed_conditional_space(search):
    space = {
        "kind": ["a", "b", "c"],
        "n": skde.Integer(0, 6),
        "x": skde.Real(0, 1, when={"kind": ["b"]}),
    }
    optimizer = search(space)
    optimizer.set_params(max_evals=min(optimizer.max_evals, 400))
    optimizer.fit(lambda p: (p["n"] + p.get("x", 2), 6 - p["n"] + p.get("x", 2)))
    assert len({p["n"] for p in optimizer.pareto_params_ if p.get("x", 2) < 0.3}) >= 5


@pytest.mark.parametrize("values", [(1.0, 1.0), (-np.inf, 1.0), None])
def test_it_goes_on_when_results_tell_nothing(search, values):
    optimizer = search(brief=True)
    while not optimizer.done:
        optimizer.tell(optimizer.ask(), values)
    assert len(optimizer.pareto_params_) == len(optimizer.pareto_values_) == (values is not None)


def test_late_batches_equal_single_trials_across_pickling(search):
    whole, single, waiting, told = search(brief=True), search(brief=True), [], []
    while not whole.done:
        batch = whole.ask_batch(5)
        assert np.array_equal(batch.params, [single.ask().params for _ in batch])
        waiting.append(batch)
        if len(waiting) > 1:
            batch = waiting.pop(len(told) % 2)
            told.append(two_bowls(batch.params))
            whole.tell_batch(batch, told[-1])
            for trial, values in zip(batch, told[-1], strict=True):
                single.tell(trial.id, values)
            single = pickle.loads(pickle.dumps(single))
    values = np.vstack(told)
    assert single.pareto_values_.tolist() == sorted(values[non_dominated(values)].tolist())


def test_a_resumed_run_ends_as_an_unbroken_one(search, tmp_path):
    path = tmp_path / "run.jsonl"
    search(brief=True, journal=path).fit(two_bowls, callback=lambda run: run.n_evals_ >= 17)
    resumed = search(brief=True, journal=path).fit(two_bowls)
    assert np.array_equal(resumed.pareto_params_, search(brief=True).fit(two_bowls).pareto_params_)


def test_a_long_run_spreads_along_an_equality():
    def objective(x):
        return skde.Result(
            two_bowls(x), equalities={"curve": x[:, 1] - x[:, 2] ** 2 - x[:, 0] / 100}
        )

    arguments = {"n_objectives": 2, "max_evals": 5000, "vectorized": True, "random_state": 0}
    assert distance_to_front(skde.minimize(objective, CUBE, **arguments).pareto_values_) < 0.02
