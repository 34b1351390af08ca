"""No process outlasts its attempt, or the run. Each test signals only what it has started."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import skde
from skde.command import program

# It starts a child, an orphan, and an orphan that is deaf to SIGTERM in a session of its own.
HANGS = """sleep 60 & echo $! >> ../../pids
(sleep 60 & echo $! >> ../../pids)
(trap '' TERM; $(command -v setsid) sleep 60 & echo $! >> ../../pids)
trap 'echo > ../../asked; exit 1' TERM; echo $$ >> ../../pids; wait
"""
STUDY = """command = ["sh", "program.sh"]
templates = ["program.sh"]
max_evals = 6
optimizer = "de"
n_jobs = 2
parameters.x = { low = 0, high = 1 }
outputs.y = { pattern = 'y = (.*)', goal = "minimize" }
"""


def pids(folder):
    return (
        list(map(int, (folder / "pids").read_text().split())) if (folder / "pids").exists() else []
    )


def survivors(folder):
    alive = []
    for pid in pids(folder):
        with contextlib.suppress(psutil.NoSuchProcess):
            alive += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    return alive


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_timeout_ends_all_that_the_program_started_and_nothing_else(
    script, tmp_path, monkeypatch
):
    monkeypatch.setattr(program, "GRACE", 0.5)
    text = "echo y = {{x}}; [ {{x}} = 1 ] && exit\n" + HANGS
    with subprocess.Popen(["sleep", "60"]) as bystander:
        table = skde.minimize(script(text, eval_timeout=2), {"x": [1, 2]}).results_
        assert bystander.poll() is None
        bystander.kill()
    assert dict(zip(table["param_x"], table["status"], strict=True)) == {
        1: "complete",
        2: "timeout",
    }
    assert len(pids(tmp_path)) == 4
    assert not survivors(tmp_path)
    assert (tmp_path / "asked").exists()


def test_what_a_program_leaves_in_the_background_ends_with_it(script, tmp_path):
    assert script("sleep 60 & echo $! > ../../pids; echo y = 1")({}).value == 1
    assert pids(tmp_path)
    assert not survivors(tmp_path)


def test_a_script_is_asked_to_end_before_its_children(tmp_path, monkeypatch):
    terminate, order = psutil.Process.terminate, []
    monkeypatch.setattr(psutil.Process, "terminate", lambda p: (order.append(p.pid), terminate(p)))
    text = "echo $$ >> pids; for i in 1 2 3 4 5 6 7 8 9; do sleep 60 & done; wait"
    with pytest.raises(program.TimedOut):
        program.Launcher().run(["sh", "-c", text], tmp_path, 1)
    assert len(order) == 10
    assert order[0] == pids(tmp_path)[0]


def test_a_program_that_is_stopped_has_no_result_though_it_exits_with_0(tmp_path):
    launcher, text = program.Launcher(), "trap 'exit 0' TERM; sleep 60 & echo $$ >> pids; wait"
    with ThreadPoolExecutor() as pool:
        running = pool.submit(launcher.run, ["sh", "-c", text], tmp_path, None)
        wait_until(lambda: pids(tmp_path))
        launcher.close()
        assert isinstance(running.exception(), program.ProgramStopped)


@pytest.mark.parametrize("how", ["SIGINT", "SIGTERM to all", "SIGKILL"])
def test_a_stopped_run_leaves_no_process_and_resumes(how, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    quick = "echo y = {{x}}; if [ {{skde.id}} -lt 3 -o -e ../../go ]; then exit; fi\n"
    text = quick + HANGS.replace("trap '' TERM; ", "").replace("exit 1", "exit 143")
    (tmp_path / "program.sh").write_text(text)
    arguments, number = ["run", str(tmp_path / "study.toml")], getattr(signal, how.split()[0])
    with subprocess.Popen([sys.executable, "-m", "skde", *arguments]) as driver:
        try:
            wait_until(lambda: len(pids(tmp_path)) == 8)
            wait_until(lambda: (tmp_path / "study.jsonl").read_text().count('"result"') == 3)
            for child in psutil.Process(driver.pid).children() if "all" in how else ():
                child.terminate()  # as Slurm does
            driver.send_signal(number)
            assert driver.wait(60) == (-number if how == "SIGKILL" else 128 + number)
        finally:
            driver.kill()
    if how == "SIGKILL":
        wait_until(lambda: not survivors(tmp_path))
    assert not survivors(tmp_path)
    status = skde.read_journal(tmp_path / "study.jsonl")["status"]
    assert status.tolist() == ["complete"] * 3 + ["pending"] * 3
    (tmp_path / "go").touch()
    assert skde.cli.main(arguments) == 0
    assert skde.read_journal(tmp_path / "study.jsonl")["status"].tolist() == ["complete"] * 6
    assert how == "SIGKILL" or len(os.listdir(tmp_path / "study.runs")) == 1


@pytest.mark.parametrize("backend", ["serial", "threads", "processes"])
def test_programs_that_have_ended_keep_their_results_while_a_child_lingers(backend, tmp_path):
    n = 1 if backend == "serial" else 2
    study = STUDY.replace("n_jobs = 2", f'n_jobs = {n}\nbackend = "{backend}"')
    (tmp_path / "study.toml").write_text(study)
    # The child outlasts the first SIGTERM, which it gets once its parent has ended.
    child = "trap 'trap - TERM; echo $$ >> ../../pids' TERM; : > ready; while :; do sleep .02; done"
    (tmp_path / "child.sh").write_text(child)
    text = "sh ../../child.sh & until [ -e ready ]; do sleep .01; done; echo y = {{x}}"
    (tmp_path / "program.sh").write_text(text)
    with subprocess.Popen([sys.executable, "-m", "skde", "run", tmp_path / "study.toml"]) as driver:
        try:
            wait_until(lambda: len(pids(tmp_path)) >= n)
            driver.terminate()
            assert driver.wait(60) == 128 + signal.SIGTERM
        finally:
            driver.kill()
    table = skde.read_journal(tmp_path / "study.jsonl")
    assert table["value"][:n].tolist() == table["param_x"][:n].tolist()
    assert not survivors(tmp_path)
