"""What a run exports, another imports whole, and no run takes anything in twice."""

import csv
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import skde
from skde.reporting.export import write_csv

pytestmark = pytest.mark.filterwarnings("ignore:Read .* results? from")

MIXED = {
    "x": skde.Real(-1, 1),
    "n": skde.Integer(1, 9),
    "w": skde.Real(0, 1, shape=(2, 2)),
    "kind": ["a", "=b", None, True, (5, 5), math.sin, 0.5, "007"],
    "depth": skde.Integer(1, 4, when={"kind": ["a", None]}),
}
UNION = [{"k": ["lin"], "c": skde.Real(0.1, 9, log=True)}, {"k": ["rbf"], "g": [None, 0.1, 1]}]


def number(p):
    return float(np.sum(p)) if isinstance(p, np.ndarray) else p.get("x", p.get("c", 0.25))


def rich(p, fidelity=1, seed=0):
    v = number(p)
    info = {"v": v, "note": "=1+1", "label": "007", "ok": v > 0, "list": [1, {"a": v}]}
    value = None if int(v * 1e3) % 5 == 0 else v + seed % 3 + 1 / fidelity
    limits = {"constraints": {"up": v - 0.5}, "equalities": {"flat": 2e-4 * v}}
    return skde.Result(value, info=info, cost=2, **limits)


def two(p):
    return [number(p), number(p) ** 2]


KINDS = {
    "box": ({"space": [(-1, 1)] * 2}, number),
    "mixed": ({"space": MIXED, "maximize": True}, rich),
    "union": ({"space": UNION}, rich),
    "noisy": ({"space": {"x": [0.001, 0.002, 0.003]}, "noisy": True}, rich),
    "fidelity": ({"space": [(-1, 1)], "fidelity": (1, 9), "max_evals": 8}, rich),
    "front": ({"space": MIXED, "n_objectives": 2, "maximize": [True, False]}, two),
}


def make(kind, **more):
    return skde.JADE(**{"max_evals": 24, "random_state": 0} | KINDS[kind][0] | more)


def exported(columns, path):
    with open(path, "w", newline="") as file:
        write_csv(columns, file)
    return path


def same_rows(columns, other):
    first, second = (pd.DataFrame(each).drop(columns=["id", "status"]) for each in (columns, other))
    pd.testing.assert_frame_equal(first, second, check_dtype=False, check_like=True, rtol=1e-13)


@pytest.mark.parametrize("form", ["csv", "journal", "frame", "optimizer"])
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_lost_and_nothing_is_added_twice(kind, form, tmp_path):
    first = make(kind, journal=tmp_path / "a.jsonl").fit(KINDS[kind][1])
    stored = skde.read_journal(first.journal)
    source = {
        "csv": exported(stored, tmp_path / "a.csv"),
        "journal": first.journal,
        "frame": pd.DataFrame(first.results_),
        "optimizer": first,
    }[form]
    assert first.add_results(source) == 0
    for journal in None, tmp_path / "b.jsonl":
        second = make(kind, journal=journal)
        assert second.add_results(source) == first.n_evals_
        assert (second.add_results(source), second.n_evals_) == (0, 0)
        same_rows(first.results_, second.results_)
    same_rows(stored, skde.read_journal(journal))
    reopened = make(kind, journal=journal)
    assert reopened.add_results(exported(skde.read_journal(journal), tmp_path / "b.csv")) == 0
    same_rows(first.results_, reopened.results_)
    if kind not in ("noisy", "front"):
        assert reopened.best_value_ == first.best_value_


@pytest.mark.parametrize("journal", [None, "b.jsonl"])
@pytest.mark.parametrize("kind", KINDS)
def test_imported_results_outlast_fit_and_cost_no_budget(kind, journal, tmp_path):
    old = make(kind, random_state=1).fit(KINDS[kind][1])
    new = make(kind, journal=journal and tmp_path / journal)
    new.add_results(old)
    new.correct(-2, None)
    new = pickle.loads(pickle.dumps(new)).fit(KINDS[kind][1])
    table = new.results_
    assert (table["status"] == "added").sum() == old.n_evals_ - 1
    assert new.n_evals_ == 24 or kind == "fidelity"
    for name in table.keys() & {"fidelity", "seed", "constraint_up"}:
        kept = table[name][table["status"] == "added"]
        np.testing.assert_array_equal(kept, np.delete(old.results_[name], 1))


@pytest.mark.parametrize("digits", [".6g", ".10g", ".15g"])
def test_an_export_that_a_spreadsheet_has_rounded_adds_nothing(digits):
    run = skde.JADE([(-1, 1)] * 2, max_evals=400, pop_size=8, random_state=0)
    table = pd.DataFrame(run.fit(lambda x: 3 + (x - 0.1) @ (x - 0.1)).results_)[:150]
    rounded = table.map(lambda cell: float(f"{cell:{digits}}") if type(cell) is float else cell)
    assert run.add_results(rounded) == 0
    rounded.loc[7, "value"] *= 1.0001
    assert run.add_results(rounded) == 1


def test_replicates_count_as_often_as_the_source_has_them():
    run = skde.JADE({"x": [1, 2, 3]}, noisy=True)
    assert run.add_results({"x": [1, 1, 2], "value": [5, 5, 6]}) == 3
    assert run.add_results({"x": [1, 1, 1, 1, 2], "value": [5, 5, 5, 4, 6]}) == 2
    assert run.results_["value"].tolist() == [5, 5, 6, 5, 4]


def test_importing_again_completes_a_write_that_was_cut(tmp_path):
    table, path = {"x": [0.5] * 3 + [0.1, 0.7], "value": [1, 1, 2, 3, 4]}, tmp_path / "a.jsonl"
    skde.JADE({"x": skde.Real(0, 1)}, journal=path).add_results(table)
    whole = path.read_bytes()
    for end in range(10, len(whole), 29):
        path.write_bytes(whole[:end])
        skde.JADE({"x": skde.Real(0, 1)}, journal=path).add_results(table)
        assert skde.read_journal(path)["value"].tolist() == table["value"]


@pytest.mark.parametrize("journal", [None, "a.jsonl"])
def test_what_was_corrected_or_retried_does_not_come_back(journal, tmp_path):
    run = skde.JADE({"x": skde.Real(0, 1)}, journal=journal and tmp_path / journal, random_state=0)
    sheet = {"x": [0.1, 0.2, 0.3], "value": [950, 2, 3]}
    run.add_results(sheet)
    run.tell(run.ask(), None)
    before = run.results_
    run.correct(-1, 9.5), run.correct(-2, None), run.retry()
    run.tell(run.ask(), 7)
    assert (run.add_results(sheet), run.add_results(before)) == (0, 0)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_row_that_was_edited_replaces_its_result(noisy):
    run = skde.JADE({"x": skde.Real(0, 1), "y": skde.Real(0, 1)}, noisy=noisy, max_evals=8)
    run.add_results({"x": [0.1, 0.2, 0.3, 0.4], "y": [1] * 4, "value": [-950, 2, 3, 4]})
    with pytest.warns(UserWarning, match="2 in place of an earlier result"):
        run.add_results({"x": [0.1, 0.2, 0.3, 0.8], "y": [1] * 4, "value": [9.5, 2, 3, 4]})
    table = run.fit(lambda p: 10).results_
    assert table["value"][-4:].tolist() == [9.5, 2, 3, 4]
    assert table["param_x"][-4:].tolist() == [0.1, 0.2, 0.3, 0.8]


def test_another_source_with_another_result_at_a_point_is_kept_with_a_warning():
    run = skde.JADE({"x": skde.Real(0, 1)})
    run.add_results({"x": [0.1], "value": [950]})
    with pytest.warns(UserWarning, match=r"both are kept.*correct\(-1, None\)"):
        run.add_results({"x": [0.1], "value": [9.5]})


def test_rows_without_a_result_are_left_out_and_told_violations_are_kept(tmp_path):
    run = skde.JADE({"x": skde.Real(0, 1)}, journal=tmp_path / "a.jsonl")
    run.add_result({"x": 0.5}, 0.25)  # with no constraints at all
    trials = run.ask_batch(5)
    run.tell(trials[0], skde.Result(1, constraints=[0.5]), violation=2)
    run.tell(trials[1], skde.Result(2, constraints=[math.nan]))
    run.tell(trials[2], skde.Result(3, constraints=[-1]), params={"x": 7})
    run.tell(trials[3], None), run.correct(3, None)
    path = exported(skde.read_journal(run.journal), tmp_path / "a.csv")
    new = skde.JADE({"x": skde.Real(0, 1)}, journal=tmp_path / "b.jsonl")
    message = r"Of the 4 new, 3 count: 1 outside.*row 4.*1 withdrawn, 1 still pending"
    with pytest.warns(UserWarning, match=message):
        new.add_results(path)
    for table in new.results_, skde.read_journal(new.journal):
        np.testing.assert_array_equal(table["violation"], [2.5, math.nan, 0, 0])
        assert table["counts"].tolist() == [True, True, False, True]
    assert new.best_value_ == 0.25

    rows = list(csv.DictReader(path.read_text().splitlines()))
    rows[4] |= {"value": "0.125", "constraint_0": "-1"}
    with warnings.catch_warnings(action="ignore"):
        assert run.add_results(rows) == 1
    assert (run.pending_, run.n_evals_, run.best_value_) == ([], 5, 0.125)


def test_results_beyond_the_table_are_known_too(monkeypatch):
    monkeypatch.setattr("skde.results.table.MAX_ROWS", 50)
    run, table = skde.JADE([(0, 1)]), {"x0": np.linspace(0, 1, 200), "value": np.arange(200)}
    assert (run.add_results(table), run.add_results(table), run.best_value_) == (200, 0, 0)


@pytest.mark.parametrize("journal", [None, "b.jsonl"])
def test_residuals_come_along_and_are_judged_by_the_new_loss(journal, tmp_path):
    def objective(x):
        return skde.Result(residuals=x - [0.25, 5])

    old = make("box", journal=tmp_path / "a.jsonl").fit(objective)
    new = make("box", loss="cauchy", max_evals=1, journal=journal and tmp_path / journal)
    assert (new.add_results(old.journal), new.add_results(old)) == (24, 0)
    new.correct(-1, None)
    best = new.fit(objective).best_residuals_
    assert new.best_value_ == pytest.approx(np.log1p(best**2).sum())
    np.testing.assert_array_equal(best, new.best_params_ - [0.25, 5])
    assert new.best_value_ < new.results_["value"][0]
