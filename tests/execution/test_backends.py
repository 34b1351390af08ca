"""The backend suite on this machine's backends, and what is particular to each."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import psutil
import pytest
from threadpoolctl import threadpool_info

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
    def where(self, tmp_path, monkeypatch):
        """Also checks that each test leaves no process and no file behind."""
        monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
        before = psutil.Process().children()
        yield {"backend": "processes", "n_jobs": 2}
        new = [child for child in psutil.Process().children() if child not in before]
        assert all("resource_tracker" in " ".join(child.cmdline()) for child in new)
        assert not list(tmp_path.glob("skde-*"))

    def test_workers_share_the_cores_among_their_blas_threads(self, monkeypatch):
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            monkeypatch.delenv(name, raising=False)
        optimizer = Recorder(1)
        drive(
            optimizer,
            lambda x: max((pool["num_threads"] for pool in threadpool_info()), default=1),
            backend="processes",
        )
        assert optimizer.values == {0: 1}

    def test_n_jobs_follows_joblibs_configuration(self):
        optimizer = Recorder(1)
        with joblib.parallel_config(n_jobs=2):
            drive(optimizer, lambda x: os.getpid())
        assert optimizer.values[0] != os.getpid()

    def test_a_worker_does_not_import_scikit_learn_for_a_plain_objective(self, where):
        optimizer = Recorder(1)
        drive(optimizer, lambda x: int("sklearn" in sys.modules), **where)
        assert optimizer.values == {0: 0}

    @posix_only
    def test_a_killed_driver_leaves_no_process_and_no_file(self, tmp_path):
        script = """if True:
            import os, pathlib, subprocess, numpy, skde
            X = numpy.ones(1_000_000)
            def objective(x):
                child = subprocess.Popen(["sleep", "600"])
                pathlib.Path("new").write_text(f"{os.getpid()} {child.pid}")
                os.rename("new", "pids")
                return X[0] + sum(range(10**15))  # never lets go of the GIL
            skde.JADE([(0, 1)], max_evals=1).fit(objective, n_jobs=2)
        """
        env = {**os.environ, "JOBLIB_TEMP_FOLDER": str(tmp_path)}
        with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=env) as driver:
            try:
                suite.waiter()((tmp_path / "pids").exists)
                assert list(tmp_path.glob("skde-*"))
            finally:
                driver.kill()
        suite.assert_ended(tmp_path / "pids")
        suite.waiter()(lambda: not list(tmp_path.glob("skde-*")))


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
