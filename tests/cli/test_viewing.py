import csv
import io
import json
import time
from pathlib import Path

import numpy as np
import pytest

import skde

RISKY = ["=1+1", "+x", "-x", "@x", "\tx", " =x", "a;=x"]


def test_best_gives_each_parameter_back_as_it_was(cli):
    space = {
        "w": skde.Integer(0, 9, shape=(2, 2)),
        "mix": skde.Categorical([1, 2.5]),
        "n": skde.Integer(1, 9, when={"mix": [1]}),
        "off": skde.Real(0, 1, when={"mix": [2.5]}),
    }
    run = skde.JADE(space, max_evals=12, journal="a.log", random_state=0).fit(lambda p: p["mix"])
    params = run.best_params_ | {"w": run.best_params_["w"].tolist()}
    assert cli("best", "a.log").out == json.dumps({"params": params, "value": 1.0}) + "\n"


def test_best_under_noise_is_the_estimate_and_not_the_luckiest(cli):
    def noisy(x, seed):
        return x[0] + np.random.default_rng(seed).normal()

    run = skde.minimize(
        noisy, [(0, 1)], max_evals=80, noisy=True, journal="a.jsonl", optimizer="de"
    )
    before = Path("a.jsonl").read_bytes()
    best = json.loads(cli("best", "a.jsonl").out)
    assert best["params"] == run.best_params_.tolist()
    assert (best["value"], best["error"]) == pytest.approx((run.best_value_, run.best_value_error_))
    assert Path("a.jsonl").read_bytes() == before


def test_export_keeps_numbers_exact_and_text_as_text(cli):
    space = {"größe": skde.Real(-1, 0), "c": RISKY}
    run = skde.JADE(space, journal="a.jsonl")
    for choice in RISKY:
        run.add_result({"größe": -1 / 3, "c": choice}, skde.Result(-0.1, info={"=k": "=v"}))
    cli("export", "a.jsonl", "-o", "out/a.csv")
    text = Path("out/a.csv").read_bytes().decode()
    assert text == "\ufeff" + cli("export", "a.jsonl").out
    rows = list(csv.DictReader(io.StringIO(text[1:], newline="")))
    assert {(row["value"], float(row["param_größe"]), row["info_=k"]) for row in rows} == {
        ("-0.1", -1 / 3, "'=v")
    }
    assert [row["param_c"] for row in rows] == [*(f"'{c}" for c in RISKY[:-1]), "a;'=x"]


@pytest.mark.parametrize("command", ["export", "report"])
def test_an_output_never_replaces_the_journal(command, cli):
    skde.JADE([(0, 1)], max_evals=2, journal="a.jsonl").fit(sum)
    assert "would overwrite" in cli(command, "a.jsonl", "-o", "./a.jsonl", code=2).err
    assert "Did you mean 'a.jsonl'" in cli(command, "a.json", code=1).err


def test_a_run_with_nothing_finished_can_be_looked_at(cli):
    skde.JADE([(0, 1)], journal="a.jsonl").ask()
    assert "No trial has succeeded" in cli("status", "a.jsonl").out
    assert not cli("best", "a.jsonl", code=1).out
    cli("report", "a.jsonl")


def test_watching_rewrites_the_page_as_the_journal_grows(cli, monkeypatch):
    Path("s.toml").touch()
    run, pages = skde.JADE([(0, 1)], journal="s.jsonl"), []

    def meanwhile(_):
        pages.append(Path("s.html").read_text("utf-8")[:9000] if Path("s.html").exists() else "")
        if len(pages) == 3:
            raise KeyboardInterrupt
        run.tell(run.ask(), 1)

    monkeypatch.setattr(time, "sleep", meanwhile)
    cli("report", "s.toml", "--watch")
    assert [f"<p>{i} finished" in page for i, page in enumerate(pages)] == [False, True, True]
    assert ['"reload": 10' in page for page in pages[1:]] == [True, True]
    assert '"reload": null' in Path("s.html").read_text("utf-8")


@pytest.mark.parametrize("command", ["export", "report"])
def test_an_output_replaces_nothing_but_an_earlier_one(command, cli):
    Path("s.toml").write_text('files = ["model"]\ntemplates = ["in.html"]')
    for journal in ("s.jsonl", "b.jsonl", "b.csv", "b.html"):
        skde.JADE([(0, 1)], max_evals=2, journal=journal).fit(sum)
    Path("model").mkdir()
    others = {"t.toml": "n_jobs = 2", "solve.py": "pass", "day.csv": "T;yield\n80;0,7\n"}
    for name, text in (others | {"in.html": "<html>", "model/a.csv": "1"}).items():
        Path(name).write_text(text)
    for name in ["b.jsonl", "b.csv", "b.html", "in.html", "model/a.csv", *others]:
        before = Path(name).read_bytes()
        assert "would overwrite" in cli(command, "s.toml", "-o", name, code=2).err
        assert Path(name).read_bytes() == before
    Path("model/out.txt").touch()
    for _ in range(2):
        cli(command, "s.toml", "-o", "model/out.txt")
