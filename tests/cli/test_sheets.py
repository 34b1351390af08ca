"""A laboratory's sheets: asked for, filled in, imported."""

import csv
import json
from pathlib import Path

import pytest

import skde

STUDY = """
max_evals = 40
random_state = 0
[parameters]
T = { low = 60, high = 100, step = 5 }
a = { low = 0, high = 1 }
salt = { choices = ["=NaCl", "KCl"] }
rest = { expression = "1 - a" }
[outputs]
yield = { goal = "maximize" }
mass = {}
purity = { expression = "yield / mass", min = 0.5 }
note = {}
"""


def rows(path="day.csv"):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def save(filled, path="day.csv"):
    """Write as a German spreadsheet does, with ten digits."""
    with open(path, "w", newline="", encoding="utf-16") as file:
        writer = csv.writer(file, delimiter=";")
        writer.writerow(filled[0])
        for row in filled:
            row = row | {"a": f"{float(row['a']):.10g}"}
            writer.writerow(str(row.get(title, "")).replace(".", ",") for title in filled[0])


@pytest.fixture
def day(cli):
    Path("s.toml").write_text(STUDY)
    assert not cli("ask", "s.toml", "-n", 5, "--fix", "T=80", "-o", "day.csv").out
    return rows()


def test_a_sheet_settles_its_trials_with_the_values_as_they_were_set(cli, day):
    assert list(day[0]) == ["id", "ticket", "T", "a", "salt", "rest", "yield", "mass", "note"]
    assert {(row["T"], row["yield"]) for row in day} == {("80.0", "")}
    assert {row["salt"] for row in day} <= {"'=NaCl", "KCl"}
    day[0] |= {"yield": 6, "mass": 8, "note": "cloudy"}
    day[1] |= {"yield": 7, "mass": 10, "T": 83.4}
    day[2] |= {"yield": "N/A"}
    day[3] |= {"yield": 9}
    save([*day, {"T": 70, "a": 0.5, "salt": "kcl", "yield": 9, "mass": 20}])
    said = cli("import", "s.toml", "day.csv").err
    assert "1 added, 3 told to pending trials" in said
    assert "2 trials are pending" in said
    table = skde.read_journal("s.jsonl")
    assert table["status"].tolist() == [*["complete"] * 2, "failed", *["pending"] * 2, "added"]
    assert (table["param_a"][0], table["info_note"][0]) == (float(day[0]["a"]), "cloudy")
    best = json.loads(cli("best", "s.toml").out)
    assert (best["params"]["T"], best["value"], table["info_purity"][1]) == (83.4, 7, 0.7)

    before = Path("s.jsonl").read_bytes()
    assert "4 there already" in cli("import", "s.toml", "day.csv").err
    assert "would overwrite day.csv" in cli("ask", "s.toml", "-o", "day.csv", code=2).err
    cli("export", "s.toml", "-o", "all.csv")
    assert "4 there already" in cli("import", "s.toml", "all.csv").err
    assert Path("s.jsonl").read_bytes() == before

    day[3] |= {"mass": 9}
    day[1] |= {"note": 3}
    save(day)
    cli("import", "s.toml", "day.csv")
    assert json.loads(cli("best", "s.toml").out)["value"] == 9
    assert skde.read_journal("s.jsonl")["info_note"][1] == 3


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"yield": 5}, "Trial 0, in row 2 of day.csv, was already told"),
        ({"ticket": "t0-bbbbbb"}, "row 2, column ticket of day.csv, t0-bbbbbb is no ticket"),
        ({"id": 4}, "the row's id is 4"),
        ({"mass": "8 g"}, "row 2, column mass"),
    ],
)
def test_a_doubtful_row_is_refused_and_no_other_is_taken(cli, day, edit, message):
    day[0] |= {"yield": 6, "mass": 8}
    save(day)
    cli("import", "s.toml", "day.csv")
    day[0] |= edit
    day[1] |= {"yield": 7, "mass": 8}
    save(day)
    before = Path("s.jsonl").read_bytes()
    assert message in cli("import", "s.toml", "day.csv", code=2).err
    assert Path("s.jsonl").read_bytes() == before


def test_an_old_sheet_does_not_undo_a_retry_or_a_correction(cli, day):
    day[0] |= {"yield": "failed"}
    day[1] |= {"yield": 70, "mass": 10}
    save(day)
    cli("import", "s.toml", "day.csv")
    cli("retry", "s.toml")
    cli("tell", "s.toml", 1, 7, "mass=10", "--correct")
    cli("ask", "s.toml", "-o", "next.csv")
    assert "2 there already" in cli("import", "s.toml", "day.csv").err
    save([rows("next.csv")[0] | {"yield": "failed"}], "next.csv")
    assert "1 told to pending" in cli("import", "s.toml", "next.csv").err


def test_a_foreign_sheet_settles_nothing(cli):
    study = "random_state = 0\nparameters.k = { choices = [1, 2] }\n"
    Path("s.toml").write_text(study)
    Path("other.toml").write_text(study.replace("0", "1"))
    asked = [json.loads(line) for line in cli("ask", "s.toml", "-n", 2).out.splitlines()]
    lines = [f"{trial['id']},{trial['params']['k']},5" for trial in asked]
    Path("a.csv").write_text("\n".join(["id,k,value", *lines]))
    Path("b.csv").write_text(
        cli("ask", "other.toml", "-n", 2, "-o", "-").out.replace(",\r", ",6\r")
    )
    for path in "a.csv", "b.csv":
        assert "2 added" in cli("import", "s.toml", path).err
    assert skde.read_journal("s.jsonl")["status"].tolist() == ["pending"] * 2 + ["added"] * 4


def test_names_that_a_sheet_has_a_use_for_stay_apart(cli):
    Path("s.toml").write_text(
        "noisy = true\nfidelity = [1, 9]\n[parameters]\nid = { low = 0, high = 1 }\n"
        "seed = { low = 0, high = 1 }\nw = { low = 0, high = 1, shape = 2 }\nT.choices = [1]\n"
        "[outputs]\nT = { goal = 'minimize' }\ncost = { goal = 'minimize' }\nticket = {}\n"
    )
    cli("ask", "s.toml", "--fix", "w=0.25,0.5", "-o", "day.csv")
    (row,) = rows()
    with open("day.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, row)
        writer.writeheader(), writer.writerow(row | {"info_T": 3, "cost": 4, "info_ticket": 5})
    assert "1 told to pending" in cli("import", "s.toml", "day.csv").err
    table = skde.read_journal("s.jsonl")
    names = ["value_0", "value_1", "info_ticket", "param_w[1]", "param_id"]
    assert [table[name][0] for name in names] == [3, 4, 5, 0.5, float(row["param_id"])]


def test_last_years_runs_are_judged_by_this_years_study(cli):
    Path("s.toml").write_text(STUDY)
    sheet = "Operator,t,A,Salt,Yield,Mass,Purity\nAB,80,0.5,KCl,6,8,99\nAB,65,0.5,KCl,8,,\n"
    Path("old.csv").write_text(sheet.replace("Mass,Purity", "Weight,Clean"))
    assert "no column 'mass'" in cli("import", "s.toml", "old.csv", code=2).err
    Path("old.csv").write_text(sheet)
    assert "1 count: 1 without a needed output (row 3" in cli("import", "s.toml", "old.csv").err
    assert skde.read_journal("s.jsonl")["info_purity"][0] == 0.75
    cli("export", "s.toml", "-o", "all.csv")
    for name, source in ("from_csv", "all.csv"), ("from_journal", "s.jsonl"):
        Path(f"{name}.toml").write_text(STUDY)
        cli("import", f"{name}.toml", source)
        assert cli("export", f"{name}.toml").out == cli("export", "s.toml").out
        Path(f"{name}.toml").write_text(STUDY.replace(", min = 0.5", ""))
        assert json.loads(cli("best", f"{name}.toml").out)["value"] == 8
