"""What every optimizer promises, whatever its algorithm."""

import inspect
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from skde import Integer, Optimizer, Real, SearchExhausted
from tests.problems import BOX, MIXED, Recorded, drive, key, mixed, sphere, spheres

# Random search needs over 3,000 evaluations to get this close half of the time.
SOLVED = 0.007
PROBLEMS = pytest.mark.parametrize(
    ("space", "objective"), [(BOX, sphere), (MIXED, mixed)], ids=["box", "mixed"]
)


def test_it_is_a_scikit_learn_estimator(algorithm, brief):
    optimizer = algorithm(BOX, **brief)
    assert vars(optimizer) == optimizer.get_params(deep=False)
    assert repr(optimizer).startswith(algorithm.__name__)
    twin = clone(optimizer.fit(sphere))
    assert twin.n_evals_ == 0
    assert twin.set_params(maximize=True).get_params()["maximize"] is True
    assert algorithm(BOX, pop_size="many").pop_size == "many"


@pytest.mark.parametrize("sign", [1, -1])
def test_it_finds_the_optimum_in_either_direction(algorithm, ample, sign):
    optimizer = algorithm(BOX, maximize=sign < 0, **ample).fit(lambda x: sign * (sphere(x) + 3))
    assert 3 <= sign * optimizer.best_value_ < 3 + SOLVED
    assert optimizer.best_value_ == sign * (sphere(optimizer.best_params_) + 3)


def test_it_searches_a_mixed_conditional_space(algorithm, ample):
    objective = Recorded(mixed)
    optimizer = algorithm(MIXED, **ample | {"max_evals": ample["max_evals"] * 3 // 4}).fit(
        objective
    )
    assert optimizer.best_value_ < 1.2
    assert all(("degree" in p) == (p["kernel"] == "poly") for p in objective.points)
    assert len(set(map(key, objective.points))) == len(objective.points)


def test_it_searches_a_list_of_spaces(algorithm, brief):
    spaces = [{"kind": ["a"], "x": Real(0, 1)}, {"kind": ["b"], "n": Integer(0, 9)}]
    objective = Recorded(lambda p: p.get("x", 0) + p.get("n", 0))
    algorithm(spaces, **brief).fit(objective)
    assert {frozenset(p) for p in objective.points} == set(map(frozenset, spaces))


@pytest.mark.parametrize("bad", [math.nan, math.inf, None])
def test_failures_on_half_of_the_box_never_win(algorithm, ample, bad):
    optimizer = algorithm(BOX, **ample).fit(lambda x: bad if x[0] < 0 else sphere(x))
    assert optimizer.best_value_ < SOLVED


def test_it_recovers_from_a_first_generation_of_failures(algorithm, ample):
    calls = iter(range(10**6))
    optimizer = algorithm(BOX, **ample).fit(lambda x: math.nan if next(calls) < 20 else sphere(x))
    assert optimizer.best_value_ < SOLVED


def test_a_run_with_no_success_is_an_error(algorithm, brief):
    optimizer = algorithm(BOX, **brief)
    with pytest.raises(RuntimeError, match=f"All {brief['max_evals']} evaluations failed"):
        optimizer.fit(lambda x: math.nan)
    assert optimizer.best_params_ is None


@pytest.mark.parametrize(("max_evals", "pop_size"), [(137, 50), (3, 50), (3, None), (1, None)])
def test_the_budget_is_exact(algorithm, max_evals, pop_size):
    objective = Recorded()
    optimizer = algorithm(BOX, max_evals=max_evals, pop_size=pop_size).fit(objective)
    assert len(objective.points) == optimizer.n_evals_ == max_evals
    assert optimizer.stop_reason_ == "max_evals"
    assert len(optimizer.ask_batch(5)) == 0
    with pytest.raises(SearchExhausted, match="max_evals"):
        optimizer.ask()


def test_a_budget_of_fifty_still_evolves(algorithm):
    optimizer = algorithm([(-5, 5)] * 8, max_evals=50, random_state=0).fit(sphere)
    assert len(optimizer.population_) <= 12


@pytest.mark.parametrize("rule", [{"tol": 0.05}, {"patience": 15}], ids=["tol", "patience"])
def test_stopping_does_not_depend_on_offset_or_scale(algorithm, ample, rule):
    def stop(shift, scale):
        optimizer = algorithm(BOX, **ample | rule | {"max_evals": 2 * ample["max_evals"]})
        optimizer.fit(lambda x: (sphere(x) + shift) * scale)
        assert optimizer.stop_reason_ in rule
        return optimizer.n_evals_

    plain = stop(0, 1)
    assert stop(0, 2.0**-30) == plain
    assert stop(1000, 1) == pytest.approx(plain, rel=0.5)


def test_it_stops_at_the_target(algorithm, ample):
    optimizer = algorithm(BOX, target=0.1, **ample).fit(sphere)
    assert optimizer.stop_reason_ == "target"
    assert optimizer.best_value_ <= 0.1
    assert optimizer.n_evals_ < ample["max_evals"]


def test_it_converges_when_told_late_shuffled_or_never(algorithm, ample):
    optimizer = algorithm(BOX, **ample | {"max_evals": 3 * ample["max_evals"] // 2})
    rng, asked, lost = np.random.default_rng(0), [], 0
    while not optimizer.done:
        trials = list(optimizer.ask_batch(3 * ample.get("pop_size", 8)))
        asked += [key(trial.params) for trial in trials]
        for i in rng.permutation(len(trials)):
            if rng.random() < 0.1:
                lost += 1
            else:
                optimizer.tell(trials[i], sphere(trials[i].params))
    assert len(set(asked[:120])) == 120
    assert len(optimizer.pending_) == lost
    assert optimizer.best_value_ < SOLVED


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda o, b: o.tell(0, 1.0), "Trial 0 was already told"),
        (lambda o, b: o.tell(99, 1.0), "Trial 99 is unknown"),
        (lambda o, b: o.tell("1", 1.0), "integer id"),
        (lambda o, b: o.tell(b[0], "0.5"), "'0.5'"),
        (lambda o, b: o.tell(b[0], [1.0, 2.0]), "one real number"),
        (lambda o, b: o.tell(b[0], 1.0, "much"), "violation"),
        (lambda o, b: o.tell_batch(b, [1.0, 2.0]), "3 numbers"),
        (lambda o, b: o.tell_batch(b, [1.0, "x", 2.0]), r"values\[1\]"),
        (lambda o, b: o.tell_batch(b, [1, 2, 3], [0]), "violations"),
        (lambda o, b: o.tell_batch([1, 2, 0], [1, 2, 3]), "Trial 0 was already told"),
        (lambda o, b: o.tell_batch([1, 1], [1, 2]), "listed twice"),
        (lambda o, b: o.add_result([9.0, 0.0], 1.0), "9"),
        (lambda o, b: o.add_result([0.0, 0.0], "low"), "'low'"),
        (lambda o, b: o.enqueue([0.0]), "2"),
        (lambda o, b: o.ask_batch(-1), "n must be"),
        (lambda o, b: o.fit(sphere, on_error="ignore"), "on_error"),
    ],
)
def test_misuse_is_named_and_changes_nothing(algorithm, brief, misuse, message):
    def start():
        optimizer = algorithm(BOX, **brief)
        optimizer.tell(optimizer.ask(), 5.0)
        return optimizer, optimizer.ask_batch(3)

    (optimizer, batch), (twin, _) = start(), start()
    with pytest.raises((TypeError, ValueError), match=message):
        misuse(optimizer, batch)
    assert [trial.id for trial in optimizer.pending_] == [1, 2, 3]
    for each in (optimizer, twin):
        each.tell_batch(batch, [1.0, 2.0, 3.0])
    assert drive(optimizer, sphere, 7) == drive(twin, sphere, 7)


def test_it_goes_on_from_added_results(algorithm):
    optimizer = algorithm(BOX, max_evals=20, random_state=0)
    rng = np.random.default_rng(0)
    old = np.vstack([rng.uniform(-5, 5, (150, 2)), rng.normal(1, 0.1, (50, 2))])
    for x in old:
        optimizer.add_result(x, sphere(x))
    assert optimizer.n_evals_ == 0
    objective = Recorded()
    optimizer.fit(objective)
    assert len(objective.points) == 20
    assert optimizer.best_value_ <= spheres(old).min()
    assert np.median(spheres(np.array(objective.points))) < 1


def test_enqueued_points_come_next_exactly_as_given(algorithm, brief):
    point = {"rate": 0.003, "depth": 3, "kernel": "poly", "degree": 3, "decay": 0.1}
    optimizer, objective = algorithm(MIXED, **brief), Recorded(mixed)
    optimizer.enqueue(point)
    optimizer.fit(objective)
    assert objective.points[0] == point
    assert optimizer.best_value_ <= mixed(point)
    optimizer = algorithm(MIXED, **brief)
    drive(optimizer, mixed, 15)
    optimizer.enqueue(point)
    assert optimizer.ask().params == point


@pytest.mark.parametrize("wrap", [np.array, lambda v: np.array([v]), int, np.float32])
def test_a_value_may_be_any_single_number(algorithm, wrap):
    optimizer = algorithm(BOX, max_evals=10).fit(lambda x: wrap(7.0))
    assert type(optimizer.best_value_) is float
    assert optimizer.best_value_ == 7.0


def test_two_values_are_an_error(algorithm):
    with pytest.raises(ValueError, match="one real number"):
        algorithm(BOX, max_evals=10).fit(lambda x: x)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_objective_that_changes_its_argument_does_no_harm(algorithm, brief, vectorized):
    plain = spheres if vectorized else sphere

    def vandal(x):
        value = plain(x)
        x[...] = np.nan
        return value

    harmed = algorithm(BOX, **brief).fit(vandal, vectorized=vectorized)
    clean = algorithm(BOX, **brief).fit(plain, vectorized=vectorized)
    np.testing.assert_array_equal(harmed.population_, clean.population_)
    np.testing.assert_array_equal(harmed.best_params_, clean.best_params_)


def test_a_fixed_value_is_passed_exactly(algorithm, brief):
    box, named = Recorded(), Recorded(lambda p: p["y"])
    algorithm([(0.1, 0.1), (-5, 5)], **brief).fit(box)
    algorithm({"x": Real(0.1, 0.1), "y": Real(0, 1)}, **brief).fit(named)
    assert {p[0] for p in box.points} == {p["x"] for p in named.points} == {0.1}


def test_one_dimension_is_enough(algorithm, ample):
    assert algorithm([(-5, 5)], **ample).fit(sphere).best_value_ < 1e-4


@pytest.mark.parametrize("boundary", ["midpoint", "reflect", "clip", "resample"])
def test_no_value_leaves_the_bounds_when_the_optimum_is_on_the_edge(algorithm, brief, boundary):
    box, named = Recorded(lambda x: x[0] - x[1]), Recorded(lambda p: p["a"] - p["b"])
    algorithm([(0.1, 0.7)] * 2, boundary=boundary, **brief).fit(box)
    space = {"a": Real(1e-3, 0.3, log=True), "b": Real(1e-3, 0.3, log=True)}
    algorithm(space, boundary=boundary, **brief).fit(named)
    assert 0.1 <= np.min(box.points) <= np.max(box.points) <= 0.7
    assert all(1e-3 <= value <= 0.3 for p in named.points for value in p.values())


def test_without_a_boundary_the_box_only_seeds_the_start(algorithm, ample):
    optimizer = algorithm([(-5, 0.5)] * 2, boundary=None, **ample).fit(sphere)
    assert optimizer.best_value_ < 0.5


def test_a_finite_space_is_tried_once_and_whole(algorithm):
    space, objective = {"n": Integer(1, 4), "c": ["a", "b", "c"]}, Recorded(lambda p: p["n"])
    optimizer = algorithm(space, max_evals=50, random_state=0).fit(objective)
    assert len(objective.points) == len(set(map(key, objective.points))) == 12
    assert optimizer.stop_reason_ == "exhausted"
    with pytest.raises(SearchExhausted):
        optimizer.ask()


def test_a_constrained_finite_space_ends_without_an_error(algorithm):
    space = {"a": Integer(0, 7), "b": Integer(0, 7)}
    optimizer = algorithm(
        space, constraints=lambda p: p["a"] - p["b"], max_evals=99, random_state=0
    )
    optimizer.add_result({"a": 0, "b": 0}, 0.0)
    keys = drive(optimizer, lambda p: p["a"] + p["b"])
    assert len(keys) == len(set(keys)) == 35


@pytest.mark.parametrize("state", [int, np.random.RandomState, np.random.default_rng])
def test_a_seed_repeats_the_run_and_spares_the_global_state(algorithm, brief, state):
    def points(seed):
        objective = Recorded()
        algorithm(BOX, **brief | {"random_state": state(seed)}).fit(objective)
        return np.array(objective.points)

    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first = points(0)
    np.testing.assert_array_equal(first, points(0))
    assert not np.array_equal(first, points(1))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_a_second_fit_starts_afresh(algorithm, brief):
    optimizer = algorithm(BOX, **brief)
    first = pd.DataFrame(optimizer.fit(sphere).history_)
    pd.testing.assert_frame_equal(first, pd.DataFrame(optimizer.fit(sphere).history_))


def test_a_constraint_that_one_percent_meets_is_solved(algorithm, ample):
    def outside_disc(x):
        return math.hypot(x[0] - 3, x[1] - 1) - 0.564

    objective = Recorded()
    optimizer = algorithm(BOX, constraints=[outside_disc], **ample).fit(objective)
    assert len(objective.points) == ample["max_evals"]
    assert max(map(outside_disc, objective.points)) <= 0
    assert optimizer.best_value_ == pytest.approx((2 - 0.564) ** 2, abs=0.05)


def test_a_constraint_that_nothing_meets_is_an_error(algorithm):
    objective = Recorded()
    with pytest.raises(ValueError, match="no point that meets the constraints"):
        algorithm(BOX, constraints=lambda x: 1.0 + x[0] ** 2, max_evals=50).fit(objective)
    assert not objective.points


def test_violations_from_the_simulator_rank_below_feasible_results(algorithm, ample):
    optimizer = algorithm(BOX, **ample)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, sphere(trial.params), violation=3 - trial.params[0])
    assert optimizer.best_violation_ == 0
    assert 4 <= optimizer.best_value_ < 5


@PROBLEMS
def test_a_batch_is_the_same_as_its_trials_one_by_one(algorithm, brief, space, objective):
    whole, single = algorithm(space, **brief), algorithm(space, **brief)
    rng = np.random.default_rng(0)
    while not whole.done:
        batch = whole.ask_batch(rng.choice([None, 1, 7, 23]))
        trials = [single.ask() for _ in batch]
        assert [key(t.params) for t in batch] == [key(t.params) for t in trials]
        assert batch.ids.tolist() == [t.id for t in trials]
        whole.tell_batch(batch, [objective(params) for params in batch.params])
        for trial in trials:
            single.tell(trial, objective(trial.params))
    np.testing.assert_array_equal(whole.history_["best_value"], single.history_["best_value"])


@PROBLEMS
def test_it_pickles_at_any_moment(algorithm, brief, space, objective):
    plain, pickled = algorithm(space, **brief), algorithm(space, **brief)
    while not plain.done:
        trial, twin = plain.ask(), pickled.ask()
        if trial.id % 7 == 0:
            pickled = pickle.loads(pickle.dumps(pickled))
        assert key(trial.params) == key(twin.params)
        plain.tell(trial, objective(trial.params))
        pickled.tell(twin, objective(trial.params))
    assert pickled.best_value_ == plain.best_value_


@PROBLEMS
def test_an_interrupted_run_resumes_to_the_same_end(algorithm, brief, space, objective, tmp_path):
    whole, parts = Recorded(objective), Recorded(objective)
    expected = algorithm(space, **brief).fit(whole)
    for stop in (5, brief["max_evals"] * 2 // 3, None):
        optimizer = algorithm(space, journal=tmp_path / "run.jsonl", **brief)
        optimizer.fit(parts, callback=lambda o, stop=stop: o.n_evals_ == stop)
    assert list(map(key, parts.points)) == list(map(key, whole.points))
    assert optimizer.best_value_ == expected.best_value_


def test_its_state_is_readable_at_any_time(algorithm, brief):
    optimizer = algorithm(BOX, **brief)
    assert (optimizer.done, optimizer.stop_reason_, optimizer.best_params_) == (False, None, None)
    assert optimizer.population_.shape == (0, 2)
    assert pd.DataFrame(optimizer.history_).empty
    values = []
    drive(optimizer, lambda x: values.append(sphere(x)) or values[-1])
    history = pd.DataFrame(optimizer.history_)
    assert history["n_evals"].tolist() == list(range(1, brief["max_evals"] + 1))
    assert history["best_value"].tolist() == np.minimum.accumulate(values).tolist()
    members = list(map(sphere, optimizer.population_))
    assert members == sorted(members)
    assert members[0] == pytest.approx(optimizer.best_value_, abs=1e-12)  # a probe is no member


def test_plateaus_and_extreme_values_do_no_harm(algorithm, brief):
    for function in (lambda x: 0.0, lambda x: math.copysign(1e308, x[0]), lambda x: 1e-320 * x[0]):
        objective = Recorded(function)
        algorithm(BOX, **brief).fit(objective)
        assert np.all(np.abs(objective.points) <= 5)


@pytest.mark.parametrize(
    "argument",
    [
        {"space": None},
        {"max_evals": 0},
        {"max_evals": 2.5},
        {"pop_size": 0},
        {"pop_size": 10**9},
        {"maximize": "yes"},
        {"constraints": 3},
        {"boundary": "wrap"},
        {"init": "grid"},
        {"init": [[9.0, 9.0]]},
        {"target": math.nan},
        {"patience": 0},
        {"tol": -1},
        {"journal": 3},
        {"random_state": "seed"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named_and_can_be_corrected(algorithm, argument):
    (name,), objective = argument, Recorded()
    good = algorithm(BOX, max_evals=5).get_params()
    optimizer = algorithm(**good | argument)
    with pytest.raises((TypeError, ValueError), match=name):
        optimizer.fit(objective)
    assert not objective.points
    assert optimizer.set_params(**{name: good[name]}).fit(objective).n_evals_ == 5


def test_each_of_its_own_arguments_is_checked(algorithm):
    common = inspect.signature(Optimizer).parameters.keys()
    for name in algorithm().get_params().keys() - common:
        with pytest.raises((TypeError, ValueError), match=name):
            algorithm(BOX, max_evals=5, **{name: "nonsense"}).ask()
