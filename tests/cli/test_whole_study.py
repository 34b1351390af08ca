"""One study from its first run to its report, by the command line alone."""

import csv
import json
from pathlib import Path

import pytest

SOLVER = """
echo "$1 $2 $3" >> ../../calls
test -e ../../down && echo "no licence" && exit 1
awk "BEGIN { print \\"mass =\\", $1 * $2 * (1 - $3 / 10); print \\"sag =\\", 8000 / ($1 * $2 ^ 3) }"
"""
STUDY = """
command = ["sh", "solver.sh", "{{width}}", "{{height}}", "0"]
files = ["solver.sh"]
max_evals = 16
random_state = 0
[parameters]
width = { low = 2, high = 10 }
height = { low = 2, high = 20 }
[outputs]
mass = { pattern = 'mass = (\\S+)', goal = "minimize" }
sag = { pattern = 'sag = (\\S+)', max = 4 }
"""
LAST_YEAR = "Runs of last year\n\nWidth;Height;Holes;Mass;Sag;By\n1,5;9,5;3;9,975;6,2;AB\n"
LAST_YEAR += "0,5;9;3;3,15;4;AB\n5;5;1;N/A;;CD\n"


def edit(*pairs):
    text = Path("s.toml").read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    Path("s.toml").write_text(text)


def test_no_result_is_lost_or_paid_for_twice(cli):
    def best():
        return json.loads(cli("best", "s.toml").out)

    def table():
        return list(csv.DictReader(cli("export", "s.toml").out.splitlines()))

    Path("solver.sh").write_text(SOLVER)
    Path("s.toml").write_text(STUDY)
    cli("run", "s.toml")
    first, advice = best(), cli("status", "s.toml").out
    assert "width at its lower bound (2)" in advice
    assert "skde run --allow-changes" in advice

    edit(("low = 2, high = 10", "low = 1, high = 10"), ("= 16", "= 26"))
    assert "width was from 2.0 to 10.0" in cli("run", "s.toml", code=2).err
    assert "16 of the 16 stored results still count" in cli("run", "s.toml", "--allow-changes").err
    assert best()["value"] < first["value"]

    edit(("max = 4", "max = 8"))
    cli("run", "s.toml", "--allow-changes")
    assert best()["value"] == min(float(r["value"]) for r in table() if float(r["info_sag"]) <= 8)

    holes = "holes = { low = 0, high = 3, type = 'integer' }"
    edit(('"0"]', '"{{holes}}"]'), ("[outputs]", f"{holes}\n[outputs]"), ("= 26", "= 29"))
    assert "was = value" in cli("run", "s.toml", "--allow-changes", code=2).err
    edit(("'integer'", "'integer', was = 0"))
    Path("down").touch()
    cli("run", "s.toml", "--allow-changes")
    assert [row["status"] for row in table()[25:]] == ["complete"] + ["failed"] * 3
    assert {row["param_holes"] for row in table()[:26]} == {"0"}

    cli("tell", "s.toml", 3, 0.5, "sag=1", "--correct")
    assert best()["value"] == 0.5
    cli("tell", "s.toml", 3, "none", "--correct")
    assert best()["value"] > 0.5

    Path("down").unlink()
    assert "tries 3 trials again" in cli("retry", "s.toml").err
    cli("run", "s.toml")
    assert [row["status"] for row in table()[26:]] == ["complete"] * 3

    Path("old.csv").write_text(LAST_YEAR, encoding="utf-16")
    assert "Of the 3 new, 2 count" in cli("import", "s.toml", "old.csv").err
    assert "3 there already" in cli("import", "s.toml", "old.csv").err
    assert best()["value"] <= 9.975

    calls = Path("calls").read_text().splitlines()
    assert (len(calls), len(set(calls)), len(table())) == (29 + 3, 29, 29 + 3)
    status = cli("status", "s.toml").out
    assert all(text in status for text in ("Revision 3, after 26", "holes is new", "1 withdrawn"))
    pytest.importorskip("plotly")
    cli("report", "s.toml")
    assert "holes is new" in Path("s.html").read_text(encoding="utf-8")


def test_a_study_starts_from_a_related_one_that_lies_beside_it(cli):
    Path("work").mkdir()
    Path("work/old.csv").write_text("x;y;value\n0,25;3;1\n0,5;1;2\n")
    space = "[parameters]\nx = { low = 0, high = 1 }\ny = { low = 0, high = 5 }\n"
    Path("work/s.toml").write_text(f'warm_start_from = "old.csv"\n{space}')
    assert json.loads(cli("ask", "work/s.toml").out)["params"] == {"x": 0.25, "y": 3}
