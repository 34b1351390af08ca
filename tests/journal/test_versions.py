"""Each format version opens whole, resumes and can be extended.

Release 26e3397 wrote the samples of version 1, and release 3e36f13 that of version 2.
"""

import fcntl
import io
import itertools
import json
import os
import shutil

import pandas as pd
import pytest

import skde
from skde import JADE, JournalError, Result, read_journal
from skde.journal.file import JournalFile
from tests.journal.samples import SPACE_1, sample, version_2_optimizer, version_3_optimizer
from tests.problems import BOX, Recorded
from tests.test_package import python


def copied(name, folder):
    return shutil.copy(sample(name), folder / "run.jsonl")


def version_of(path):
    return json.loads(path.read_bytes().splitlines()[0])["version"]


def finish(path, objective):
    return skde.minimize(objective, BOX, max_evals=20, journal=path, random_state=0)


def test_the_sample_of_version_1_reads_whole():
    table = pd.DataFrame(read_journal(sample(1)))
    assert table["id"].tolist() == [*range(12), -1]
    counts = {"complete": 9, "failed": 2, "pending": 1, "added": 1}
    assert table["status"].value_counts().to_dict() == counts
    assert table.loc[0, ["param_x", "param_shape", "param_n"]].tolist() == [0.01, "(1, 2)", 3]
    assert table.loc[2, "violation"] == 0.5


def test_the_sample_of_version_1_resumes(tmp_path):
    objective = Recorded(lambda params: 1.0)
    optimizer = JADE(SPACE_1, max_evals=20, journal=copied(1, tmp_path)).fit(objective)
    assert len(objective.points) == 9
    assert optimizer.best_params_ == {"x": 0.01, "shape": (1, 2), "n": 3}
    assert optimizer.best_value_ == -2.5


def test_an_interrupted_fit_of_version_1_is_extended_with_results(tmp_path):
    path = copied("1-fit", tmp_path)
    before, old = pd.DataFrame(read_journal(path)), path.read_bytes()
    assert before["status"][2] == "failed"  # an inf, which that release stored as complete
    objective = Recorded(lambda x: Result(x @ x, constraints={"left": x[0] - 9}))
    with pytest.warns(UserWarning, match="now reports the constraints left"):
        assert finish(path, objective).n_evals_ == 20
    assert len(objective.points) == 6
    assert path.read_bytes().startswith(old.replace(b'"version":1', b'"version":3', 1))
    after = pd.DataFrame(read_journal(path))
    before["violation"] = float("nan")  # nobody knows whether they meet the new constraint
    pd.testing.assert_frame_equal(after[list(before)][:14], before[:14])
    assert after["constraint_left"].notna().tolist() == [False] * 14 + [True] * 6


def test_reading_version_1_changes_nothing(tmp_path):
    path = copied("1-fit", tmp_path)
    assert skde.make_optimizer(BOX, max_evals=20, journal=path).n_evals_ == 14
    assert version_of(path) == 1
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("step", ["upgrade", "append"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_crash_on_either_side_of_the_upgrade_loses_nothing(tmp_path, monkeypatch, step, encoding):
    path = tmp_path / "run.jsonl"
    lines = [json.loads(line) for line in sample("1-fit").read_text().splitlines()]
    lines[0]["algorithm"]["arguments"]["version"] = 1  # not the one to change
    path.write_text("".join(json.dumps(line, sort_keys=True) + "\n" for line in lines), encoding)
    before = pd.DataFrame(read_journal(path))
    with monkeypatch.context() as patch:
        patch.setattr(JournalFile, step, lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            finish(path, pytest.fail)
    pd.testing.assert_frame_equal(pd.DataFrame(read_journal(path)), before)
    objective = Recorded()
    finish(path, objective)
    assert len(objective.points) == 6
    assert json.loads(path.read_text(encoding).splitlines()[0]) == lines[0] | {"version": 3}


def test_a_writer_of_version_1_keeps_us_out(tmp_path):
    path = copied("1-fit", tmp_path)
    with open(path, "a+b") as older:
        fcntl.flock(older, fcntl.LOCK_EX)
        with pytest.raises(JournalError, match="older release"):
            finish(path, pytest.fail)
        with pytest.raises(JournalError, match="older release"):
            skde.make_optimizer(BOX, max_evals=20, journal=path).ask()
    assert path.read_bytes() == sample("1-fit").read_bytes()


def test_the_sample_of_version_2_reads_whole():
    table = pd.DataFrame(read_journal(sample(2)))
    first = table.iloc[0]
    assert first[["param_w[0]", "param_w[1]", "param_kind"]].tolist() == [0.25, 0.0, "a"]
    assert first[["constraint_stress", "equality_0", "info_cells"]].tolist() == [-0.25, 0, 30]
    assert first[["value", "cost", "fidelity"]].tolist() == [0.0625 + 1 / 3, 3, 3]
    assert table["status"].value_counts().to_dict() == {"complete": 6, "pending": 1, "added": 1}


def test_the_sample_of_version_2_resumes(tmp_path):
    path, calls = copied(2, tmp_path), []
    before = pd.DataFrame(read_journal(path)).query("status != 'pending'")

    def objective(params, fidelity):
        calls.append(fidelity)
        return Result(1.0, constraints={"stress": -1.0}, equalities=[0.0])

    optimizer = version_2_optimizer(path).fit(objective)
    assert optimizer.n_evals_ == len(before) - 1 + len(calls)
    assert optimizer.best_violation_ == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning", "ignore:The problem has changed")
@pytest.mark.parametrize("version", ["1-fit", 2])
def test_a_kill_at_any_write_of_a_migration_loses_nothing(tmp_path, version):
    def resume(objective):
        if version == 2:
            optimizer = version_2_optimizer(path).set_params(maximize=True, allow_changes=True)
            return optimizer.fit(lambda p, fidelity: objective(), callback=lambda _: True)
        wider = JADE([(-9, 9)] * 2, max_evals=15, journal=path, allow_changes=True)
        return wider.fit(lambda x: objective())

    class Dying(io.FileIO):
        def write(self, data):
            if (n := next(halves)) >= kill_at - 1:
                super().write(data[: len(data) // 2] if n == kill_at else data)
                os._exit(9)
            next(halves)
            return super().write(data)

    result = Result(1.0, constraints={"stress": -1.0}, equalities=[0.0]) if version == 2 else 1.0
    before = pd.DataFrame(read_journal(sample(version))).query("status != 'pending' and id >= 0")
    for kill_at in range(6):  # noqa: B007
        path, halves = copied(version, tmp_path), itertools.count()
        if not (pid := os.fork()):
            try:
                io.FileIO = Dying
                resume(lambda: result)
            finally:
                os._exit(1)
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 9
        assert resume(lambda: result).n_evals_ > len(before)
        after = pd.DataFrame(read_journal(path)).loc[before.index, list(before)]
        pd.testing.assert_frame_equal(after, before, check_dtype=False)
        assert version_of(path) == 3


def test_the_sample_of_version_3_reads_whole_and_resumes(tmp_path):
    table = pd.DataFrame(read_journal(sample(3)))
    assert table["status"].tolist() == ["complete"] * 3 + ["withdrawn"] + ["complete"] * 3 + [
        "added"
    ]
    assert table["revision"].tolist() == [0, 1, 0, 0, 0, 1, 1, 0]
    assert table.loc[2, ["value", "violation", "param_n", "param_y"]].tolist() == [7, 2, 1.5, 0.5]
    assert table.loc[7, ["value", "violation"]].tolist() == [0.25, 1]
    objective = Recorded(lambda _: Result(9.0, constraints={"stress": 4.0}))
    optimizer = version_3_optimizer(copied(3, tmp_path)).fit(objective)
    assert (len(objective.points), optimizer.best_params_) == (2, {"x": 0.25, "n": 1, "y": 0.5})


def test_reading_needs_no_scikit_learn():
    code = f"import skde, sys; skde.read_journal({str(sample(2))!r}); print(*sys.modules)"
    assert not {"sklearn", "numba"} & set(python("-c", code).split())
