"""Nodes that run short of memory, stop answering, or leave with values on them."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from sklearn.datasets import make_friedman1
from sklearn.tree import DecisionTreeRegressor

import skde
from benchmarks.local_ray import MEGABYTE, add_node_short_of_memory, local_cluster
from skde.execution import RunSettings, run_all
from skde.execution.large_value import LargeValue, LostValueError
from skde.execution.retries import RetryPolicy
from tests.execution import backend_suite as suite

ray = pytest.importorskip("ray")
pytestmark = pytest.mark.filterwarnings("error:Trial .* counts as failed")


@pytest.fixture(scope="module")
def head():
    with local_cluster(0) as cluster:
        yield cluster


@pytest.fixture
def add_node(head):
    """Adds a healthy node with one CPU. Every node but the head is removed afterwards."""
    yield lambda: head.add_node(num_cpus=1, object_store_memory=100 * MEGABYTE)
    for node in list(head.worker_nodes):
        head.remove_node(node)
    suite.waiter()(lambda: sum(node["Alive"] for node in ray.nodes()) == 1)


def test_trials_outlast_memory_pressure_and_then_avoid_the_node(head, add_node, monkeypatch):
    short = add_node_short_of_memory(head, 2).node_id
    delay, errors = RetryPolicy.delay, []

    def note_death(policy, trial, deaths, error):
        errors.append(str(error))
        if len(errors) == 5:  # by which one of the two trials has died three times
            add_node()
        return delay(policy, trial, deaths, error)

    def objective(x):
        time.sleep(600 * (ray.get_runtime_context().get_node_id() == short))
        return 1

    monkeypatch.setattr(RetryPolicy, "delay", note_death)
    optimizer = skde.JADE(suite.BOX, max_evals=4).fit(objective, backend="ray", max_pending=2)
    assert optimizer.n_evals_ == 4
    assert len(errors) <= 10
    assert any(short in error and "memory=" in error for error in errors)


def test_a_node_that_stops_answering_is_no_timeout(head, add_node, tmp_path):
    doomed, wait_until = add_node(), suite.waiter()
    doomed_id, raylet = (
        doomed.node_id,
        psutil.Process(doomed.all_processes["raylet"][0].process.pid),
    )

    def objective(x):
        if ray.get_runtime_context().get_node_id() == doomed_id:
            (tmp_path / "started").touch()
            time.sleep(600)
        return 1

    optimizer = skde.JADE(suite.BOX, max_evals=1)
    with ThreadPoolExecutor(1) as thread:  # only the main thread may add a node
        run = thread.submit(optimizer.fit, objective, backend="ray", eval_timeout=3)
        wait_until((tmp_path / "started").exists)
        for process in [raylet, *raylet.children(recursive=True)]:
            process.suspend()
        add_node()
        run.result()
    for process in [*raylet.children(recursive=True), raylet]:
        process.kill()
    assert optimizer.best_value_ == 1


def test_a_large_value_stays_on_its_node_and_is_lost_with_it(head, add_node):
    node = add_node()
    (value,) = run_all(lambda n: LargeValue(np.ones(n)), [1_000_000], RunSettings("ray"))
    head.remove_node(node, allow_graceful=False)
    with pytest.raises(LostValueError):
        value.fetch()


def test_an_ensemble_whose_models_are_lost_fits_them_again(head, add_node, tmp_path, monkeypatch):
    X, y = make_friedman1(3000, random_state=0)  # a tree is then too large to travel with its score
    node, fetch, n_fits = add_node(), LargeValue.fetch, tmp_path / "n_fits"

    class Counted(DecisionTreeRegressor):
        def fit(self, X, y):
            with n_fits.open("a") as file:
                file.write("x")
            return super().fit(X, y)

    def fetch_after_loss(value):
        if node in head.worker_nodes:
            head.remove_node(node, allow_graceful=False)
            add_node()
        return fetch(value)

    def predictions(**where):
        options = {"n_iter": 4, "cv": 2, "ensemble": True, "random_state": 0, **where}
        search = skde.DESearchCV(
            Counted(random_state=0), {"max_features": skde.Real(0.3, 1)}, **options
        )
        return search.fit(X, y).predict(X)

    serial = predictions()
    monkeypatch.setattr(LargeValue, "fetch", fetch_after_loss)
    np.testing.assert_array_equal(predictions(backend="ray"), serial)
    assert n_fits.stat().st_size > 2 * 4 * 2
