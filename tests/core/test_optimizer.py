import gc
import math
import pickle
import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skde
from skde import JADE, DifferentialEvolution, Integer, SearchExhausted
from tests.problems import BOX, MIXED, Recorded, drive, key, sphere, spheres

VALUES = st.one_of(st.floats(-10, 10), st.sampled_from([None, math.nan, math.inf, 0.0]))
STEPS = st.tuples(
    st.sampled_from(["ask", "ask", "batch", "tell", "tell", "tell_all", "add", "enqueue"]),
    st.integers(0, 1000),
    VALUES,
)


@settings(max_examples=150)
@given(
    name=st.sampled_from(sorted(skde.OPTIMIZERS)),
    space=st.sampled_from([BOX, MIXED]),
    budget=st.integers(1, 40),
    steps=st.lists(STEPS, min_size=20, max_size=60),
)
def test_any_interleaving_keeps_the_budget_and_the_best(name, space, budget, steps):
    optimizer = skde.OPTIMIZERS[name](space, max_evals=budget, random_state=0)
    outsider = DifferentialEvolution(space, random_state=1)
    pending, results, n_asked, n_told = [], [], 0, 0
    for step, number, value in steps:
        if step == "ask" and n_asked == budget:
            with pytest.raises(SearchExhausted):
                optimizer.ask()
        elif step in ("ask", "batch"):
            wanted = 1 if step == "ask" else number % 12
            trials = [optimizer.ask()] if step == "ask" else list(optimizer.ask_batch(wanted))
            assert [t.id for t in trials] == list(range(n_asked, min(n_asked + wanted, budget)))
            pending, n_asked = pending + trials, n_asked + len(trials)
        elif step == "tell" and pending:
            trial = pending.pop(number % len(pending))
            optimizer.tell(trial, value)
            results, n_told = [*results, (value, trial.params)], n_told + 1
        elif step == "tell_all":
            values = np.random.default_rng(number).normal(size=len(pending))
            optimizer.tell_batch(pending, values)
            results += zip(values, [trial.params for trial in pending], strict=True)
            pending, n_told = [], n_told + len(pending)
        elif step == "add":
            results.append((value, outsider.ask().params))
            optimizer.add_result(results[-1][1], value)
        elif step == "enqueue":
            optimizer.enqueue(outsider.ask().params)
        assert (optimizer.n_evals_, optimizer.done) == (n_told, n_asked == budget)
        assert [t.id for t in optimizer.pending_] == [t.id for t in pending]
        if good := [result for result in results if result[0] is not None and result[0] < 99]:
            value, params = min(good, key=lambda result: result[0])
            assert (optimizer.best_value_, key(optimizer.best_params_)) == (value, key(params))
        else:
            assert optimizer.best_params_ is None


def test_a_result_meets_its_own_target_on_arrival():
    x = np.array([[0.0, 0], [1, 1], [2, 2], [3, 3]])
    de = DifferentialEvolution(BOX, init=x)
    de.tell_batch(de.ask_batch(), [1, 2, 3, 4])
    batch = de.ask_batch()
    de.tell(batch[2], 0.5)
    de.tell(batch[0], 1.5)
    np.testing.assert_array_equal(de.population_, [batch.params[2], x[0], x[1], x[3]])


def test_adaptation_runs_after_every_population_of_results():
    jade = JADE(BOX, pop_size=10, max_evals=60, random_state=0)
    jade.tell_batch(jade.ask_batch(), np.full(10, 100.0))
    for i, trial in enumerate(reversed(list(jade.ask_batch(50)))):
        jade.tell(trial, -i)
    assert (np.flatnonzero(np.diff(jade.history_["mean_F"])) + 1).tolist() == [20, 30, 40, 50]


def test_a_slice_of_a_batch_can_be_told():
    jade = JADE(BOX, pop_size=10)
    batch = jade.ask_batch()
    jade.tell_batch(batch[::2], spheres(batch.params[::2]))
    assert [trial.id for trial in jade.pending_] == [1, 3, 5, 7, 9]


def test_history_stays_small_on_a_long_run():
    de = DifferentialEvolution(BOX, pop_size=1000, max_evals=2_000_001)
    history = de.fit(lambda x: x[:, 0], vectorized=True).history_
    assert len(history["n_evals"]) < 3000
    assert (history["n_evals"][-1], history["best_value"][-1]) == (2_000_001, de.best_value_)
    assert len(pickle.dumps(de)) < 12_000_000  # the table of the newest 100,000 trials


def test_both_ends_of_an_integer_are_as_likely_as_the_middle_at_the_start():
    de = DifferentialEvolution({"n": Integer(1, 3), "x": skde.Real(0, 1)}, pop_size=3000)
    values = [params["n"] for params in de.set_params(random_state=0).ask_batch().params]
    assert {type(value) for value in values} == {int}
    np.testing.assert_allclose(np.bincount(values)[1:], 1000, rtol=0.08)


def test_too_few_starting_points_are_made_up_with_random_ones():
    params = JADE(BOX, pop_size=10, init=[[1, 2], [3, 4]]).ask_batch().params
    assert params.shape == (10, 2)
    assert params[:2].tolist() == [[1, 2], [3, 4]]


def test_a_larger_budget_lets_a_run_go_on():
    jade = JADE(BOX, max_evals=30, random_state=0).fit(sphere)
    with pytest.raises(ValueError, match="max_evals"):
        jade.set_params(max_evals=-1)
    assert len(drive(jade.set_params(max_evals=50), sphere)) == 20
    assert jade.set_params(p=0.2).n_evals_ == 0


def test_a_tiny_feasible_region_is_found():
    def outside_ball(x):
        return np.linalg.norm(x - 3) - 0.5

    objective = Recorded()
    JADE([(-5, 5)] * 10, constraints=outside_ball, max_evals=600, random_state=0).fit(objective)
    assert len(objective.points) == 600
    assert max(map(outside_ball, objective.points)) <= 0


def test_a_constraint_that_answers_true_or_false_is_refused():
    with pytest.raises(TypeError, match="not True or False"):
        JADE(BOX, constraints=lambda x: x[0] < x[1]).ask()


def test_a_constraint_that_raises_costs_no_budget():
    broken = []

    def constraint(x):
        return 1 / (not broken) - 1.0

    jade = JADE(BOX, constraints=constraint, pop_size=5, max_evals=8)
    jade.ask()
    broken.append(True)
    with pytest.raises(ZeroDivisionError):
        jade.ask_batch(7)
    broken.clear()
    assert jade.ask_batch(99).ids.tolist() == list(range(1, 8))


def test_infeasible_points_of_the_user_are_never_handed_out_or_best():
    jade = JADE(BOX, constraints=lambda x: x[0])
    with pytest.raises(ValueError, match="violation is 1"):
        jade.enqueue([1, 0])
    jade.add_result([1, 0], -100)
    jade.add_result([-1, 0], 5)
    assert jade.best_value_ == 5


def test_an_enqueued_point_of_a_finite_space_is_still_tried_once():
    jade = JADE({"n": range(6)}, random_state=0)
    first = jade.ask()
    other = (first.params["n"] + 1) % 6
    jade.enqueue({"n": other})
    for n in (first.params["n"], other):
        with pytest.warns(UserWarning, match="tried or enqueued before"):
            jade.enqueue({"n": n})
    assert sorted([key(first.params), *drive(jade, lambda p: 0)]) == [(("n", n),) for n in range(6)]


def test_a_huge_finite_space_is_never_walked():
    de = DifferentialEvolution({"n": range(10**12)}, max_evals=200, random_state=0)
    assert de.fit(lambda p: abs(p["n"] - 10**9)).best_value_ < 10**10


def test_an_infeasible_or_repeated_starting_point_gets_a_message():
    init = [[1, 1], [-1, -1], [-2, 0], [0, -3], [-4, 1]]
    with pytest.warns(UserWarning, match=r"init at \[0\] do not meet the constraints"):
        JADE(BOX, init=init, constraints=lambda x: x.sum()).ask()
    with pytest.warns(UserWarning, match=r"init at \[2\] repeat"):
        JADE({"n": range(9)}, init=[{"n": n} for n in (1, 2, 1, 4)]).ask()


def test_a_batch_too_large_for_memory_is_refused_unless_the_budget_cuts_it():
    with pytest.raises(ValueError, match="n must be at most"):
        JADE(BOX).ask_batch(10**10)
    assert len(JADE(BOX, max_evals=50).ask_batch(10**10)) == 50
    assert len(JADE({"n": range(9)}).ask_batch(10**10)) == 9


def test_the_default_copes_with_very_many_dimensions():
    tracemalloc.start()
    try:
        assert skde.minimize(lambda x: x @ x, [(-1, 1)] * 100_000, max_evals=20).n_evals_ == 20
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_a_finished_optimizer_is_freed_at_once():
    gc.disable()
    try:
        for max_evals in (12, 600):
            optimizer = skde.minimize(sphere, BOX, max_evals=max_evals)
            table = weakref.ref(optimizer.__skde_session__().run.table)
            del optimizer
            assert table() is None
    finally:
        gc.enable()
