"""The backend suite on this machine's backends, and what is particular to each."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import pytest

import skde
from tests.execution import backend_suite as suite
from tests.execution.recorder import Recorder, drive

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


@pytest.fixture
def n_workers():
    return 2


class TestSerial(suite.EveryBackend):
    @pytest.fixture
    def where(self):
        return {"backend": "serial"}

    @pytest.fixture
    def n_workers(self):
        return 1


class TestThreads(suite.ParallelBackend):
    @pytest.fixture
    def where(self):
        return {"backend": "threads", "n_jobs": 2}


class TestExecutor(suite.RemoteBackend):
    @pytest.fixture(scope="class")
    @staticmethod
    def where():
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
            yield {"backend": executor}

    def test_a_thread_pool_shares_the_objective_and_stays_open(self):
        seen = []
        with ThreadPoolExecutor(3) as executor:
            drive(Recorder(8), lambda x: seen.append(x[0]) or 0, backend=executor)
            assert executor.submit(sorted, seen).result() == list(range(8))

    def test_a_broken_executor_ends_the_run_with_advice(self):
        executor = joblib.externals.loky.ProcessPoolExecutor(1)
        with executor, pytest.raises(RuntimeError, match="replace dead workers"):
            drive(Recorder(4), lambda x: os._exit(1), backend=executor)


class TestProcesses(suite.KillingBackend):
    n_machines = 1

    @pytest.fixture
    def where(self):
        return {"backend": "processes", "n_jobs": 2}


@posix_only
def test_a_driver_killed_20_times_ends_as_if_never_interrupted(tmp_path):
    suite.kill_and_resume(tmp_path, "threads", "serial", "threads", "serial", "processes")


def test_a_backend_of_the_users_own_is_stopped_and_holds_nothing_afterwards():
    stops = []

    class Own(skde.Backend):
        n_workers = 2

        def start(self, function, *, n_jobs, timeout):
            self.function, self.pool = function, ThreadPoolExecutor(2)

        def submit(self, payload):
            return self.pool.submit(self.function, payload)

        def stop(self):
            stops.append(self.pool.shutdown())

    backend, optimizer = Own(), Recorder(8)
    with pytest.raises(ZeroDivisionError):
        drive(optimizer, lambda x: 1 / int(x[0] != 6), backend=backend)
    assert optimizer.values.keys() >= {0, 1, 2, 3}
    assert len(stops) == 1
    assert not vars(backend)


def test_the_simulator_example_resumes_where_it_stopped():
    command = [sys.executable, suite.ROOT / "examples" / "simulator.py"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Starting with 150 results and 1 unfinished." in output
    assert "after 400 simulations" in output
