import os
import pickle
import shutil

import pytest

import skde
from skde.command import folders
from skde.space import as_space

X = {"x": skde.Real(0, 1)}
GOAL = {"y": {"pattern": r"y = (\S+)", "goal": "minimize"}}
MIXED = """case {{kind}} in
  exit) echo no licence >&2; exit 3;; silent) ;; text) echo y = oops;; crash) kill -SEGV $$;;
  *) echo y = {{kind}};; esac"""


def minimize(command, space=X, **arguments):
    return skde.minimize(command, space, **{"optimizer": "de", "random_state": 0} | arguments)


@pytest.mark.parametrize("keep", ["best", "all"])
def test_failures_have_reasons_and_keep_their_folders(keep, script, tmp_path):
    kinds = ["3", "exit", "silent", "text", "crash", "1", "2"]
    x0 = [{"kind": kind} for kind in kinds]
    table = minimize(script(MIXED, keep=keep), {"kind": kinds}, x0=x0, max_evals=7).results_
    assert table["status"].tolist() == ["complete", *["failed"] * 4, "complete", "complete"]
    reasons = ["code 3; it printed: no licence", "'y' is missing", "'oops' is not a", "SIGSEGV"]
    assert all(reason in error for reason, error in zip(reasons, table["error"][1:], strict=False))
    kept = range(1, 6) if keep == "best" else range(7)
    assert sorted(os.listdir(tmp_path / "runs")) == [f"{i:04d}" for i in kept]
    assert (tmp_path / "runs" / "0001" / "stderr.txt").read_text() == "no licence\n"


@pytest.mark.parametrize("max_evals", [2, 100])
def test_a_program_that_always_fails_stops_the_run(max_evals, script, tmp_path):
    command = script("echo {{x}} is bad >&2; echo second line >&2; exit 1")
    with pytest.raises(RuntimeError, match=r"(?s)trials all failed.* is bad\n  second line"):
        minimize(command, max_evals=max_evals)
    assert len(os.listdir(tmp_path / "runs")) == min(max_evals, 5)


def test_quick_failures_do_not_stop_a_run_whose_first_trial_is_slow(script):
    text = "[ {{skde.id}} = 0 ] || exit 1; until [ -d ../0008 ]; do sleep .01; done; echo y = {{x}}"
    run = minimize(script(text), max_evals=9, backend="threads", n_jobs=2, asynchronous=True)
    assert run.best_value_ == run.results_["param_x"][0]


def test_a_changed_template_is_refused_once_there_are_results(script, tmp_path):
    journal = tmp_path / "run.jsonl"
    with pytest.raises(RuntimeError, match="all failed"):
        minimize(script("exit 1 {{x}}"), max_evals=2, journal=journal)
    minimize(script("echo y = {{x}}\n"), max_evals=4, journal=journal)
    minimize(script("echo y = {{x}}\r\n"), max_evals=4, journal=journal)
    before = journal.read_bytes()
    with pytest.raises(skde.JournalError, match=r"the file run me\.sh changed"):
        minimize(script("echo y = -{{x}}"), max_evals=6, journal=journal)
    assert journal.read_bytes() == before
    minimize(script("echo y = -{{x}}", allow_changes=True), max_evals=6, journal=journal)
    run = minimize(script("echo y = -{{x}}"), max_evals=7, journal=journal)
    best = int(run.results_["id"][run.results_["value"] == run.best_value_][0])
    assert sorted(folders.last_folders(tmp_path / "runs")) == [0, 1, best]
    limited = {"y": GOAL["y"] | {"max": 1}}
    with pytest.raises(
        skde.JournalError, match="y was to minimize and is now to minimize, at most 1"
    ):
        minimize(script("echo y = -{{x}}", outputs=limited), journal=journal, max_evals=8)


def test_seed_and_fidelity_reach_the_program(script):
    outputs = GOAL | {name: {"pattern": f"{name}(.*)"} for name in ("seed", "mesh")}
    text = "echo y = {{x}}; echo seed {{skde.seed}}; echo mesh {{skde.fidelity}}"
    arguments = {"max_evals": 6, "noisy": True, "fidelity": (1, 9)}
    table = minimize(script(text, outputs=outputs), **arguments).results_
    assert table["info_seed"].tolist() == table["seed"].tolist()
    assert table["info_mesh"].tolist() == table["fidelity"].tolist()


def test_goals_must_agree_with_the_optimizer(script):
    with pytest.raises(ValueError, match="maximize=False, n_objectives=1"):
        minimize(script("{{x}}"), maximize=True)


def test_inputs_travel_and_the_folder_comes_home(tmp_path, monkeypatch):
    home = tmp_path / "home"
    (home / "models" / "empty").mkdir(parents=True)
    (home / "models" / "offset").write_text("y = 4")
    (home / "solver").write_text("#!/bin/sh\nls models/empty && cat models/offset; seq $1 > big")
    (home / "solver").chmod(0o755)
    command = skde.Command(
        ["./solver", "{{n}}"], files=["solver", "models/"], outputs=GOAL, base=home
    )
    sent = pickle.dumps(command.runner(as_space({"n": [30_000]})))
    shutil.rmtree(home)
    monkeypatch.setattr(folders, "MAX_SENT", 100_000)
    attempt = pickle.loads(sent)({"n": 30_000})
    assert (attempt.values, attempt.folder) == ({"y": 4}, None)
    assert attempt.packed.keys() == {"stdout.txt", "stderr.txt", "big.tail"}
    assert attempt.packed["big.tail"].endswith(b"\n30000\n")
    assert not home.exists()


def test_a_run_with_no_shared_disk_keeps_the_best_folder(script, tmp_path):
    def lose_the_disk(_):
        for landmark in (tmp_path / "runs").glob(".skde*"):
            landmark.unlink()

    (tmp_path / "model").write_text("unchanged")
    command = script("echo y = -{{skde.id}} {{x}}; pwd > where", files=["model"])
    minimize(command, max_evals=3, callback=lose_the_disk, max_pending=1)
    (folder,) = (tmp_path / "runs").iterdir()
    assert (folder.name, (folder / "model").read_text()) == ("0002", "unchanged")
    assert str(tmp_path) not in (folder / "where").read_text()


def test_an_argument_meets_no_shell(tmp_path):
    text = f"$(touch {tmp_path}/a); touch {tmp_path}/b"
    command = skde.Command(["echo", "y = 1", "{{text}}"], outputs=GOAL, base=tmp_path)
    assert command({"text": text}).value == 1
    assert (tmp_path / "skde.runs" / "0000" / "stdout.txt").read_text() == f"y = 1 {text}\n"
    assert os.listdir(tmp_path) == ["skde.runs"]


def test_a_program_may_be_a_choice_and_lie_outside_its_folder(tmp_path):
    for name, y in ("a", 1), ("b", 2):
        (tmp_path / name).write_text(f"#!/bin/sh\necho y = {y}")
        (tmp_path / name).chmod(0o755)
    command = skde.Command(["./{{solver}}"], outputs=GOAL, base=tmp_path)
    assert sorted(minimize(command, {"solver": ["a", "b"]}).results_["value"]) == [1, 2]
    with pytest.raises(ValueError, match=r"'\./c' was not found"):
        minimize(command, {"solver": ["a", "c"]})


def test_the_whole_folder_can_be_brought_without_the_run_itself(tmp_path):
    for name in ("model", "skde.toml", "skde.jsonl", "skde.jsonl.lock", "skde.runs/0/old"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    command = skde.Command(["true"], files=["."], outputs=GOAL, base=tmp_path)
    assert list(command.describe()["files"]) == ["model"]


def test_under_noise_the_folder_of_the_answer_stays(script, tmp_path):
    command = script("echo x = {{x}}; echo y = $(( {{x}} * 20 + {{skde.seed}} % 200 ))")
    space = {"x": skde.Integer(0, 30)}
    best = minimize(command, space, max_evals=60, noisy=True, random_state=0)
    (folder,) = (tmp_path / "runs").iterdir()
    assert (folder / "stdout.txt").read_text().startswith(f"x = {best.best_params_['x']}\n")
    table = best.results_
    assert int(folder.name) == table["id"][table["param_x"] == best.best_params_["x"]].max()
