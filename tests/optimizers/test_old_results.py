"""Results from before the problem changed must help, however many there are."""

from functools import cache

import numpy as np
import pytest

import skde
from tests.problems import Recorded

OPTIMUM = np.array([3.0, 2.0, -1.0, 0.5, -2.0, 1.0])
WIDE = [(-5, 5)] * 6
EARLIER = {
    "narrower": [(-5, 1), (-5, 1.5), *WIDE[2:]],
    "a little narrower": [(-5, 2.6), *WIDE[1:]],
    "one fixed": [(0, 0), *WIDE[1:]],
}


def bowl(x):
    return float(np.log1p(np.sum((x - OPTIMUM) ** 2) / 50) * 50)


@cache
def old_points(change, n):
    """Return the trials of a run that has closed in on the old bound."""
    objective = Recorded(bowl)
    skde.LSHADE(EARLIER[change], max_evals=n, pop_size=12, random_state=0).fit(objective)
    return objective.points


def run(objective, budget, points=(), optimizer="auto", space=WIDE, **arguments):
    search = skde.make_optimizer(space, optimizer, max_evals=budget, random_state=1, **arguments)
    for x in points:
        search.add_result(x, objective(x))
    return search.fit(objective)


@cache
def cold(budget):
    return run(bowl, budget).best_value_


@pytest.mark.parametrize("change", ["narrower", "one fixed"])
@pytest.mark.parametrize("n_old", [150, 2000])
def test_half_of_a_small_budget_does_as_well_as_a_cold_start(change, n_old):
    assert run(bowl, 20, old_points(change, n_old)).best_value_ < cold(40)


def test_a_few_old_results_help_too():
    assert run(bowl, 40, old_points("narrower", 20)).best_value_ < cold(40)


def test_the_search_leaves_a_bound_that_has_moved_only_a_little():
    space = [(-5, 3.1), *WIDE[1:]]
    assert run(bowl, 30, old_points("a little narrower", 2000), space=space).best_value_ < 0.01


@pytest.mark.parametrize("change", ["narrower", "one fixed"])
def test_every_optimizer_leaves_the_old_box(algorithm, change):
    points, budget = old_points(change, 400), 30 if algorithm is skde.ScreenedDE else 600
    found = run(bowl, budget, points, algorithm(pop_size=20))
    assert found.best_value_ < 0.3 * min(map(bowl, points))


def test_with_a_large_budget_the_best_old_result_is_polished_first():
    assert run(bowl, 3000, old_points("narrower", 2000), target=1e-9).n_evals_ < 300


def test_a_better_basin_is_found_where_the_old_best_is_far_from_any_bound():
    def basins(x):
        return min(1 + np.sum((x + 3) ** 2), np.sum((x - 3) ** 2) / 2)

    old = Recorded(basins)
    skde.JADE([(-5, 0)] * 2, max_evals=300, pop_size=10, random_state=0).fit(old)
    assert run(basins, 30, old.points, space=WIDE[:2]).best_value_ < 0.1


def test_a_new_choice_is_tried():
    def cost(p):
        return (p["x"] - 1) ** 2 + {"a": 2, "b": 1, "c": 0}[p["kind"]]

    old, space = Recorded(cost), {"x": skde.Real(-5, 5), "kind": ["a", "b", "c"]}
    skde.JADE(space | {"kind": ["a", "b"]}, max_evals=300, pop_size=10, random_state=0).fit(old)
    assert run(cost, 15, old.points, space=space).best_value_ < 0.1


def test_a_gap_that_a_cheap_constraint_keeps_empty_is_no_reason_for_a_new_population():
    old, limit = Recorded(bowl), lambda x: [x[0] - 1, x[1] - 1.5]
    points = old.points
    skde.JADE(WIDE, max_evals=1500, constraints=limit, random_state=0).fit(old)
    objective = Recorded(bowl)
    run(objective, 100, points, "jade", constraints=limit)
    assert np.median([*map(bowl, objective.points[len(points) :])]) < min(map(bowl, points)) + 0.1


def test_under_a_constraint():
    def limited(x):
        return skde.Result(bowl(x), constraints=[x.sum() - 2.5])

    least = bowl(OPTIMUM - 1 / 6)
    assert run(limited, 30, old_points("narrower", 2000)).best_value_ < least + 0.01


@pytest.mark.parametrize("budget", [20, 600])
def test_a_relaxed_cheap_constraint_is_followed(budget):
    old = Recorded(bowl)
    skde.JADE(WIDE, max_evals=2000, constraints=lambda x: x.sum(), random_state=0).fit(old)
    found = run(bowl, budget, old.points, constraints=lambda x: x.sum() - 2.5)
    assert found.best_value_ < bowl(OPTIMUM - 1 / 6) + 0.01


@pytest.mark.parametrize("budget", [300, 600])
def test_under_noise(budget):
    rng = np.random.default_rng(0)
    found = run(
        lambda x: bowl(x) + rng.normal(0, 0.3), budget, old_points("narrower", 2000), noisy=True
    )
    assert bowl(found.best_params_) < 0.15


@pytest.mark.parametrize("budget", [30, 1200])
def test_with_several_objectives(budget):
    def both(x):
        return bowl(x), bowl(x + np.eye(6)[2])

    found = run(both, budget, old_points("narrower", 2000), n_objectives=2)
    assert found.pareto_values_.sum(axis=1).min() < 0.7  # the least is 0.5, and was 4.6


@pytest.mark.parametrize("n_old", [150, 2000])
def test_a_journal_goes_on_in_a_wider_box(tmp_path, n_old):
    path = tmp_path / "run.jsonl"
    skde.LSHADE(EARLIER["narrower"], max_evals=n_old, journal=path, random_state=0).fit(bowl)
    with pytest.warns(UserWarning, match="still count"):
        found = run(bowl, n_old + 40, journal=path, allow_changes=True)
    assert found.n_evals_ == n_old + 40
    assert found.best_value_ < cold(40)


NAMED = {f"x{j}": skde.Real(-5, 5) for j in range(6)}
CUT_OFF = {"narrower": skde.Real(4, 5), "whole": skde.Integer(4, 5), "fixed": [4]}


def after_a_cut(change, budget, result=float, **arguments):
    """Return a run in a space that holds none of the old results. Its best point has x0 = 4."""

    def objective(params):
        return result(bowl(np.array([params[name] for name in NAMED])))

    x = np.array(old_points("a little narrower", 400))
    x = x[x[:, 0] < 3.5]
    search = skde.make_optimizer(
        NAMED | {"x0": CUT_OFF[change]}, max_evals=budget, random_state=0, **arguments
    )
    old = skde.JADE(NAMED, n_objectives=arguments.get("n_objectives", 1))
    for params in (dict(zip(NAMED, row, strict=True)) for row in x):
        old.add_result(params, objective(params))
    with pytest.warns(UserWarning, match="outside"):
        search.add_results(old)
    found = search.fit(objective)
    assert found.results_["param_x0"][found.results_["id"] >= 0].min() >= 4
    return found


@pytest.mark.parametrize("change", CUT_OFF)
@pytest.mark.parametrize("arguments", [{}, {"optimizer": "jade"}, {"noisy": True}], ids=str)
def test_results_outside_the_bounds_say_where_to_look(change, arguments):
    found = after_a_cut(change, 20, **arguments)
    assert found.best_params_["x0"] >= 4
    assert found.best_value_ < 3  # the least is 0.99, and a cold start is above 5


@pytest.mark.parametrize("limit", [None, 3.5])
def test_results_outside_the_bounds_inform_the_models(limit):
    def objective(params):
        x = np.array([params[name] for name in NAMED])
        return skde.Result(
            np.sum((x - OPTIMUM) ** 2), constraints=[x.sum() - limit] if limit else []
        )

    old = skde.JADE(NAMED | {"x0": skde.Real(-5, 3.9)}, max_evals=60, pop_size=60, random_state=0)
    search = skde.ScreenedDE(NAMED | {"x0": skde.Real(4, 9)}, max_evals=20, random_state=0)
    with pytest.warns(UserWarning, match="outside"):
        search.add_results(old.fit(objective))
    # Its own results are too few to fix a quadratic in six dimensions.
    assert search.fit(objective).best_value_ == pytest.approx(1.2 if limit else 1, abs=0.01)


def test_results_outside_the_bounds_with_several_objectives():
    found = after_a_cut("fixed", 16, lambda value: (value, 2 * value), n_objectives=2)
    assert found.pareto_values_.min() < 3
