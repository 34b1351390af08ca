import inspect
import json
import os
import shutil
from pathlib import Path

import pytest

import skde

STUDY = """# Größe
command = ["cat", "in.txt"]
templates = ["in.txt"]
max_evals = 8

[parameters]
R1 = { low = 1, high = 100, log = true }
kind = { choices = ["a", "b"] }

[parameters.stages]
low = 1
high = 4
type = "integer"

[outputs]
y = { pattern = 'y = (\\S+)', goal = "minimize" }
"""


def write(study=STUDY, encoding="utf-8", newline="\n"):
    Path("in.txt").write_text("y = {{R1}}\nz = {{stages}} {{kind}}")
    Path("s.toml").write_text(study, encoding, newline=newline)


def test_init_gives_a_study_that_checks_runs_and_is_not_overwritten(cli):
    cli("init")
    assert "output deflection = 12.8" in cli("check", "study.toml").out
    assert not Path("study.jsonl").exists()
    study = Path("study.toml")
    study.write_text(study.read_text().replace("= 60 ", "= 3 ", 1).replace("# x0", "x0"))
    assert cli("run", study).out == cli("best", study).out
    assert skde.read_journal("study.jsonl")["param_height"][0] == 80
    assert "exists already" in cli("init", code=1).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_runs_from_anywhere(encoding, cli):
    write(encoding=encoding, newline="\r\n")
    os.chdir("..")
    best = json.loads(cli("run", "my work/s.toml").out)
    assert (
        best["value"] == best["params"]["R1"] == min(skde.read_journal("my work/s.jsonl")["value"])
    )
    assert type(best["params"]["stages"]) is int


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("max_evals", "max_eval", 4, "Did you mean 'max_evals'?"),
        ("max_evals = 8", "max_evals = -8", 4, "max_evals must be"),
        ("max_evals = 8", "n_jobs = 0", 4, "n_jobs must be"),
        ("max_evals = 8", 'keep = "some"', 4, "keep must be"),
        ("max_evals = 8", 'optimizer = "jad"', 4, "Did you mean 'jade'?"),
        ("max_evals = 8", "maximize = true", 4, "contradicts"),
        ("max_evals = 8", "fidelity = [1, 9]", 4, "{{skde.fidelity}}"),
        ("max_evals = 8", "x0 = { R1 = 5 }", 4, "x0 is not a point"),
        ("max_evals = 8", 'files = ["C:\\Users"]', 4, "single quotes"),
        ("[outputs]", "[output]", 15, "Did you mean 'outputs'?"),
        ("[outputs]", "[outputs]\nn_jobs = 2", 16, "move it above"),
        ("high = 4", "hihg = 4", 12, "Did you mean 'high'?"),
        ('"integer"', '"int"', 13, "Did you mean 'integer'?"),
        ("low = 1,", "low = 0,", 7, "above 0 when log=True"),
        ("low = 1,", "", 7, "needs either low and high"),
        ("kind =", "more = { choices = [1] }\nkind =", 8, "'more' is not used"),
        ("pattern", "patern", 16, "Did you mean 'pattern'?"),
        ("(\\S+)", "(\\S+", 16, "regular expression"),
        ('"minimize"', '"min"', 16, "'minimize', 'maximize'"),
        (', goal = "minimize"', "", 15, "needs goal"),
        ('["in.txt"]', '["in.text"]', 3, "Did you mean 'in.txt'?"),
        ('"cat"', '"catt"', 2, "'catt' was not found"),
        ('"cat"', '"./in.txt"', 2, "not executable"),
        ('"cat", ', '"cat",\n"{{r1}}", ', 3, "Did you mean 'R1'?"),
        ('["cat", "in.txt"]', '"cat in.txt"', 2, "no shell"),
    ],
)
def test_a_mistake_is_named_with_its_line_before_anything_is_written(old, new, line, words, cli):
    write(STUDY.replace(old, new).replace("# Größe", "x0 = []" * ("x0" not in new)))
    for command in ("check", "run"):
        message = cli(command, "s.toml", code=2).err
        assert f"line {line}" in message
        assert words in message
    assert sorted(os.listdir()) == ["in.txt", "s.toml"]


def test_every_argument_of_minimize_is_a_key_or_takes_python(cli):
    names = {*inspect.signature(skde.Optimizer).parameters}
    names |= {*inspect.signature(skde.Optimizer.fit).parameters}
    refused = set()
    for name in names:
        write(f"{name} = []\nzzz = 1\n" + STUDY.replace("max_evals = 8", ""))
        refused |= {name} if "'zzz'" not in cli("run", "s.toml", code=2).err else set()
    assert refused == {
        "self",
        "space",
        "objective",
        "args",
        "vectorized",
        "callback",
    }


def test_a_script_that_was_not_brought_along_is_pointed_out(cli):
    write(STUDY.replace('"cat",', '"sh", "solve.sh",'))
    Path("solve.sh").write_text("cat $1")
    for command in ("check", "run"):
        assert "solve.sh is not in its folder" in cli(command, "s.toml", code=1).err


def test_a_changed_command_needs_leave(cli):
    write()
    cli("run", "s.toml")
    write(STUDY.replace('"cat"', '"env", "cat"').replace("= 8", "= 10"))
    assert "the command changed" in cli("run", "s.toml", code=2).err
    assert "10 finished" in cli("run", "s.toml", "--allow-changes").err


def test_several_goals_give_a_front(cli):
    write(STUDY + "z = { pattern = 'z = (\\d)', goal = 'maximize' }")
    front = json.loads(cli("run", "s.toml").out)
    assert all(p["value"] == [p["params"]["R1"], p["params"]["stages"]] for p in front)
    assert len(os.listdir("s.runs")) == len(front)
    assert "The best z is 4, at y = " in cli("status", "s.jsonl").out


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice: apt install ngspice")
def test_ngspice_sizes_the_filter_within_its_limits(cli):
    for name in ("filter.toml", "filter.cir"):
        text = (Path(__file__).parents[2] / "examples" / "filter" / name).read_text()
        Path(name).write_text(text.replace("max_evals = 200", "max_evals = 100\nrandom_state = 0"))
    best = json.loads(cli("run", "filter.toml").out)
    table = skde.read_journal("filter.jsonl")
    points = zip(*(table[f"param_{name}"] for name in best["params"]), strict=True)
    row = list(points).index(tuple(best["params"].values()))
    assert 900 <= table["info_cutoff"][row] <= 1100
    assert table["info_ripple"][row] <= 1
    assert best["value"] < -31.4  # what a Butterworth filter gives with its cutoff at 900 Hz


@pytest.mark.parametrize(
    ("line", "cause"), [("max_evals =\u00a05", "NO-BREAK SPACE"), ("keep = “all”", "QUOTATION")]
)
def test_a_character_that_is_hard_to_see_is_named(line, cause, cli):
    Path("s.toml").write_text(f"{line}\n", encoding="utf-8")
    assert cause in cli("check", "s.toml", code=2).err


LISTED = STUDY.replace('["a", "b"]', "[1.5e3, 1e3, 1.2e3]")


def test_a_list_of_numbers_is_ordered_as_in_python(cli):
    write(LISTED)
    cli("ask", "s.toml")
    stored = json.loads(Path("s.jsonl").read_text().splitlines()[0])["space"]["dimensions"]
    in_python = skde.space.as_space({"kind": [1.5e3, 1e3, 1.2e3]}).describe()["dimensions"]
    assert stored["kind"] == in_python["kind"]


def test_a_journal_that_has_such_a_list_unordered_goes_on(cli):
    write(LISTED.replace("e3]", 'e3], type = "categorical"'))
    cli("run", "s.toml")
    write(LISTED.replace("max_evals = 8", "max_evals = 10"))
    assert "10 finished" in cli("run", "s.toml").err
    assert not cli("ask", "s.toml", code=3).out


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_format_that_loses_a_parameter_is_warned_of_once(command, cli):
    write()
    Path("in.txt").write_text("y = {{R1:.0f}}\nz = {{stages}} {{kind}}")
    assert cli(command, "s.toml").err.count("warning: in.txt, line 1: {{R1:.0f}} loses") == 1
