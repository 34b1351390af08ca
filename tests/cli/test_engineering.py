"""Expressions, links and messages of trouble in a study file."""

import json
import os
from pathlib import Path

import pytest

import skde

STUDY = """command = ["cat", "in.txt", "mesh/nodes"]
templates = ["in.txt"]
links = ["mesh/"]
constraints = [
    "a <= b",
    "d >= 0.25",
]
fail_pattern = "NOT CONVERGED"
retry_on = [75, "no licence"]
max_evals = 8

[parameters]
a = { low = 0, high = 1 }
b = { low = 0, high = 1 }
d = { expression = "1 - a - b" }

[outputs]
peak = { pattern = 'stress (\\S+)', match = "max" }
margin = { expression = "a / peak", goal = "maximize" }
"""


def write(study=STUDY):
    Path("mesh").mkdir()
    Path("mesh/nodes").write_text("stress 0.1\n")
    Path("in.txt").write_text("stress {{d}}\n")
    Path("s.toml").write_text(study)


def test_a_study_is_checked_and_run_within_its_constraints(cli):
    write()
    shown = dict(line.split()[1:4:2] for line in cli("check", "s.toml").out.splitlines())
    assert float(shown["peak"]) == float(shown["d"]) >= 0.25
    best = json.loads(printed := cli("run", "s.toml").out)
    assert printed == cli("best", "s.toml").out
    assert best["value"] == best["params"]["a"] / best["derived"]["d"]
    table = skde.read_journal("s.jsonl")
    assert (table["param_a"] <= table["param_b"]).all()
    assert table["info_peak"].min() >= 0.25
    Path("s.toml").write_text(STUDY.replace("1 - a - b", "1 - b - a - a").replace("= 8", "= 9"))
    assert "the parameter d" in cli("run", "s.toml", code=2).err


def test_ask_keeps_to_them_and_tell_computes_outputs(cli):
    write()
    trials = list(map(json.loads, cli("ask", "s.toml", "-n", 5).out.splitlines()))
    for trial in trials:
        a, b = trial["params"].values()
        assert a <= b
        assert trial["derived"]["d"] == pytest.approx(1 - a - b)
        assert trial["derived"]["d"] >= 0.25
    assert "also needs peak=NUMBER" in cli("tell", "s.toml", 1, code=2).err
    cli("tell", "s.toml", 1, "peak=4")
    assert json.loads(cli("best", "s.toml").out)["value"] == trials[1]["params"]["a"] / 4


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("d >= 0.25", "D >= 0.25", 6, "Did you mean 'd'?"),
        ("d >= 0.25", "d >= 9**9**9", 6, "too large"),
        ('"a <= b"', "1", 5, "text in quotes"),
        ("1 - a - b", "1 - a - c", 15, "there is no 'c'"),
        ("1 - a - b", "1 - a - d", 15, "d needs d"),
        ("1 - a - b", "1 - a", 14, "'b' is not used"),
        ('a - b"', 'a - b", low = 0', 15, "Limit it in constraints"),
        ("a / peak", "a / peek", 19, "Did you mean 'peak'?"),
        ("a / peak", "open('s.toml')", 19, "no function 'open'"),
        ('peak", goal', 'peak", file = "x", goal', 19, "takes no file"),
        ('"max"', '"largest"', 18, "'max', 'min'"),
        ('"max"', '"max", file = "mesh/nodes"', 18, "lies in the link mesh"),
        ('["in.txt"]', '["in.txt", "mesh/nodes"]', 2, "overlaps the link mesh"),
        ('["mesh/"]', '["msh"]', 3, "Did you mean 'mesh'?"),
        ('["mesh/"]', '["."]', 3, "holds the attempts' own folders"),
        ("NOT CONVERGED", "NaN|", 8, "does not match empty text"),
        ("[75,", "[0,", 9, "exit codes other than 0"),
        ("no licence", "(no", 9, "regular expression"),
        ("max_evals = 8", "x0 = { a = 0.2, b = 0.1 }", 10, 'breaks the constraint "a <= b"'),
    ],
)
def test_a_mistake_is_named_with_its_line_before_anything_is_written(old, new, line, words, cli):
    write(STUDY.replace(old, new))
    for command in ("check", "run"):
        message = cli(command, "s.toml", code=2).err
        assert f"line {line}:" in message
        assert words in message
    assert sorted(os.listdir()) == ["in.txt", "mesh", "s.toml"]


def test_constraints_that_no_point_meets_are_named(cli):
    write(STUDY.replace("0.25", "2").replace("high = 1", "high = 1, step = 0.5"))
    assert "line 4: No point of the space meets" in cli("check", "s.toml", code=2).err
