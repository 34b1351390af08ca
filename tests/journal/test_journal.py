import json
import math
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

from skde import JADE, LSHADE, JournalError, ScreenedDE, read_journal
from tests.problems import BOX, MIXED, Recorded, drive, key, mixed, sphere


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def jade(path, space=BOX, **arguments):
    arguments = {"max_evals": 30, "pop_size": 5, "random_state": 0} | arguments
    return JADE(space, journal=path, **arguments)


def test_a_finished_run_is_not_evaluated_again(path):
    first, objective = jade(path).fit(sphere), Recorded()
    before = path.read_bytes()
    second = jade(path).fit(objective)
    assert not objective.points
    assert path.read_bytes() == before
    pd.testing.assert_frame_equal(pd.DataFrame(first.history_), pd.DataFrame(second.history_))


def test_ask_and_tell_resume_with_their_pending_trials_and_their_seed(path):
    first = jade(path, MIXED, random_state=None)
    drive(first, mixed, 7)
    batch = first.ask_batch(4)
    first.tell(batch[2], 1.0, violation=0.5)
    twin = pickle.loads(pickle.dumps(first))
    resumed = jade(shutil.copy(path, path.with_name("copy.jsonl")), MIXED, random_state=None)
    assert [(t.id, t.params) for t in resumed.pending_] == [(t.id, t.params) for t in twin.pending_]
    assert drive(resumed, mixed) == drive(twin, mixed)


def test_fit_evaluates_pending_trials_first(path):
    asked, objective = jade(path).ask_batch(3), Recorded()
    jade(path).fit(objective)
    np.testing.assert_array_equal(objective.points[:3], asked.params)
    assert len(objective.points) == 30


@pytest.mark.parametrize("max_pending", [None, 3])
def test_a_journal_cut_at_any_byte_opens_and_ends_as_if_whole(path, max_pending):
    def program(objective):
        optimizer = jade(path, [(0, 1)], max_evals=11, pop_size=4)
        optimizer.enqueue([0.5])
        optimizer.add_result([0.25], 9.0)
        return optimizer.fit(objective, max_pending=max_pending)

    program(sphere)
    whole, expected = path.read_bytes(), read_journal(path)
    ends = [i for i, byte in enumerate(whole) if byte == ord("\n")]
    resumed_at = {0, 1, 30, *(end + step for end in ends for step in (-9, 0, 1))}
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        n_finished = (read_journal(path)["status"] == "complete").sum()
        if length in resumed_at:
            objective = Recorded()
            program(objective)
            assert len(objective.points) == 11 - n_finished
            np.testing.assert_array_equal(read_journal(path)["value"], expected["value"])
            assert "restart" not in path.read_text()


@pytest.mark.parametrize(
    "change", [{"max_evals": 90}, {"random_state": 1, "max_evals": 90}, {"max_evals": 10}], ids=str
)
def test_a_run_that_diverges_keeps_the_results_and_counts_them(path, change):
    def run(objective, **arguments):
        arguments = {"max_evals": 50, "random_state": 0, "journal": path} | arguments
        return LSHADE(MIXED, **arguments).fit(objective)

    old, new = Recorded(mixed), Recorded(mixed)
    first, second = run(old), run(new, **change)
    assert second.n_evals_ == 50 + len(new.points) == max(change["max_evals"], 50)
    assert second.best_value_ <= first.best_value_
    assert not set(map(key, old.points)) & set(map(key, new.points))
    assert run(pytest.fail, **change).best_params_ == second.best_params_


def test_a_diverged_run_resumes_exactly_in_its_turn(path):
    jade(path).fit(sphere, callback=lambda o: o.n_evals_ == 12)
    copy = shutil.copy(path, path.with_name("copy.jsonl"))
    LSHADE(BOX, max_evals=80, journal=copy, random_state=3).fit(sphere)
    other = LSHADE(BOX, max_evals=80, journal=path, random_state=3)
    other.fit(sphere, callback=lambda o: o.n_evals_ == 41).fit(sphere)
    np.testing.assert_array_equal(read_journal(path)["value"], read_journal(copy)["value"])


def test_values_round_trip_exactly_in_strict_json(path):
    values = [math.nan, math.inf, -math.inf, 0.1 + 0.2, 5e-324, -0.0, 1.7976931348623157e308]
    optimizer = jade(path)
    batch = optimizer.ask_batch(len(values))
    optimizer.tell_batch(batch, values)
    for line in path.read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)
    table = read_journal(path)
    assert table["value"].tobytes() == np.array(values).tobytes()
    assert table["param_1"].tolist() == batch.params[:, 1].tolist()
    assert table["status"].tolist() == ["failed"] * 2 + ["complete"] * 5


def refused(path, message, optimizer=None):
    before = path.read_bytes()
    with pytest.raises(JournalError, match=message):
        (optimizer or jade(path)).fit(pytest.fail)
    return path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    ['{"event":"as', "[1]", '{"event":"dance"}', '{"event":"result","id":77,"value":1}', "\0\0"],
)
def test_a_damaged_middle_line_is_refused_with_its_number(path, damage):
    jade(path).fit(sphere)
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:8], damage, *lines[9:]]))
    assert refused(path, "line 9")


def test_a_journal_of_another_problem_is_refused(path):
    jade(path).fit(sphere)
    assert refused(path, "differs: space", jade(path, [(-5, 6)] * 2))
    assert refused(path, "differs: direction", jade(path, maximize=True))


def test_a_newer_format_is_refused(path):
    path.write_text('{"format":"skde-journal","version":4}\n')
    assert refused(path, "version 4")


def test_a_version_that_is_no_number_is_named(path):
    path.write_text('{"format":"skde-journal","version":"one"}\n')
    assert refused(path, "line 1: its version is 'one'")


@pytest.mark.parametrize("text", ["my notes", "a,b\n1,2\n", '{"a": 1}\n'])
def test_another_kind_of_file_is_refused(path, text):
    path.write_text(text)
    assert refused(path, "not an skde journal")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
        lambda text: text.rstrip().encode(),
        lambda text: text.encode("utf-16"),
    ],
    ids=["bom", "crlf", "blank lines", "no last newline", "utf-16"],
)
def test_a_journal_saved_by_an_editor_resumes_like_a_clean_one(path, save):
    jade(path).fit(sphere, callback=lambda o: o.n_evals_ == 12)
    path.write_bytes(save(path.read_text()))
    objective = Recorded()
    assert jade(path).fit(objective).best_value_ == jade(None).fit(sphere).best_value_
    assert len(objective.points) == 18
    assert (read_journal(path)["status"] == "complete").sum() == 30


def test_a_full_disk_is_a_clear_error_and_loses_nothing(path):
    resource = pytest.importorskip("resource")
    optimizer = jade(path)
    trial = optimizer.ask()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 10, limits[1]))
    try:
        with pytest.raises(OSError, match="Cannot write the journal"):
            optimizer.tell(trial, 1.0)
        with pytest.raises(OSError, match="Cannot write the journal"):
            optimizer.ask()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert read_journal(path)["status"].tolist() == ["pending"]
    optimizer.tell_batch(optimizer.pending_, [1.0, 2.0])
    assert read_journal(path)["value"].tolist() == [1.0, 2.0]


@pytest.mark.parametrize("algorithm", [JADE, ScreenedDE])
def test_old_results_are_checked_against_the_constraints_as_they_are_now(path, algorithm):
    def make(limit, max_evals):
        constraints = lambda x: x[0] - limit  # noqa: E731
        return algorithm(BOX, constraints=constraints, max_evals=max_evals, journal=path)

    first = make(2, 22)
    first.enqueue([1, 1])
    first.add_result([0.9, 1], 0.01)
    drive(first, sphere, 19)
    first.enqueue([1.5, 1])
    first.ask()
    first.enqueue([1.25, 1])
    objective = Recorded()
    with pytest.warns(UserWarning, match=r"pending trials \[19\] do not meet"):
        resumed = make(0, 25).fit(objective)
    assert (resumed.best_params_[0] <= 0, resumed.best_violation_) == (True, 0)
    assert [x[0] <= 0 for x in objective.points] == [True] * 5


def test_a_diverged_run_does_not_draw_the_same_points_again(path):
    asked = drive(jade(path), sphere, 3)
    rest = drive(jade(path, constraints=lambda x: 1.0 * (key(x) == asked[1])), sphere)
    assert not set(asked) & set(rest)
