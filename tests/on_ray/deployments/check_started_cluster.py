"""A head with no CPUs, and a worker that joins by address and has neither skde nor our modules."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from skde_ray import RayBackend

import skde
from benchmarks.local_ray import private_ray
from skde.execution import RunSettings, run_all
from tests.execution import backend_suite as suite
from tests.on_ray.deployments.nodes import bare_worker, head, ray_command

ray = pytest.importorskip("ray")
DASHBOARD = "http://127.0.0.1:8265"

MODEL = """
import pathlib, sys, time
def simulate(x, calls):
    assert "skde" not in sys.modules
    with pathlib.Path(calls).open("a") as file:
        file.write(f"{x.tolist()}\\n")
    time.sleep(0.3)
    return x @ x
"""
SCRIPT = """
import os, pathlib, sys
import skde
from model import simulate
folder = pathlib.Path(sys.argv[1])
(folder / "driver").write_text(str(os.getpid()))
calls = str(folder / "calls")
optimizer = skde.JADE([(-5, 5)] * 3, max_evals=60, journal=folder / "run.jsonl", random_state=0)
optimizer.fit(lambda x: simulate(x, calls), backend="ray", max_pending=4)
"""


class TestJobs:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def with_dashboard():
        with private_ray(), head(), bare_worker():
            yield

    def test_a_script_on_the_head_joins_the_cluster(self):
        fit = "skde.minimize(sum, [(0, 1)], max_evals=4, backend='ray')"
        script = f"import skde; print({fit}.n_evals_)"
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert "Connecting to existing Ray cluster" in done.stderr
        assert done.stdout.split()[-1] == "4"

    def test_a_killed_job_resumes_to_the_unbroken_result(self, tmp_path):
        code, calls = tmp_path / "code", tmp_path / "calls"
        code.mkdir()
        calls.touch()
        (code / "model.py").write_text(MODEL)
        (code / "script.py").write_text(SCRIPT)
        job = ("--working-dir", code, "--", sys.executable, "script.py", tmp_path)
        submit = ray_command("job", "submit", "--address", DASHBOARD, *job)
        with subprocess.Popen(submit) as first:
            suite.waiter()(lambda: calls.read_text().count("\n") >= 20 or first.poll() is not None)
            psutil.Process(int((tmp_path / "driver").read_text())).kill()
        assert first.returncode
        assert len(skde.read_journal(tmp_path / "run.jsonl")["value"]) < 60
        subprocess.run(submit, check=True)

        unbroken = skde.JADE(
            suite.BOX, max_evals=60, journal=tmp_path / "whole.jsonl", random_state=0
        )
        unbroken.fit(lambda x: x @ x, max_pending=4)
        ours, whole = (skde.read_journal(tmp_path / name) for name in ("run.jsonl", "whole.jsonl"))
        np.testing.assert_array_equal(ours["value"], whole["value"])
        assert calls.read_text().count("\n") <= 60 + 4


class TestClient:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def connected():
        backend = RayBackend("ray://127.0.0.1:10001")
        with private_ray(), head("--include-dashboard=false"), bare_worker(), backend.connected():
            yield
        assert not ray.is_initialized()

    def test_a_run_with_data_and_references_is_the_serial_one(self):
        table, offset = np.ones(300_000), ray.put(2.0)

        def fit(find, **where):
            optimizer = skde.JADE(suite.BOX, max_evals=80, pop_size=20, random_state=0)
            return optimizer.fit(lambda x: x @ x + table[0] + find(offset), **where).population_

        np.testing.assert_equal(fit(lambda ref: ray.get(ref), backend="ray"), fit(lambda ref: 2.0))

    def test_a_timeout_kills_the_evaluation_and_its_descendants(self, tmp_path):
        start_solvers = suite.solver_starter(tmp_path / "pids")
        optimizer = skde.JADE({"hangs": [False, True]}, max_evals=2)

        def objective(params):
            return start_solvers() or time.sleep(600) if params["hangs"] else 1

        with pytest.warns(RuntimeWarning, match="past eval_timeout"):
            optimizer.fit(objective, backend="ray", eval_timeout=3)
        assert optimizer.best_value_ == 1
        suite.assert_ended(tmp_path / "pids")

    def test_a_module_that_the_worker_lacks_is_named(self):
        with pytest.raises(ModuleNotFoundError, match="must be importable there"):
            run_all(suite.is_running, [1], RunSettings("ray"))
