"""What every backend must do. A subclass gives the fixture `where`: arguments for `fit`.

Objectives here are closures over plain data, so that no worker needs to import the tests.
Evaluations wait for each other through files, never for a length of time.
"""

import contextlib
import copy
import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import pytest
from sklearn.datasets import load_iris
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeClassifier

import skde
from skde.execution import RunSettings, run_all
from skde.execution.large_value import LargeValue, LostValueError
from tests.execution.recorder import MemoryStore, Recorder, default_sigint, drive

ROOT = Path(__file__).parents[2]
BOX = [(-5, 5)] * 3
PATIENCE = 120  # seconds after which a wait fails its test


def waiter():
    """Return a function that waits for a condition, and that travels by value."""

    def wait_until(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.01)

    return wait_until


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_ended(pid_file):
    pids = [int(pid) for pid in pid_file.read_text().split()]
    assert pids
    waiter()(lambda: not any(map(is_running, pids)))


def solver_starter(pid_file):
    """Return a function that starts processes in every awkward way, and lists them and itself."""

    def start_solvers():
        sleep = shutil.which("sleep")
        plain = subprocess.Popen([sleep, "600"])
        hidden = subprocess.Popen([sleep, "600"], start_new_session=True, env={})
        script = f"{sleep} 600 >/dev/null & echo $!"
        orphan = subprocess.check_output(script, shell=True, start_new_session=True, env={})
        new = pid_file.with_suffix(f".{os.getpid()}")
        new.write_text(f"{os.getpid()} {plain.pid} {hidden.pid} {int(orphan)}")
        new.replace(pid_file)

    return start_solvers


@contextlib.contextmanager
def bystander():
    """Check that a child of the driver, in the driver's own group, is left alone."""
    with subprocess.Popen(["sleep", "600"]) as process:
        try:
            yield
            assert psutil.Process(process.pid).status() in ("sleeping", "running")
        finally:
            process.kill()


def search_iris(**arguments):
    space = {"max_depth": skde.Integer(1, 6), "max_features": skde.Real(0.2, 1.0)}
    tree = DecisionTreeClassifier(random_state=0)
    search = skde.DESearchCV(tree, space, n_iter=14, cv=3, random_state=0, **arguments)
    return search.fit(*load_iris(return_X_y=True))


def kill_and_resume(folder, *backends):
    """Run tests/execution/killed_driver.py, and check what it reports."""
    command = [sys.executable, "-m", "tests.execution.killed_driver", str(folder), *backends]
    subprocess.run(command, cwd=ROOT, check=True, timeout=5 * PATIENCE)
    report = json.loads((folder / "report.json").read_text())
    assert report["exit_codes"] == [-signal.SIGKILL] * 20 + [0]
    assert report["resumed"] == report["uninterrupted"]
    calls = (folder / "calls").read_text().splitlines()
    points = report["uninterrupted"]
    for n_calls, finished in report["at_each_kill"]:
        # DE may breed one point twice, so a finished point can still be due.
        assert set(calls[n_calls:]) <= set(Counter(points) - Counter(finished))
    assert set(calls) == set(points)
    assert len(calls) - len(points) <= 20 * report["n_workers"]


class EveryBackend:
    @pytest.mark.parametrize("max_pending", [None, 5])
    def test_one_seed_gives_the_serial_run(self, where, max_pending):
        def uneven(x):
            time.sleep(0.003 * (x[0] > 0))
            return math.nan if x[1] > 4 else x @ x

        def fit(**where):
            optimizer = skde.JADE(BOX, max_evals=57, pop_size=8, random_state=0)
            return optimizer.fit(uneven, max_pending=max_pending, **where)

        ours, serial = fit(**where), fit()
        np.testing.assert_equal(ours.history_, serial.history_)
        np.testing.assert_equal(ours.population_, serial.population_)

    def test_one_seed_gives_the_serial_search(self, where):
        ours, serial = search_iris(**where), search_iris()
        assert ours.cv_results_.keys() == serial.cv_results_.keys()
        for key, column in serial.cv_results_.items():
            if not key.endswith("_time"):
                assert list(ours.cv_results_[key]) == list(column), key
        assert ours.best_params_ == serial.best_params_

    def test_a_vectorized_batch_is_shared_out_and_may_be_changed(self, where, n_workers):
        def size_of_chunk(x):
            values = 100 * len(x) + x[:, 0]
            x[:] = -1
            return values

        optimizer = Recorder(2 * n_workers, generation=2 * n_workers)
        drive(optimizer, size_of_chunk, vectorized=True, **where)
        assert optimizer.values == {k: 200 + k for k in range(2 * n_workers)}

    def test_classes_of_a_script_work_and_errors_keep_their_type(self, where):
        script = {"__name__": "__main__"}
        source = (
            "class Diverged(ArithmeticError):\n"
            "    def __init__(self, step, lock):\n"
            "        super().__init__(f'at step {step}')\n"
            "        self.step, self.lock = step, lock\n"
            "class Model:\n"
            "    def __call__(self, x):\n"
            "        import threading\n"
            "        if x[0] == 5:\n"
            "            x[0] = -1\n"
            "            raise Diverged(7, threading.Lock())\n"
            "        return x[0]\n"
        )
        exec(compile(source, "model.py", "exec"), script)
        optimizer = Recorder(12)
        with pytest.raises(script["Diverged"], match="at step 7") as caught:
            drive(optimizer, script["Model"](), **where)
        assert caught.value.step == 7
        text = "".join(traceback.format_exception(caught.value))
        assert 'File "model.py", line 10, in __call__' in text
        assert "trial 5 with params [5.0]" in text
        assert optimizer.values.keys() >= {0, 1, 2, 3}

    def test_choices_may_be_lambdas_and_objects_of_a_script(self, where, monkeypatch):
        script = vars(sys.modules["__main__"])
        monkeypatch.setitem(script, "Unit", None)
        exec("class Unit:\n    def __call__(self):\n        return 1", script)
        space = {"f": [script["Unit"](), lambda: 2]}
        optimizer = skde.JADE(space, max_evals=2).fit(lambda params: params["f"](), **where)
        assert (optimizer.n_evals_, optimizer.best_value_) == (2, 1)

    def test_results_and_fidelity_give_the_serial_run(self, where):
        def objective(x, fidelity):
            return skde.Result(x @ x + 1 / fidelity, constraints=[x[0]], info={"at": fidelity})

        def fit(**where):
            optimizer = skde.JADE(BOX, max_evals=12, pop_size=8, fidelity=(1, 9), random_state=0)
            return optimizer.fit(objective, **where).results_

        ours, serial = fit(**where), fit()
        assert len(set(ours["info_at"])) > 1
        for column in ("value", "constraint_0", "info_at"):
            np.testing.assert_array_equal(ours[column], serial[column])

    def test_a_large_value_can_be_fetched_until_it_is_dropped(self, where):
        settings = RunSettings(**where)
        with settings.connected():
            (result,) = run_all(lambda n: {"model": LargeValue(np.ones(n))}, [50_000], settings)
            assert result["model"].fetch().sum() == 50_000
        result["model"].drop()
        with pytest.raises(LostValueError):
            result["model"].fetch()

    def test_recorded_errors_warn_once(self, where):
        optimizer, journal = Recorder(8), MemoryStore()
        with pytest.warns(RuntimeWarning, match="ZeroDivisionError") as warnings:
            drive(optimizer, lambda x: 1 / int(x[0] % 2), journal, on_error="record", **where)
        assert sum("counts as failed" in str(w.message) for w in warnings) == 1
        np.testing.assert_equal([optimizer.values[k] for k in range(8)], [math.nan, 1] * 4)
        assert ["error" in journal.results[k].details for k in (0, 1)] == [True, False]

    def test_an_estimator_may_write_into_x(self, where):
        X = np.random.default_rng(0).normal(5, 1, size=(20_000, 10))
        y, original = X.sum(axis=1), X.copy()
        search = skde.DESearchCV(
            Ridge(copy_X=False), {"alpha": [0.1, 1.0]}, n_iter=2, cv=2, refit=False, **where
        )
        assert min(search.fit(X, y).cv_results_["mean_test_score"]) > 0.999
        np.testing.assert_array_equal(X, original)

    @default_sigint()
    def test_ctrl_c_keeps_what_finished_and_the_same_call_goes_on(self, where, tmp_path):
        driver, calls, path = os.getpid(), tmp_path / "calls", tmp_path / "run.jsonl"
        wait_until = waiter()

        def objective(x):
            with calls.open("a") as file:
                file.write(f"{x @ x}\n")
            if x @ x == fatal and not (tmp_path / "pressed").exists():
                (tmp_path / "pressed").touch()
                os.kill(driver, signal.SIGINT)
                wait_until((tmp_path / "raised").exists)
            return x @ x

        def new(**arguments):
            return skde.JADE(BOX, max_evals=30, pop_size=8, random_state=0, **arguments)

        values = []
        whole = new().fit(lambda x: values.append(x @ x) or x @ x)
        fatal = values[12]
        optimizer = new(journal=path)
        with pytest.raises(KeyboardInterrupt):
            optimizer.fit(objective, **where)
        (tmp_path / "raised").touch()
        stored = skde.read_journal(path)
        finished = stored["status"] == "complete"
        assert optimizer.n_evals_ == finished.sum() >= 8  # Ray may send the next 8 as one group
        assert optimizer.best_value_ == stored["value"][finished].min()

        calls.write_text("")
        resumed = new(journal=path).fit(objective, **where)
        assert not set(np.loadtxt(calls)) & set(stored["value"][finished])
        np.testing.assert_equal(resumed.population_, whole.population_)


class ParallelBackend(EveryBackend):
    def test_a_slow_trial_holds_up_no_other_when_asynchronous(self, where, tmp_path):
        wait_until = waiter()

        def objective(x):
            (tmp_path / f"{x[0]:g}").touch()
            if x[0] == 0:
                wait_until((tmp_path / "29").exists)
            return x[0]

        optimizer = Recorder(30)
        drive(optimizer, objective, asynchronous=True, **where)
        assert optimizer.values == {k: k for k in range(30)}
        assert optimizer.events.index("t0") > optimizer.events.index("a29")


class RemoteBackend(ParallelBackend):
    def test_an_objective_is_loaded_once_per_worker(self, where, tmp_path):
        class Objective:
            def __init__(self):
                self.table = np.ones(10_000)

            def __setstate__(self, state):
                vars(self).update(state)
                with (tmp_path / "loads").open("a") as file:
                    file.write(f"{os.getpid()}\n")

            def __call__(self, x):
                return self.table.sum()

        drive(Recorder(40), Objective(), **where)
        pids = (tmp_path / "loads").read_text().split()
        assert len(pids) == len(set(pids))

    def test_large_arrays_are_writable_and_no_write_is_seen_again(self, where):
        arrays = [np.zeros(300_000), np.zeros((600, 600), order="F"), np.zeros(600_000)[::2]]

        def objective(x):
            before = sum(array.sum() for array in arrays)
            for array in arrays:
                array += 1
            return before + arrays[1].flags.f_contiguous

        optimizer = Recorder(8)
        drive(optimizer, objective, **where)
        assert set(optimizer.values.values()) == {1}
        assert not any(array.any() for array in arrays)

    @pytest.mark.parametrize("size", [1, 200_000])
    @pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
    def test_a_held_generator_moves_on_and_is_warned_of(self, where, make, size):
        generator, table, optimizer = make(0), np.zeros(size), Recorder(12)
        with pytest.warns(RuntimeWarning, match="random generator that it holds") as caught:
            drive(optimizer, lambda x: generator.random() + table[0], **where)
        assert sum("generator" in str(warning.message) for warning in caught) == 1
        assert len(set(optimizer.values.values())) >= 4

    @pytest.mark.filterwarnings("error:.*generator")
    def test_a_generator_that_is_only_copied_gives_the_serial_numbers(self, where):
        generator, optimizer = np.random.RandomState(0), Recorder(4)
        drive(optimizer, lambda x: copy.deepcopy(generator).random(), **where)
        assert set(optimizer.values.values()) == {generator.random()}

    @pytest.mark.skipif(os.name != "posix", reason="needs fork")
    def test_a_scripts_objective_may_use_a_pool_of_its_own(self, where, monkeypatch):
        script = vars(sys.modules["__main__"])
        for name in ("Box", "double", "objective"):
            monkeypatch.setitem(script, name, None)
        source = (
            "class Box:\n"
            "    def __init__(self, value): self.value = value\n"
            "def double(box): return Box(2 * box.value)\n"
            "def objective(x):\n"
            "    import multiprocessing\n"
            "    with multiprocessing.get_context('fork').Pool(1) as pool:\n"
            "        return pool.map(double, [Box(x[0])])[0].value\n"
        )
        exec(source, script)
        optimizer = Recorder(2)
        drive(optimizer, script["objective"], **where)
        assert optimizer.values == {0: 0, 1: 2}

    def test_an_objective_that_cannot_be_pickled_is_refused(self, where):
        lock, optimizer = threading.Lock(), Recorder(4)
        with pytest.raises(TypeError, match="could not be pickled for the workers"):
            drive(optimizer, lambda x: lock.locked(), **where)
        assert not optimizer.events

    def test_an_objective_that_cannot_be_loaded_ends_the_run(self, where):
        class Objective:
            def __reduce__(self):
                return __import__, ("a_module_that_only_the_driver_has",)

            def __call__(self, x):
                return 0

        with pytest.raises(ModuleNotFoundError, match="must be importable there"):
            drive(Recorder(4), Objective(), on_error="record", **where)


class KillingBackend(RemoteBackend):
    @pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
    def test_a_large_array_is_held_once_per_machine(self, where):
        X = np.ones(8_000_000)

        def inode_of_shared_memory(x):
            assert X.sum() == len(X)
            for line in Path("/proc/self/maps").read_text().splitlines():
                start, end = (int(address, 16) for address in line.split()[0].split("-"))
                if start <= X.ctypes.data < end:
                    return int(line.split()[4])

        optimizer = Recorder(12)
        drive(optimizer, inode_of_shared_memory, **where)
        files = set(optimizer.values.values())
        assert 0 not in files  # which is private memory
        assert len(files) <= self.n_machines

    def test_a_hung_evaluation_is_killed_with_all_its_descendants(self, where, tmp_path):
        start_solvers = solver_starter(tmp_path / "pids")

        def objective(x):
            if x[0] == 1:
                start_solvers()
                sum(range(10**15))  # never lets go of the GIL
            return x[0]

        optimizer, journal = Recorder(8), MemoryStore()
        with bystander():
            with pytest.warns(RuntimeWarning, match="Trial 1 .* past eval_timeout"):
                drive(optimizer, objective, journal, eval_timeout=2, **where)
            assert_ended(tmp_path / "pids")
        assert math.isnan(optimizer.values.pop(1))
        assert optimizer.values == {k: k for k in range(8) if k != 1}
        assert journal.results[1].details["status"] == "timeout"

    def test_the_clock_does_not_run_while_a_worker_loads(self, where):
        class SlowToLoad:
            def __reduce__(self):
                return eval, ("__import__('time').sleep(1.2) or sum",)

            def __call__(self, x):
                raise AssertionError

        optimizer = Recorder(1)
        drive(optimizer, SlowToLoad(), eval_timeout=1, **where)
        assert optimizer.values == {0: 0}

    def test_a_dead_worker_costs_two_retries_and_its_neighbour_nothing(self, where, tmp_path):
        wait_until = waiter()

        def objective(x):
            tries = tmp_path / f"{x[0]:g}"
            with tries.open("a") as file:
                file.write("x")
            if x[0] == 0:
                wait_until((tmp_path / "3").exists)
            if x[0] == 1 or (x[0] == 2 and tries.read_text() == "x"):
                os._exit(1)
            return x[0]

        optimizer = Recorder(4)
        with pytest.warns(RuntimeWarning, match="Trial 1 .* died 3 times"):
            drive(optimizer, objective, **where)
        np.testing.assert_equal(optimizer.values, {0: 0, 1: math.nan, 2: 2, 3: 3})
        assert [(tmp_path / str(k)).read_text() for k in range(4)] == ["x", "xxx", "xx", "x"]

    def test_no_trial_is_lost_when_every_task_dies_for_a_while(self, where, tmp_path):
        def objective(x):
            with contextlib.suppress(FileExistsError):
                (tmp_path / "outage").touch(exist_ok=False)
            if time.time() < (tmp_path / "outage").stat().st_mtime + 0.5:
                os._exit(1)
            return x[0]

        optimizer = Recorder(4)
        drive(optimizer, objective, **where)
        assert optimizer.values == {k: k for k in range(4)}

    @default_sigint()
    def test_ctrl_c_kills_the_running_evaluations(self, where, tmp_path):
        driver = os.getpid()

        def objective(x):
            (tmp_path / "pids").write_text(str(os.getpid()))
            os.kill(driver, signal.SIGINT)
            time.sleep(600)

        with pytest.raises(KeyboardInterrupt):
            drive(Recorder(1), objective, **where)
        assert_ended(tmp_path / "pids")
