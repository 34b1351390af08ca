"""The backend suite on real Ray nodes, and what only a cluster can do."""

import os
import pickle
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from skde_ray import RayBackend
from sklearn.base import clone
from sklearn.datasets import make_friedman1

import skde
from benchmarks.local_ray import MEGABYTE, private_ray
from tests.execution import backend_suite as suite
from tests.execution.recorder import Recorder, drive

ray = pytest.importorskip("ray")
pytestmark = pytest.mark.xdist_group("ray")


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=5 * suite.PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


class TestRay(suite.KillingBackend):
    n_machines = 2

    @pytest.fixture
    def where(self, cluster):
        yield {"backend": "ray"}
        assert ray.is_initialized(), "the user's connection was closed"

    @pytest.fixture
    def n_workers(self):
        return 2


def test_nodes_may_join_and_leave_and_the_result_is_the_same(cluster, tmp_path):
    wait_until = suite.waiter()
    founders = {node["NodeID"] for node in ray.nodes() if node["Alive"]}
    newcomers = []

    def objective(x):
        node = ray.get_runtime_context().get_node_id()
        (tmp_path / node).touch()
        if node not in founders:
            (tmp_path / "doomed").touch()
            time.sleep(600)
        if (tmp_path / "joined").exists():
            time.sleep(0 if (tmp_path / "doomed").exists() else 0.3)
        return x @ x

    def callback(optimizer):
        if optimizer.n_evals_ == 20:
            newcomers.append(cluster.add_node(num_cpus=1, object_store_memory=80 * MEGABYTE))
            (tmp_path / "joined").touch()
            remover.start()

    def remove():
        wait_until((tmp_path / "doomed").exists)
        cluster.remove_node(newcomers[0], allow_graceful=False)

    def new():
        return skde.JADE(suite.BOX, max_evals=400, pop_size=20, random_state=0)

    remover = threading.Thread(target=remove)
    ours = new().fit(objective, backend="ray", callback=callback)
    remover.join()
    serial = new().fit(lambda x: x @ x)
    assert all((tmp_path / node).exists() for node in [*founders, newcomers[0].node_id])
    assert ours.n_evals_ == 400
    np.testing.assert_equal(ours.population_, serial.population_)
    wait_until(lambda: sum(node["Alive"] for node in ray.nodes()) == len(founders))


@pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")
def test_a_driver_killed_20_times_ends_as_if_never_interrupted(cluster, tmp_path):
    suite.kill_and_resume(tmp_path, "ray")


def test_an_evaluation_gets_its_resources_and_environment(cluster):
    def objective(x):
        cpus = ray.get_runtime_context().get_assigned_resources()["CPU"]
        return cpus + float(os.environ["OFFSET"])

    backend = RayBackend(num_cpus=0.5, runtime_env={"env_vars": {"OFFSET": "10"}})
    optimizer = Recorder(1)
    drive(optimizer, objective, backend=backend)
    assert optimizer.values == {0: 10.5}


def test_the_clock_does_not_run_while_a_task_is_queued(cluster):
    optimizer = Recorder(12, generation=12)
    drive(optimizer, lambda x: time.sleep(0.4) or 1, backend="ray", n_jobs=12, eval_timeout=2)
    assert list(optimizer.values.values()) == [1] * 12


@pytest.mark.parametrize(
    ("needs", "message"),
    [
        ({"num_cpus": 2}, "needs: 2 CPU. The most on a node is 1 CPU"),
        ({"resources": {"licence": 1}}, "1 licence. The most on a node is 1 CPU, 0 licence"),
    ],
)
def test_impossible_resources_are_named_after_a_wait(cluster, needs, message):
    with pytest.warns(RuntimeWarning, match="Waiting"), pytest.raises(RuntimeError, match=message):
        drive(Recorder(4), sum, backend=RayBackend(**needs, max_wait=0.1))


@pytest.mark.filterwarnings("ignore:X does not have valid feature")
def test_early_stopping_and_the_ensemble_give_the_serial_model(cluster):
    lightgbm = pytest.importorskip("lightgbm")
    X, y = make_friedman1(300, random_state=0)

    def fit(**where):
        model = lightgbm.LGBMRegressor(n_estimators=300, n_jobs=1, verbose=-1)
        options = {"n_iter": 3, "cv": 2, "ensemble": True, "early_stopping": True, **where}
        space = {"learning_rate": skde.Real(0.3, 1)}
        return skde.DESearchCV(model, space, random_state=0, **options).fit(X, y)

    ours, serial = fit(backend="ray"), fit()
    assert ours.best_params_ == serial.best_params_
    assert ours.best_params_["n_estimators"] < 300
    np.testing.assert_array_equal(ours.predict(X), serial.predict(X))


def test_a_fitted_search_predicts_where_ray_is_missing(cluster, tmp_path):
    search = suite.search_iris(backend=RayBackend(num_cpus=1.0))
    assert repr(clone(search).backend) == "RayBackend()"
    (tmp_path / "search").write_bytes(pickle.dumps(search))
    script = (
        "import pickle, sys; sys.modules['ray'] = None; "
        "print(pickle.load(open(sys.argv[1], 'rb')).predict([[5.1, 3.5, 1.4, 0.2]]))"
    )
    assert python("-c", script, tmp_path / "search") == "[0]\n"


def test_without_a_connection_it_refuses_a_dead_address_and_ends_the_ray_that_it_starts():
    script = """if True:
        import runpy, sys, psutil, ray, skde, skde_ray
        try:
            skde.minimize(sum, [(0, 1)], max_evals=1, backend=skde_ray.RayBackend(sys.argv[1]))
        except ConnectionError as error:
            print(error)
        runpy.run_path(sys.argv[2], run_name="__main__")
        names = [p.name() for p in psutil.Process().children() if p.status() != "zombie"]
        print("Left:", ray.is_initialized(), {"raylet", "gcs_server"} & set(names))
    """
    with socket.socket() as deaf, private_ray():
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        output = python("-c", script, address, suite.ROOT / "examples" / "ray_objective.py")
    assert f"No Ray cluster can be reached at address='{address}'" in output
    assert "after 150 simulations" in output
    assert "Left: False set()" in output


def test_the_search_example_joins_a_running_cluster_and_leaves_it_running(cluster):
    assert "Held-out accuracy: 0.9" in python(suite.ROOT / "examples" / "ray_search.py")
    assert ray.cluster_resources()["CPU"] == 2


@pytest.mark.parametrize(
    "arguments",
    [
        {"address": 6379},
        {"num_cpus": -1},
        {"num_cpus": 0},
        {"num_gpus": "one"},
        {"resources": ["licence"]},
        {"resources": {"GPU": 1}},
        {"resources": {"licence": -1}},
        {"runtime_env": "env.yaml"},
        {"max_wait": None},
        {"memory": 4},
        {"memory": "4GB"},
        {"resources": {"memory": 1e9}},
    ],
    ids=str,
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(arguments))}.* must be"):
        RayBackend(**arguments)
