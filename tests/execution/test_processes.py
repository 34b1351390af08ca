"""The life of worker processes: kept between runs, as good as new, and ended with all they own."""

import multiprocessing
import os
import subprocess
import sys

import joblib
import psutil
import pytest
from threadpoolctl import threadpool_info

from skde.execution.backends import worker_process
from skde.execution.backends.spare_workers import SPARE_WORKERS
from tests.execution import backend_suite as suite
from tests.execution.recorder import Recorder, drive

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def evaluate(objective, **arguments):
    optimizer = Recorder(1)
    drive(optimizer, objective, **{"backend": "processes", "n_jobs": 2, **arguments})
    return optimizer.values[0]


def worker_pid():
    return int(evaluate(lambda x: os.getpid()))


def test_a_worker_serves_the_next_run_and_keeps_nothing_that_the_last_one_changed(tmp_path):
    def untidy(x):
        os.chdir(tmp_path)
        os.environ["LEFT_OVER"] = "1"
        return os.getpid()

    here = os.getcwd()
    assert evaluate(untidy) == worker_pid()
    assert evaluate(lambda x: int(os.getcwd() == here and "LEFT_OVER" not in os.environ))


def test_a_run_sees_the_drivers_new_environment_folder_and_edited_modules(tmp_path, monkeypatch):
    worker_pid()
    monkeypatch.setenv("OFFSET", "3")
    assert evaluate(lambda x: int(os.environ["OFFSET"])) == 3
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for value in (1, 22):
        (tmp_path / "edited.py").write_text(f"VALUE = {value}")
        assert evaluate(lambda x: __import__("edited").VALUE * os.path.exists("edited.py")) == value


def test_files_left_open_are_flushed_and_processes_left_running_are_killed(tmp_path):
    def leave_open(x):
        os.left_open = (tmp_path / "log").open("w")
        return os.left_open.write("buffered")

    evaluate(leave_open)
    assert (tmp_path / "log").read_text() == "buffered"
    start_solvers = suite.solver_starter(tmp_path / "pids")
    evaluate(lambda x: start_solvers() or 0)
    suite.assert_ended(tmp_path / "pids")


def test_a_crashed_workers_descendants_are_killed(tmp_path):
    start_solvers = suite.solver_starter(tmp_path / "pids")

    def objective(x):
        if not (tmp_path / "pids").exists():
            start_solvers()
            os._exit(1)
        return 1

    with suite.bystander():
        assert evaluate(objective) == 1
        suite.assert_ended(tmp_path / "pids")


def test_an_idle_worker_ends_and_its_end_costs_the_next_run_nothing(monkeypatch):
    SPARE_WORKERS.clear()
    monkeypatch.setattr(worker_process, "MAX_IDLE", 0.5)
    monkeypatch.setattr("skde.execution.retries.RETRIES", 0)
    first = worker_pid()
    suite.waiter()(lambda: not suite.is_running(first))
    assert worker_pid() != first
    SPARE_WORKERS.clear()


def test_a_forked_driver_leaves_its_parents_workers_alone():
    kept = worker_pid()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(worker_pid() == kept)
    )
    child.start()
    child.join()
    assert (child.exitcode, worker_pid()) == (0, kept)


def test_a_worker_shares_the_cores_and_imports_no_more_than_it_needs(monkeypatch):
    SPARE_WORKERS.clear()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    def most_threads(x):
        assert not {"sklearn", "skde"} & sys.modules.keys()
        return max([joblib.cpu_count(), *(pool["num_threads"] for pool in threadpool_info())])

    assert evaluate(most_threads, n_jobs=-1) == 1


def test_a_script_may_spawn_a_pool_and_its_workers_end_with_it(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import multiprocessing, os, pathlib
def square(value): return value**2
def objective(x):
    with multiprocessing.Pool(1) as pool:
        assert multiprocessing.get_start_method() == "spawn"
        return pool.apply(square, [3])
def note_pid(x): return pathlib.Path("pids").write_text(str(os.getpid()))
if __name__ == "__main__":
    import skde
    multiprocessing.set_start_method("spawn")
    print(skde.JADE([(0, 1)], max_evals=1).fit(objective, n_jobs=2).best_value_)
    skde.JADE([(0, 1)], max_evals=1).fit(note_pid, n_jobs=2)
"""
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"9.0\n"
    assert not suite.is_running(int((tmp_path / "pids").read_text()))


def test_a_killed_driver_leaves_no_process_and_no_file(tmp_path):
    script = """if True:
        import pathlib, sys, numpy, skde
        from tests.execution.backend_suite import solver_starter
        X, start_solvers = numpy.ones(1_000_000), solver_starter(pathlib.Path(sys.argv[1]))
        # The sum never lets go of the GIL.
        objective = lambda x: start_solvers() or X[0] + sum(range(10**15))
        skde.JADE([(0, 1)], max_evals=1).fit(objective, n_jobs=2)
    """
    command = [sys.executable, "-c", script, tmp_path / "pids"]
    env = {**os.environ, "JOBLIB_TEMP_FOLDER": str(tmp_path)}
    with subprocess.Popen(command, cwd=suite.ROOT, env=env) as driver:
        try:
            suite.waiter()((tmp_path / "pids").exists)
            started = psutil.Process(driver.pid).children(recursive=True)
        finally:
            driver.kill()
    suite.waiter()(lambda: not any(suite.is_running(process.pid) for process in started))
    suite.assert_ended(tmp_path / "pids")
    assert [path.name for path in tmp_path.iterdir()] == ["pids"]
