"""`Result` and `results_`, by every way in."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import skde
from skde import JADE, Result, read_journal
from skde.results import table as table_module
from tests.problems import BOX, MIXED, Recorded, mixed, sphere, spheres


def one(x):
    info = {"cells": int(x[0] > 0), "mesh": [x[0], "fine"]}
    constraints = {"sum": x.sum() - 1, "each": x - 4}
    return Result(sphere(x), constraints=constraints, equalities=[1e-5 * x[0]], info=info, cost=2)


def many(x):
    info = {"cells": (x[:, 0] > 0).astype(int), "mesh": [[row[0], "fine"] for row in x]}
    constraints, cost = {"sum": x.sum(axis=1) - 1, "each": x - 4}, np.full(len(x), 2)
    return Result(
        spheres(x), constraints=constraints, equalities=1e-5 * x[:, :1], info=info, cost=cost
    )


def jade(**arguments):
    return JADE(BOX, **{"max_evals": 40, "pop_size": 8, "random_state": 0} | arguments)


def by_hand(optimizer, tell):
    while not optimizer.done:
        tell(optimizer, optimizer.ask_batch())
    return optimizer


def frame(columns):
    return pd.DataFrame(columns).drop(columns=["worker", "started", "finished"])


WAYS = {
    "fit": lambda o: o.fit(one),
    "vectorized": lambda o: o.fit(many, vectorized=True),
    "a list of results": lambda o: o.fit(lambda x: [one(row) for row in x], vectorized=True),
    "threads": lambda o: o.fit(one, backend="threads", n_jobs=2),
    "vectorized in threads": lambda o: o.fit(many, vectorized=True, backend="threads", n_jobs=3),
    "processes": lambda o: o.fit(one, n_jobs=2),
    "tell": lambda o: by_hand(o, lambda o, b: [o.tell(t, one(t.params)) for t in b]),
    "tell_batch": lambda o: by_hand(o, lambda o, b: o.tell_batch(b, many(b.params))),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_in_gives_the_same_table_as_the_journal(way, tmp_path):
    table = frame(WAYS[way](jade()).results_)
    x = table[["param_0", "param_1"]].to_numpy()
    assert table["id"].tolist() == [*range(40)]
    assert table["value"].tolist() == spheres(x).tolist()
    assert table["constraint_each[1]"].tolist() == (x[:, 1] - 4).tolist()
    assert table["equality_0"].tolist() == (1e-5 * x[:, 0]).tolist()
    assert table["info_mesh"].tolist() == [[row[0], "fine"] for row in x]
    assert (table["info_cells"].dtype.kind, set(table["cost"])) == ("i", {2})
    missed = np.maximum(x.sum(axis=1) - 1, 0) + np.maximum(x - 4, 0).sum(axis=1)
    np.testing.assert_allclose(table["violation"], missed)
    path = tmp_path / "run.jsonl"
    journalled = WAYS[way](jade(journal=path))
    for columns in (journalled.results_, read_journal(path), jade(journal=path).results_):
        pd.testing.assert_frame_equal(frame(columns), table)
    assert journalled.best_value_ == table.query("violation == 0")["value"].min()


def test_each_optimizer_calls_an_objective_with_constraints_once_per_trial(algorithm, brief):
    objective = Recorded(one)
    optimizer = algorithm(BOX, **brief).fit(objective)
    assert len(objective.points) == len(optimizer.results_["id"]) == brief["max_evals"]
    assert optimizer.best_params_.sum() <= 1


@pytest.mark.parametrize(("tol", "best"), [(1e-4, 5.0), (0.1, 1.0)])
def test_an_equality_is_met_within_its_tolerance(tol, best):
    optimizer = jade(equality_tol=tol)
    optimizer.tell_batch(optimizer.ask_batch(2), Result([1, 5], equalities=[-0.05, 1e-4]))
    assert (optimizer.best_value_, optimizer.best_violation_) == (best, 0)


@pytest.mark.parametrize("where", [{}, {"vectorized": True}, {"backend": "threads"}])
def test_the_cost_is_by_default_each_trials_seconds(where):
    table = jade().fit(spheres if where.get("vectorized") else sphere, **where).results_
    sharing = 8 if where.get("vectorized") else 1
    np.testing.assert_allclose(table["cost"] * sharing, table["finished"] - table["started"])
    assert all(table["worker"])


MASKED = np.ma.masked_array([0.0], mask=[True])
FAILURES = [None, math.nan, math.inf, np.ma.masked, MASKED, [np.ma.masked], Result(np.ma.masked)]
FAILURES += [Result(0.0, constraints=[np.ma.masked]), Result(0.0, constraints={"0": math.nan})]


@pytest.mark.parametrize("failure", FAILURES, ids=repr)
@pytest.mark.parametrize("way", ["fit", "vectorized", "journal", "tell"])
def test_one_rule_says_what_has_failed(failure, way, tmp_path):
    constrained = isinstance(failure, Result) and len(failure.constraints)
    values = iter([failure] + [Result(3.0, constraints=[-1]) if constrained else 3.0] * 7)
    optimizer = jade(max_evals=8, journal=tmp_path / "j" if way in ("journal", "tell") else None)
    if way == "tell":
        by_hand(optimizer, lambda o, batch: [o.tell(t, next(values)) for t in batch])
    else:
        optimizer.fit(
            lambda _: list(values) if way == "vectorized" else next(values),
            vectorized=way == "vectorized",
        )
    table = read_journal(optimizer.journal) if optimizer.journal else optimizer.results_
    assert table["status"].tolist() == ["failed"] + ["complete"] * 7
    assert optimizer.best_value_ == 3


def test_masked_rows_and_violations_fail_too():
    optimizer, masked = jade(), np.ma.masked_array([0.0, 2.0], mask=[True, False])
    optimizer.tell_batch(optimizer.ask_batch(2), masked)
    optimizer.tell_batch(optimizer.ask_batch(2), [1.0, 1.0], masked)
    optimizer.add_result([0, 0], np.ma.masked)
    assert optimizer.results_["status"].tolist() == ["failed", "complete"] * 2 + ["added"]
    assert optimizer.best_value_ == 2


def circular():
    info = {}
    info["self"] = info
    return info


@pytest.mark.parametrize(
    ("bad", "message", "n_kept"),
    [
        (Result(1, constraints={"b": 0}), r"Result.constraints .*\['a'\].*\['b'\]", 5),
        (
            Result(1, constraints={"a": 0}, equalities=[0]),
            "Result.equalities .*no values.*1 value",
            5,
        ),
        (1e9, "Result.constraints .*no values", 5),
        (Result(1, constraints={"a": True}), "Result.constraints must be numbers", 5),
        (Result(1, constraints={"a": 0}, cost=-1), "Result.cost", 5),
        ((1.0, 2.0), "n_objectives", 5),
        (Result(1, constraints={"a": 0}, info={"f": [open]}), r"Result.info\['f'\]\[0\]", 6),
        (Result(1, constraints={"a": 0}, info=circular()), "Result.info is nested", 6),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
@pytest.mark.parametrize("journal", [None, "run.jsonl"])
def test_a_bad_result_is_named_and_costs_no_other(bad, message, n_kept, journal, tmp_path):
    results = iter([Result(2.0, constraints={"a": -1})] * 5 + [bad])
    optimizer = jade(journal=journal and tmp_path / journal)
    with pytest.raises(ValueError, match=message):
        optimizer.fit(lambda _: next(results), on_error="record")
    assert optimizer.n_evals_ == n_kept
    assert not journal or jade(journal=tmp_path / journal).n_evals_ == n_kept
    trial = optimizer.pending_[0]
    with pytest.raises(ValueError, match=message):
        optimizer.tell(trial, bad)
    optimizer.tell(trial, Result(0.0, constraints={"a": 0}))
    assert optimizer.best_value_ == 0


def test_a_batch_with_bad_info_keeps_its_values():
    optimizer = jade()
    with pytest.raises(ValueError, match=r"Result\.info must have 8 rows"):
        optimizer.fit(lambda x: Result(spheres(x), info={"mesh": 3}), vectorized=True)
    assert optimizer.n_evals_ == 8


def test_names_may_come_in_any_order_and_a_failure_needs_none():
    optimizer = jade()
    told = [
        None,
        Result(1, constraints={"a": -1, "b": -2}),
        Result(2, constraints={"b": -3, "a": 4}),
    ]
    optimizer.tell_batch(optimizer.ask_batch(3), told)
    np.testing.assert_array_equal(optimizer.results_["constraint_a"], [math.nan, -1, 4])


def test_info_comes_back_from_the_journal_as_it_was(tmp_path):
    optimizer = jade(journal=tmp_path / "j")
    infos = [{"text": "NaN", "gap": np.float32("inf"), 3: (1, 2)}, "a note", {"text": None}]
    optimizer.tell_batch(optimizer.ask_batch(3), Result([1, 2, 3], info=infos))
    table = read_journal(tmp_path / "j")
    assert (table["info_text"][0], table["info_gap"][0], table["info_3"][0]) == (
        "NaN",
        math.inf,
        [1, 2],
    )
    assert table["info"].tolist() == [None, "a note", None]


def test_a_buffer_that_the_objective_reuses_is_copied():
    values, limits = np.zeros(8), np.zeros((8, 1))

    def objective(x):
        values[:], limits[:, 0] = spheres(x), x[:, 0]
        return Result(values, constraints=limits)

    table = jade().fit(objective, vectorized=True).results_
    np.testing.assert_array_equal(table["constraint_0"], table["param_0"])
    assert len(set(table["value"])) > 30


def test_the_table_has_pending_and_added_rows_and_the_users_exact_points():
    point = {"rate": 0.0123, "depth": 3, "kernel": "rbf", "decay": 0.1}
    optimizer = skde.make_optimizer(MIXED, max_evals=20, x0=point)
    optimizer.add_result(point | {"rate": 0.07}, 5.0)
    optimizer.tell(optimizer.ask_batch(2)[1], 1.0)
    table = pickle.loads(pickle.dumps(optimizer)).results_
    assert table["id"].tolist() == [0, 1, -1]
    assert table["status"].tolist() == ["pending", "complete", "added"]
    assert table["param_rate"][[0, 2]].tolist() == [0.0123, 0.07]


def test_past_its_limit_the_table_keeps_the_newest_and_the_best_and_says_so(monkeypatch):
    monkeypatch.setattr(table_module, "MAX_ROWS", 50)
    counter = iter(range(1000))
    optimizer = jade(max_evals=50).fit(lambda _: abs(next(counter) - 3))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(optimizer.results_["id"]) == 50
    counter = iter(range(1000))
    optimizer = jade(max_evals=333).fit(lambda _: abs(next(counter) - 3))
    with pytest.warns(UserWarning, match="newest 50 results and the best.*282 older"):
        assert optimizer.results_["id"].tolist() == [3, *range(283, 333)]


@pytest.mark.parametrize("x0", [[1, 2], np.array([[1, 2], [3, 4]]), ([1, 2],)], ids=repr)
def test_x0_goes_first_and_args_follow_the_params(x0):
    calls = []
    skde.minimize(
        lambda x, a, b: calls.append((*x, a, b)) or 0, BOX, max_evals=9, x0=x0, args=(7, 8)
    )
    n = np.size(x0) // 2
    assert calls[:n] == [(1, 2, 7, 8), (3, 4, 7, 8)][:n]
    assert len(calls) == 9


def test_a_bad_x0_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ValueError, match=r"x0\[1\] is not a point"):
        skde.minimize(pytest.fail, BOX, x0=[[0, 0], [0, 9]], journal=tmp_path / "j")
    with pytest.raises(ValueError, match="x0 must be a point that meets the constraints"):
        skde.minimize(pytest.fail, BOX, x0=[1, 1], constraints=sum)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("max_evals", [15, 1200])
def test_make_optimizer_gives_what_minimize_runs(max_evals):
    made = skde.make_optimizer(MIXED, max_evals=max_evals, random_state=0).fit(mixed)
    ran = skde.minimize(mixed, MIXED, max_evals=max_evals, random_state=0)
    assert (type(made), made.best_params_) == (type(ran), ran.best_params_)
    assert type(skde.make_optimizer("jade", BOX, max_evals=None)) is JADE  # the released order
