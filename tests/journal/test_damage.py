"""Whatever is valid reads, and whatever is damaged is refused by its line, with the file untouched.

For a longer run of the fuzzer: ``python -m tests.journal.test_damage 20000``.
"""

import json
import random
import re
import sys
import tempfile
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skde
from skde import JADE, JournalError, Result, read_journal
from skde.journal import format as line_format
from skde.journal import reader
from tests.journal.samples import SPACE_1, sample, version_2_optimizer, version_3_optimizer
from tests.problems import Recorded

ACCENTED = {"crème": ["café", "thé", "naïve – €"], "x": skde.Real(0, 1)}  # noqa: RUF001
ODD = [None, True, -1, 10**30, 1e308, 0.5, "", "NaN", "\ud800", [], {}, [[]], {"a": 1}, [None] * 2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def written(path, space=((0, 1), (0, 1))):
    def make(max_evals=6):
        return JADE(
            list(space) if isinstance(space, tuple) else space, max_evals=max_evals, journal=path
        )

    make().fit(lambda _: 1.0)
    return make


def refused(path, make, message):
    before = path.read_bytes()
    for attempt in (lambda: read_journal(path), lambda: make(9).fit(pytest.fail)):
        with pytest.raises(JournalError, match=message):
            attempt()
    return path.read_bytes() == before


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\n\n", ""])
def test_a_whole_last_line_that_is_damaged_is_not_taken_as_torn(path, ending):
    make = written(path)
    text = path.read_text().rstrip()
    path.write_text(text[:-1] + ",}" + ending, newline="")
    assert refused(path, make, f"line {len(text.splitlines())}: it is not JSON")


@pytest.mark.parametrize("depth", [101, 600, 100_000])
def test_a_line_nested_too_deep_is_refused(path, depth):
    make = written(path)
    lines = path.read_text().splitlines(keepends=True)
    lines[2] = lines[2][:-2] + ',"extra":' + "[" * depth + "]" * depth + "}\n"
    path.write_text("".join(lines))
    assert refused(path, make, "line 3: it is nested over 100 deep")


def test_a_line_too_long_is_refused(path, monkeypatch):
    make = written(path)
    monkeypatch.setattr(reader, "MAX_LINE", 2000)
    with path.open("a") as file:
        file.write(line_format.dump({"event": "note", "skippable": True, "text": "a" * 3000}))
    assert refused(path, make, "over 2,000 characters")


@pytest.mark.parametrize("number", ["1e999", "1" + "0" * 400, "true", '"1.5"', "null"])
def test_a_value_that_is_no_float_is_refused(path, number):
    make = written(path)
    path.write_text(path.read_text().replace('"value":1.0', f'"value":{number}', 1))
    assert refused(path, make, r"line \d+: its value")


def test_a_choice_that_is_not_in_the_space_is_refused(path):
    make = written(path, {"kind": ["a", "b", "c"], "x": skde.Real(0, 1)})
    lines = path.read_text().splitlines(keepends=True)
    lines[1] = re.sub(r'"kind":"\w"', '"kind":"z"', lines[1])
    path.write_text("".join(lines))
    assert refused(path, make, "line 2: .*kind")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: unicodedata.normalize("NFD", text).encode(),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
    ],
    ids=["raw", "NFD", "cp1252", "utf-16 with CR"],
)
def test_accents_survive_being_saved_again(path, save):
    make = written(path, ACCENTED)
    expected = pd.DataFrame(read_journal(path))
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    text = "".join(json.dumps(line, ensure_ascii=False, sort_keys=True) + "\n" for line in lines)
    path.write_bytes(save(text))
    pd.testing.assert_frame_equal(pd.DataFrame(read_journal(path)), expected)
    objective = Recorded(lambda _: 2.0)
    make(9).fit(objective)
    assert len(objective.points) == 3
    assert set(read_journal(path)["param_crème"]) <= set(ACCENTED["crème"])


def test_an_encoding_that_the_fingerprint_does_not_bear_out_is_refused(path):
    make = written(path, {"kind": ["да", "нет"], "x": skde.Real(0, 1)})
    lines = [
        json.dumps(json.loads(line), ensure_ascii=False) for line in path.read_text().splitlines()
    ]
    path.write_bytes("\n".join(lines).encode("cp1251"))
    assert refused(path, make, "line 1: it is not in UTF-8")


def test_a_line_separator_inside_a_string_ends_no_line(path):
    optimizer = JADE([(0, 1)], journal=path)
    optimizer.tell(optimizer.ask(), Result(1.0, info={"note": "a\u2028b\x85"}))
    path.write_text(
        path.read_text().replace("\\u2028", "\u2028").replace("\\u0085", "\x85"), "utf-8"
    )
    assert read_journal(path)["info_note"].tolist() == ["a\u2028b\x85"]


def test_an_unknown_event_is_passed_over_only_if_it_says_so(path):
    make = written(path)
    with path.open("a") as file:
        file.write('{"event":"dance","skippable":true}\n')
    assert make(7).fit(lambda _: 1.0).n_evals_ == 7
    with path.open("a") as file:
        file.write('{"event":"dance"}\n')
    assert refused(path, make, "no event 'dance'")


def mutated(data, chance):
    """Return a journal with one fault: in its bytes, its lines, or the value under one key."""
    lines, place = data.splitlines(keepends=True), chance.randrange(len(data))
    i, j = chance.randrange(len(lines)), chance.randrange(len(lines))
    match chance.randrange(8):
        case 0:
            return data[:place] + bytes([chance.randrange(256)]) + data[place + 1 :]
        case 1:
            return data[:place] + data[place + chance.choice([1, 5, 80]) :]
        case 2:
            lines[i], lines[j] = lines[j], lines[i]
        case 3:
            lines[i : i + 1] = chance.choice([[], [lines[i]] * 2])
        case _:
            i = chance.choice([0, i, i])
            holder = line = json.loads(lines[i])
            while True:
                key = chance.choice(list(holder) if type(holder) is dict else range(len(holder)))
                if not (
                    holder[key] and type(holder[key]) in (dict, list) and chance.random() < 0.8
                ):
                    break
                holder = holder[key]
            if chance.random() < 0.2:
                del holder[key]
            else:
                holder[key] = chance.choice(ODD)
            lines[i] = json.dumps(line).encode() + b"\n"
    return b"".join(lines)


def assert_true_to_the_text(table, data):
    """Check the table against the plainest possible reading of the lines."""
    lines = [
        json.loads(line) for line in data.splitlines(keepends=True)[1:] if line.endswith(b"\n")
    ]
    asked = [line for line in lines if line.get("event") == "ask"]
    assert np.count_nonzero(table["id"] >= 0) in (len(asked), len(asked) + (data[-1:] != b"\n"))
    amended = [i for line in lines if line.get("event") == "retry" for i in line["ids"]]
    amended += [line["id"] for line in lines if line.get("event") == "correct"]
    for line in lines:
        if line.get("event") == "result" and line["id"] not in amended:
            np.testing.assert_equal(table["value"][int(line["id"])], float(line["value"]))


def fuzz(folder, n, seed=0):
    """Return how many mutants were read and how many refused. Anything else raises."""
    chance, path, counts = random.Random(seed), folder / "mutant.jsonl", [0, 0]
    resumers = {
        1: lambda: JADE(SPACE_1, max_evals=20, journal=path),
        2: lambda: version_2_optimizer(path),
        3: lambda: version_3_optimizer(path),
    }
    for _ in range(n):
        version = chance.choice([1, 2, 3])
        path.write_bytes(data := mutated(sample(version).read_bytes(), chance))
        for resume in (None, resumers[version]):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    assert_true_to_the_text(
                        resume().results_ if resume else read_journal(path), data
                    )
                counts[0] += 1
            except JournalError as error:
                if not re.search(r"line \d+", str(error)) or path.read_bytes() != data:
                    raise
                counts[1] += 1
    return counts


def test_a_mutant_is_read_correctly_or_refused_by_its_line(tmp_path):
    assert min(fuzz(tmp_path, 250)) > 50


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("read, refused:", fuzz(Path(scratch), int(sys.argv[1]), seed=1))
