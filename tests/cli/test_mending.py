"""A study whose program or outputs were wrong goes on without paying twice."""

import json
import shutil
from pathlib import Path

import pytest

import skde

STUDY = """
command = ["sh", "-c", "echo >> ../../calls; echo y = {{x}}; echo z = 2; test ! -e ../../down"]
max_evals = 12
keep = "all"
optimizer = "de"
random_state = 0
x0 = { x = 0.25 }
parameters.x = { low = 0, high = 1 }
[outputs]
y = { pattern = 'y = (\\S+)', goal = "minimize" }
"""


def run(cli, study, *options, code=0):
    Path("s.toml").write_text(study)
    return cli("run", "s.toml", *options, code=code)


def table():
    return skde.read_journal("s.jsonl")


def n_calls():
    return len(Path("calls").read_text())


def test_the_first_failures_are_read_again_once_the_pattern_is_mended(cli):
    assert "first 5 trials all failed" in run(cli, STUDY.replace("'y =", "'why ="), code=1).err
    run(cli, STUDY)
    assert (table()["status"].tolist(), table()["value"][0]) == (["complete"] * 12, 0.25)
    assert n_calls() == 12


def test_the_first_failures_are_run_again_once_the_program_works(cli):
    Path("down").touch()
    for _ in range(2):
        assert "first 5 trials all failed" in run(cli, STUDY, code=1).err
    Path("down").unlink()
    run(cli, STUDY)
    assert (table()["status"].tolist(), table()["value"][0]) == (["complete"] * 12, 0.25)


def test_an_outage_in_mid_run_costs_no_budget(cli):
    run(cli, STUDY.replace("= 12", "= 5"))
    Path("down").touch()
    longer = STUDY.replace("= 12", "= 30")
    assert "streak of failures" in run(cli, longer, code=1).err
    assert n_calls() <= 14
    assert "The next run tries the last" in cli("status", "s.toml").out
    Path("down").unlink()
    run(cli, longer)
    assert table()["status"].tolist() == ["complete"] * 30


@pytest.mark.parametrize(("keep", "n_counting"), [("all", 12), ("best", 1)])
@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text + "z = { pattern = 'z = (.)', max = 3 }",
        lambda text: text.replace("'y =", "'z ="),
    ],
    ids=["new", "mended"],
)
def test_a_new_or_mended_output_is_read_from_the_folders_that_were_kept(
    cli, edit, keep, n_counting
):
    study = STUDY.replace('"all"', f'"{keep}"')
    run(cli, study)
    assert "--allow-changes" in run(cli, edit(study), code=2).err
    best = json.loads(run(cli, edit(study), "--allow-changes").out)
    assert (n_calls(), table()["counts"].sum()) == (12, n_counting)
    assert best["value"] == (2 if "'y =" not in edit(study) else table()["param_x"].min())
    assert table()["status"].tolist() == ["complete"] * 12


def test_a_new_expression_needs_no_folder(cli):
    study = STUDY.replace('"all"', '"best"')
    run(cli, study)
    best = run(cli, study + 'w = { expression = "2 * y", min = 1 }', "--allow-changes").out
    x = table()["param_x"]
    assert (json.loads(best)["value"], n_calls()) == (x[x >= 0.5].min(), 12)


def test_a_new_fail_pattern_fails_the_earlier_winner(cli):
    winner = json.loads(run(cli, STUDY).out)["value"]
    best = run(cli, f"fail_pattern = 'y = {winner}'\n{STUDY}", "--allow-changes").out
    assert json.loads(best)["value"] == sorted(table()["param_x"])[1]


def test_a_study_of_release_3e36f13_goes_on_and_can_be_revised(cli):
    study = Path(__file__).with_name("study-v2.toml").read_text()
    shutil.copy(Path(__file__).with_name("study-v2.jsonl"), "s.jsonl")
    before = table()
    assert json.loads(cli("best", "s.jsonl").out)["params"] == {"x": before["value"][5], "k": 2}
    run(cli, study := study.replace("= 6", "= 8"))
    assert len(Path("calls").read_text().split()) == 2
    run(cli, study.replace("min = 2", "min = 1"), "--allow-changes")
    assert table()["value"][:6].tolist() == before["value"].tolist()
    assert (before["violation"].any(), table()["violation"].any()) == (True, False)
