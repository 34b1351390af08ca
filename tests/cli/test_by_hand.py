import json
import subprocess
import sys
from pathlib import Path

import pytest

import skde
from skde.cli import by_hand

STUDY = "max_evals = 30\n[parameters]\nx = { low = -1, high = 1 }\n"
OUTPUTS = '[outputs]\nyield = { goal = "maximize" }\nheat = { max = 5 }\nnote = {}\n'


def test_a_tell_may_be_repeated_but_not_changed(cli):
    Path("s.toml").write_text("x0 = { x = 0.25 }\n" + STUDY)
    assert "No trial was asked" in cli("tell", "s.toml", 0, 1, code=2).err
    assert json.loads(cli("ask", "s.toml").out) == {"id": 0, "params": {"x": 0.25}}
    assert json.loads(cli("ask", "s.toml").out)["params"] != {"x": 0.25}
    cli("tell", "s.toml", 0, "-1.0D-03")
    before = Path("s.jsonl").read_bytes()
    cli("tell", "s.toml", 0, "-1e-3")
    for words, message in [
        ((0, 2), "already told"),
        ((7, 1), "never asked"),
        ((1, "1,5"), "point"),
    ]:
        assert message in cli("tell", "s.toml", *words, code=2).err
    assert Path("s.jsonl").read_bytes() == before
    assert json.loads(cli("best", "s.toml").out) == {"params": {"x": 0.25}, "value": -0.001}
    assert "1 pending (1)" in cli("status", "s.toml").out


def test_outputs_and_failures_are_told_by_name(cli):
    Path("s.toml").write_text(STUDY + OUTPUTS)
    cli("ask", "s.toml", "-n", 4)
    assert "also needs heat=NUMBER" in cli("tell", "s.toml", 0, 3, code=2).err
    assert "Did you mean 'heat'" in cli("tell", "s.toml", 0, 3, "het=1", code=2).err
    for words in [(0, "failed", "dropped it"), (1, 9, "heat=7"), (3, "nan")] * 2:
        cli("tell", "s.toml", *words)
    assert json.loads(cli("best", "s.toml").out)["violation"] == 2
    cli("tell", "s.toml", 2, "heat=1", "yield=4", "note=2")
    assert json.loads(cli("best", "s.toml").out)["value"] == 4
    assert "1 (trial 0): dropped it" in cli("status", "s.toml").out


@pytest.mark.parametrize("optimizer", ["auto", "jade"])
def test_asking_learns_from_the_results_and_ends_with_the_budget(optimizer, cli):
    Path("s.toml").write_text(f"optimizer = '{optimizer}'\nrandom_state = 0\n{STUDY}")
    for _ in range(30):
        trial = json.loads(cli("ask", "s.toml").out)
        cli("tell", "s.toml", trial["id"], abs(trial["params"]["x"] - 0.3))
    assert not cli("ask", "s.toml", code=3).out
    values = skde.read_journal("s.jsonl")["value"]
    assert len(set(values)) == 30
    assert values[20:].mean() < 0.5 * values[:10].mean()


@pytest.mark.parametrize(("optimizer", "max_evals"), [("auto", 30), ("auto", 600), ("lshade", 30)])
def test_asking_gives_the_trials_of_an_unbroken_loop(optimizer, max_evals, cli):
    settings = {"optimizer": optimizer, "max_evals": max_evals, "pop_size": 6, "random_state": 0}
    lines = [f"{key} = {value!r}" for key, value in settings.items()]
    Path("s.toml").write_text("\n".join([*lines, "parameters.x = { low = 0, high = 1 }"]))
    unbroken = skde.make_optimizer({"x": skde.Real(0, 1)}, **settings)
    for _ in range(20):
        trial, expected = json.loads(cli("ask", "s.toml").out), unbroken.ask()
        assert trial["params"] == expected.params
        cli("tell", "s.toml", trial["id"], value := abs(trial["params"]["x"] - 0.3))
        unbroken.tell(expected, value)


def test_a_long_journal_is_taken_in_without_a_model_for_each_trial(cli, monkeypatch):
    monkeypatch.setattr(by_hand, "_MOST_REPLAYED", 0)
    Path("s.toml").write_text(f"random_state = 0\n{STUDY}")
    for _ in range(30):
        trial = json.loads(cli("ask", "s.toml").out)
        cli("tell", "s.toml", trial["id"], abs(trial["params"]["x"] - 0.3))
    assert skde.read_journal("s.jsonl")["value"].min() < 1e-3
    assert "restart" not in Path("s.jsonl").read_text()


def test_noise_and_fidelity_come_with_the_trial(cli):
    Path("s.toml").write_text("noisy = true\nfidelity = [1, 9]\n" + STUDY)
    trial = json.loads(cli("ask", "s.toml").out)
    cli("tell", "s.toml", 0, 1)
    table = skde.read_journal("s.jsonl")
    assert (trial["seed"], trial["fidelity"]) == (table["seed"][0], table["fidelity"][0])


WORKER = """
import contextlib, io, json, sys
from skde._estimator import do_without_scikit_learn
from skde.cli import main
do_without_scikit_learn()
while True:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        if main(["ask", "s.toml"]):
            break
    trial = json.loads(out.getvalue())
    assert main(["tell", "s.toml", str(trial["id"]), repr(trial["params"]["x"])]) == 0
    print(trial["id"])
assert "sklearn" not in sys.modules
"""


def test_processes_share_a_study_without_loading_scikit_learn(cli):
    Path("s.toml").write_text("random_state = 0\noptimizer = 'jade'\n" + STUDY)
    arguments = [sys.executable, "-c", WORKER]
    workers = [subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    ids = [int(word) for worker in workers for word in worker.communicate()[0].split()]
    assert [worker.returncode for worker in workers] == [0] * 3
    assert sorted(ids) == list(range(30))
    table = skde.read_journal("s.jsonl")
    assert table["value"].tolist() == table["param_x"].tolist()
    assert len(set(table["value"])) == 30


def table():
    return skde.read_journal("s.jsonl")


def test_a_tell_follows_the_rules_of_python(cli):
    Path("s.toml").write_text(STUDY + OUTPUTS)
    cli("ask", "s.toml", "-n", 4)
    for _ in range(2):
        cli("tell", "s.toml", 0, 60, "heat=1", "note=nan")
    cli("tell", "s.toml", 1, 70, "heat=nan")
    for words, message in [
        ((2, 40, "yield=70", "heat=1"), "yield is given twice"),
        ((2, 40, "heat=1", "heat=9"), "heat is given twice"),
        ((0, 60, "heat=1", "note=2"), "--correct"),
        ((0, 60, "heat=1"), "--correct"),
        ((2, 40, "heat=1", "--set", "z=1"), "no parameter 'z'"),
    ]:
        assert message in cli("tell", "s.toml", *words, code=2).err
    assert table()["status"].tolist() == ["complete", "failed", "pending", "pending"]
    assert json.loads(cli("best", "s.toml").out)["value"] == 60


def test_results_are_corrected_withdrawn_and_tried_again(cli):
    Path("s.toml").write_text(STUDY)
    asked = cli("ask", "s.toml", "-n", 3).out.splitlines()
    cli("tell", "s.toml", 0, "-950", "--set", "x=0.125")
    cli("tell", "s.toml", 1, 2)
    cli("tell", "s.toml", 2, "failed", "no licence")
    cli("tell", "s.toml", 0, "--correct", "-9.5")
    assert json.loads(cli("best", "s.toml").out) == {"params": {"x": 0.125}, "value": -9.5}
    cli("tell", "--correct", "s.toml", 0, "none")
    assert json.loads(cli("best", "s.toml").out)["value"] == 2
    assert "Trial 1 is complete" in cli("retry", "s.toml", 1, code=2).err
    assert "tries 1 trial again" in cli("retry", "s.toml").err
    assert "1 to be tried again (2)" in cli("status", "s.toml").out
    assert cli("ask", "s.toml").out.strip() == asked[2]
    cli("tell", "s.toml", 2, 1)
    assert table()["status"].tolist() == ["withdrawn", "complete", "complete"]


@pytest.mark.parametrize(
    ("old", "new", "best"),
    [
        ("max = 5", "max = 8", 9),
        ("maximize", "minimize", 3),
        ("note = {}", "note = { max = 0 }", 3),
    ],
)
def test_an_edited_goal_or_limit_is_noticed_by_every_command(cli, old, new, best):
    Path("s.toml").write_text(STUDY + OUTPUTS)
    cli("ask", "s.toml", "-n", 4)
    Path("s.toml").write_text((STUDY + OUTPUTS).replace(old, new))
    assert "--allow-changes" in cli("tell", "s.toml", 0, 4, "heat=1", "note=1", code=2).err
    Path("s.toml").write_text(STUDY + OUTPUTS)
    for words in (0, 4, "heat=1"), (1, 9, "heat=7", "note=1"), (2, 3, "heat=2", "note=0"):
        cli("tell", "s.toml", *words)
    Path("s.toml").write_text((STUDY + OUTPUTS).replace(old, new))
    assert "--allow-changes" in cli("ask", "s.toml", code=2).err
    shown = cli("best", "s.toml")
    assert (json.loads(shown.out)["value"], "The study has changed" in shown.err) == (best, True)
    cli("tell", "s.toml", 3, "failed", "--allow-changes")
    assert json.loads(cli("best", "s.jsonl").out)["value"] == best
    assert "Revision 1, after 3 results: the output" in cli("status", "s.toml").out
