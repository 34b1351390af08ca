import json
import re
import tracemalloc

import pytest

from skde.command import logs
from skde.command.errors import AttemptFailed
from skde.command.outputs import Output, Outputs
from skde.command.text import read_number

PATTERN = re.compile(r"^cost =\s+(\S+)$", re.MULTILINE)


def find_match(path, pattern, last):
    return next(logs.matches(path, pattern, last))


@pytest.mark.parametrize(
    ("text", "number"),
    [("1.0D-03", 1e-3), ("2d0", 2), ("+.5E+1,", 5), ("0.1-101", 1e-102), ("\u22123.", -3)],
)
def test_numbers_are_read_as_solvers_print_them(text, number):
    assert read_number(text) == number


@pytest.mark.parametrize(
    "text", ["", "NaN", "Infinity", "1e999", "*****", "1,5", "1_000", "1.5k", "12-345", "0x10"]
)
def test_nothing_else_is_taken_for_one(text):
    with pytest.raises(ValueError, match="not a finite number"):
        read_number(text)


@pytest.mark.parametrize("shift", [-20, -12, -3, 0, logs.MARGIN // 2 - 9, logs.MARGIN - 14])
def test_a_match_across_any_cut_is_found_whole(shift, tmp_path):
    path, filler = tmp_path / "log", b"." * (logs.CHUNK + shift)
    path.write_bytes(filler + b"\r\ncost =\r\n 123456\r\n" + b"\xff" * 3 * logs.MARGIN)
    assert [find_match(path, PATTERN, last) for last in (True, False)] == ["123456"] * 2


def test_a_large_log_is_never_held_whole(tmp_path):
    with open(tmp_path / "log", "wb") as file:
        file.write(b"cost = 1\ncost = 2\n")
        file.truncate(20 * logs.CHUNK)
    tracemalloc.start()
    try:
        assert find_match(tmp_path / "log", re.compile(r"cost = (\d)"), last=True) == "2"
        assert tracemalloc.get_traced_memory()[1] < 6 * logs.CHUNK
    finally:
        tracemalloc.stop()
    assert find_match(tmp_path / "log", PATTERN, last=False) == "1"


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ('\ufeff{"y": 2}', "y"),
        ('starting {\n{"y": 1}\n{"y": "2.0D0"}\n{"z": 3}\ndone\n', "y"),
        ("log\n" + json.dumps({"y": 2, "steps": [{"y": 9}]}, indent=1), "y"),
        ('{"a": {"b": [1, 2]}}', "a.b.1"),
        (json.dumps({"steps": [{"y": 9, "pad": "." * 999}] * 4400, "y": 2}, indent=1), "y"),
    ],
    ids=range(5),
)
def test_json_is_read_among_other_lines(text, key, tmp_path):
    (tmp_path / "out.json").write_text(text, "utf-8")
    assert Output.of("name", {"file": "out.json", "key": key}).read(tmp_path) == 2


@pytest.mark.parametrize(
    ("text", "reason"),
    [("", "no JSON object"), ('{"y": NaN}', "not a finite"), ('{"y": null}', "not a finite")],
)
def test_a_missing_output_has_a_reason(text, reason, tmp_path):
    (tmp_path / "stdout.txt").write_text(text)
    with pytest.raises(AttemptFailed, match=reason):
        Output.of("y", {}).read(tmp_path)


def test_limits_become_constraints_and_equalities():
    settings = {"a": {"goal": "maximize", "min": 1}, "b": {"min": 2, "max": 5}, "d": {}}
    outputs = Outputs(settings | {"c": {"min": 7, "max": 7, "goal": "minimize"}})
    result = outputs.goals.result(values := {"a": 4, "b": 6, "c": 6, "d": 0})
    assert outputs.goals.directions == {"maximize": [True, False], "n_objectives": 2}
    assert (result.value, result.equalities, result.info) == ([4, 6], {"c": -1}, values)
    assert result.constraints == {"a_min": -3, "b_min": -4, "b_max": 1}
