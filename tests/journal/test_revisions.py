"""A journal goes on under a changed problem, or refuses it by name."""

import itertools

import numpy as np
import pandas as pd
import pytest

import skde
from skde import Categorical, Integer, JournalError, Real, Result, read_journal
from skde.reporting.sources import read_run
from tests.problems import BOX, Recorded, key, sphere

SPACE = {"x": Real(0, 1), "n": Integer(1, 6), "kind": ["a", "b", (1, 2)]}
SPACE |= {"depth": Categorical([1, 2], when={"kind": ["b"]})}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def cost(params):
    return (
        (params["x"] - 2) ** 2 + abs(params["n"] - 5) + params.get("y", 1) + (params["kind"] != "b")
    )


def run(path, space, max_evals=24, objective=cost, **arguments):
    arguments = {"optimizer": "jade", "random_state": 0, "pop_size": 6} | arguments
    return skde.minimize(objective, space, max_evals=max_evals, journal=path, **arguments)


CHANGES = {
    "wider": (SPACE | {"x": Real(-1, 3), "n": Integer(0, 9)}, {}, "x == x"),
    "more choices": (SPACE | {"kind": ["c", "a", "b", (1, 2)]}, {}, "x == x"),
    "new": (SPACE | {"y": Real(0, 2)}, {"previous_values": {"y": 1}}, "x == x"),
    "new, and was outside": (SPACE | {"y": Real(0, 0.5)}, {"previous_values": {"y": 1}}, "x != x"),
    "narrower": (SPACE | {"x": Real(0, 0.6)}, {}, "x <= 0.6"),
    "coarser": (SPACE | {"n": Integer(1, 5, step=2)}, {}, "n % 2 == 1"),
    "fixed": (SPACE | {"n": [3]}, {}, "n == 3"),
    "a choice and its parameter gone": (
        {"x": Real(0, 1), "n": Integer(1, 6), "kind": ["a"]},
        {},
        "kind == 'a'",
    ),
    "a list of dicts": (
        [SPACE | {"x": Real(0, 0.5)}, {"x": Real(0, 3), "n": [1], "kind": ["c"], "y": [0]}],
        {},
        "x <= 0.5",
    ),
    "direction": (SPACE, {"maximize": True}, "x == x"),
}


@pytest.mark.parametrize("name", ["jade", "auto"])
@pytest.mark.parametrize("change", CHANGES)
def test_stored_results_are_kept_and_judged_again(path, change, name):
    (space, arguments, rule), old, new = CHANGES[change], Recorded(cost), Recorded(cost)
    run(path, SPACE, objective=old, x0={"x": 0.1, "n": 3, "kind": "a"})
    before, written = pd.DataFrame(read_journal(path)), path.read_bytes()
    with pytest.raises(JournalError, match="allow_changes=True"):
        run(path, space, **arguments)
    assert path.read_bytes() == written
    counts = before.rename(columns=lambda name: name.removeprefix("param_")).eval(rule)
    with pytest.warns(UserWarning, match=f"{counts.sum()} of the 24 stored results still count"):
        found = run(path, space, 30, new, optimizer=name, allow_changes=True, **arguments)
    table = pd.DataFrame(read_journal(path))
    pd.testing.assert_frame_equal(table[list(before)][:24], before, check_dtype=False)
    assert len(new.points) == 6
    assert not set(map(key, old.points)) & set(map(key, new.points))
    assert table["revision"].tolist() == [0] * 24 + [1] * 6
    assert table["counts"].tolist() == found.results_["counts"].tolist() == [*counts, *[True] * 6]
    best = (np.max if "maximize" in arguments else np.min)(table["value"][table["counts"]])
    assert found.best_value_ == cost(found.best_params_) == read_run(path).best[0].values[0] == best
    arguments = arguments | {"previous_values": None}  # the journal has them now
    assert run(path, space, 30, pytest.fail, optimizer=name, **arguments).best_value_ == best


def test_results_that_were_outside_count_again_once_the_bounds_return(path):
    first = run(path, BOX, objective=sphere).best_value_
    with pytest.warns(UserWarning, match=r"x\[0\] was from -5.0 to 5.0 and is now from -5.0 to -1"):
        assert (
            run(path, [(-5, -1), (-5, 5)], objective=sphere, allow_changes=True).best_value_ > first
        )
    with pytest.warns(UserWarning, match="24 of the 24"):
        found = run(path, [*BOX, (0, 1)], allow_changes=True, previous_values={2: 0.5})
    assert (found.best_value_, found.best_params_[2]) == (first, 0.5)


@pytest.mark.parametrize(
    ("space", "arguments", "message"),
    [
        (SPACE | {"y": Real(0, 2)}, {}, r"y is new.*previous_values=\{'y': value\}"),
        ({k: v for k, v in SPACE.items() if k != "n"}, {}, "n is gone.*fixed at that value"),
        (SPACE | {"x": Real(0, 1, shape=2)}, {}, r"params\['x'\]"),
        (BOX, {}, "a box and named parameters"),
        (SPACE, {"n_objectives": 2}, "were 1 objectives and are now 2"),
        (SPACE, {"fidelity": (1, 3)}, "highest fidelity was None"),
    ],
)
def test_a_change_that_cannot_be_carried_over_is_refused_by_name(path, space, arguments, message):
    run(path, SPACE)
    written = path.read_bytes()
    with pytest.raises(JournalError, match=message):
        run(path, space, 30, pytest.fail, allow_changes=True, **arguments)
    assert path.read_bytes() == written


@pytest.mark.parametrize("max_evals", [24, 30])
def test_new_constraints_and_tolerances_reach_every_reader(path, max_evals):
    def objective(x):
        return Result(sphere(x), equalities=[x[1] / 100])

    assert run(path, BOX, objective=objective, equality_tol=1).best_params_[0] > -1
    for change in {"constraints": lambda x: x[0] + 1, "equality_tol": 1}, {"equality_tol": 0.002}:
        found, (best,) = run(path, BOX, max_evals, objective, **change), read_run(path).best
        assert (best.params, best.violation) == (found.best_params_.tolist(), found.best_violation_)
        assert "constraints" not in change or best.params[0] <= -1


def test_a_higher_fidelity_makes_the_old_results_a_cheap_rung(path):
    def objective(x, fidelity):
        return sphere(x) - 9 / fidelity

    run(path, BOX, 6, objective, fidelity=(1, 9))
    with pytest.warns(UserWarning, match="highest fidelity was 9 and is now 27"):
        found = run(path, BOX, 8, objective, fidelity=(1, 27), allow_changes=True)
    assert found.best_value_ == objective(found.best_params_, 27)
    assert found.results_["fidelity"].sum() <= 8 * 27


def test_patience_counts_from_the_change(path):
    n = run(path, BOX, 200, lambda x: 1.0, patience=9).n_evals_
    with pytest.warns(UserWarning, match="has changed"):
        found = run(path, [(-9, 9)] * 2, 200, lambda x: 1.0, patience=9, allow_changes=True)
    assert found.stop_reason_ == "patience"
    assert n + 9 <= found.n_evals_ < 50


def test_a_process_under_the_older_revision_is_told_so_and_its_results_are_kept(path):
    older = skde.JADE(BOX, journal=path, random_state=0)
    trials = older.ask_batch(6)
    inside = [trial.params[0] <= 0 for trial in trials]
    newer = skde.JADE([(-5, 0), (-5, 5)], journal=path, allow_changes=True)
    with pytest.warns(UserWarning, match="has changed|will not be evaluated"):
        newer.ask()
    with pytest.warns(UserWarning, match="Another process has changed the problem"):
        older.tell_batch(trials, -trials.params[:, 0])
    with pytest.raises(JournalError, match="Another process has changed the problem"):
        older.ask()
    newer.tell(6, 99.0)
    table = read_journal(path)
    assert (table["revision"].tolist(), table["counts"].tolist()) == (
        [0] * 6 + [1],
        [*inside, True],
    )
    assert newer.best_value_ == min(table["value"][:6][inside])


@pytest.mark.parametrize("running", [{}, {"backend": "threads", "n_jobs": 2}], ids=str)
def test_a_fit_under_the_older_revision_ends_with_what_it_was_running(path, running):
    objective = Recorded()

    def revise(optimizer):
        if optimizer.n_evals_ == 8:
            with pytest.warns(UserWarning, match="has changed"):
                skde.JADE([(-9, 9)] * 2, journal=path, allow_changes=True).ask_batch(0)

    with pytest.raises(JournalError, match="Another process has changed the problem"):
        run(path, BOX, 100, objective, callback=revise, **running)
    assert (read_journal(path)["status"] == "complete").sum() == len(objective.points) <= 12


def limited(*names):
    return lambda x: skde.Result(x[0], constraints=dict.fromkeys(names, 0.2 - x[0]))


@pytest.mark.parametrize(
    "running",
    [{}, {"backend": "threads", "n_jobs": 2}, {"backend": "threads", "max_pending": 3}],
    ids=["serial", "threads", "window"],
)
@pytest.mark.parametrize(
    ("before", "now", "n_counting"),
    [("a", "ab", 0), ("ab", "b", 10), ("a", "", 10), ("", "a", 0)],
)
def test_an_objective_may_report_other_constraints(path, before, now, n_counting, running):
    def make(max_evals, **more):
        return skde.JADE([(0, 1)], max_evals=max_evals, journal=path, random_state=0, **more)

    make(10).fit(limited(*before))
    with pytest.warns(UserWarning, match=f"now reports .* {n_counting} of the 10 stored"):
        run = make(20, allow_changes=bool(before)).fit(limited(*now), **running)
    for table in run.results_, skde.read_journal(path), make(20).results_:
        assert table["status"].tolist() == ["complete"] * 20
        assert table["counts"].tolist() == [n_counting > 0] * 10 + [True] * 10
    able = table["counts"] & (table["value"] >= 0.2 * bool(now))
    assert make(20).best_value_ == run.best_value_ == table["value"][able].min()
    if now:
        with pytest.raises(ValueError, match="pass allow_changes=True"):
            make(21).fit(limited(*now, "c"))


def test_other_constraints_overtake_a_process_whose_results_are_kept(path):
    old = skde.JADE([(0, 1)], journal=path, max_evals=12)
    first, second = old.ask_batch(2)
    old.tell(first, limited("a")(first.params))
    new = skde.JADE([(0, 1)], journal=path, max_evals=12, allow_changes=True)
    with pytest.warns(UserWarning, match="now reports the constraints b"):
        new.tell(trial := new.ask(), limited("b")(trial.params))
    with pytest.raises(ValueError, match="must keep its length and names"):
        new.tell(new.ask(), limited("c")(trial.params))
    with pytest.warns(UserWarning, match="Another process has changed"):
        old.tell(second, limited("a")(second.params))
    assert skde.read_journal(path)["counts"].tolist() == [False, False, True, True]


def test_impossible_constraints_leave_no_journal(path):
    with pytest.raises(ValueError, match="no point that meets"):
        skde.minimize(sum, [(0, 1)], max_evals=5, constraints=lambda x: 1.0, journal=path)
    assert not path.exists()


def test_an_added_best_that_was_never_held_to_the_constraints_is_named():
    run = skde.JADE([(0, 1)], max_evals=8)
    run.add_results({"x0": [0.5, 0.1], "value": [0.5, 0.1]})
    with pytest.warns(UserWarning, match="Added result -2 is the best, but came without"):
        run.fit(limited("a"))


def test_two_problems_that_open_an_empty_journal_never_damage_it(path):
    narrow, wide = ({"x": skde.Real(0, high)} for high in (1, 2))
    first, refused = skde.JADE(narrow, journal=path), skde.JADE(wide, journal=path)
    second = skde.JADE(wide, journal=path, allow_changes=True)
    assert [each.done for each in (first, second, refused)] == [False] * 3
    first.tell(first.ask(), 1)
    with pytest.raises(skde.JournalError, match="allow_changes"):
        refused.ask()
    second.ask({"x": 1.5})
    assert skde.read_journal(path)["revision"].tolist() == [0, 1]


def test_a_retry_that_is_ruled_out_since_has_one_status(path):
    run = skde.JADE([(0, 2)], journal=path)
    run.tell(run.ask({0: 1.5}), None), run.retry()
    with pytest.warns(UserWarning, match="changed|will not be evaluated"):
        table = skde.JADE([(0, 1)], journal=path, allow_changes=True).results_
    assert table["status"].tolist() == skde.read_journal(path)["status"].tolist() == ["retry"]


def _limit(x):
    return x.sum() - _limit.most


@pytest.mark.parametrize(
    ("change", "rule", "optimizer", "max_evals"),
    [
        ("wider", {"tol": 0.01}, "auto", 200),
        ("relaxed", {"patience": 15}, "auto", 200),
        *itertools.product(
            ["wider", "new", "relaxed", "lifted"],
            [{"tol": 0.01}, {"patience": 40}],
            ["auto", "jade"],
            [None],
        ),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*has changed")
def test_a_run_that_had_stalled_goes_on_after_a_change(path, rule, change, optimizer, max_evals):
    def go(space, **more):
        more |= {"optimizer": optimizer, "pop_size": 10, "allow_changes": True, **rule}
        return run(path, space, max_evals, lambda x: sphere(np.append(x, 0)[:2] - 3), **more)

    box, _limit.most = [(-5, 5)] * 2, 1
    space = {"wider": [(-5, 1), (-5, 5)], "new": box[:1]}.get(change, box)
    limit = {"constraints": _limit} if space is box else {}
    first = go(space, **limit)
    assert first.stop_reason_ in rule
    assert go(space, **limit).n_evals_ == first.n_evals_
    _limit.most = 7
    now = {"new": {"previous_values": {1: 0}}, "relaxed": limit}.get(change, {})
    second = go(box, **now)
    assert second.best_value_ < 0.5 * first.best_value_
    assert go(box, **now).n_evals_ == second.n_evals_


def test_added_results_that_had_converged_do_not_stop_a_run():
    old = skde.JADE([(1, 5)] * 2, tol=0.01, pop_size=10, random_state=0).fit(sphere)
    new = skde.JADE([(-5, 5)] * 2, tol=0.01, pop_size=10, random_state=0)
    new.add_results(old)
    assert new.fit(sphere).best_value_ < 0.1
