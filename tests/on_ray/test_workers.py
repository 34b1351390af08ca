"""What an evaluation finds in a Ray worker, and what it leaves there."""

import gc
import os
import sys
import threading
import time
import tracemalloc
import warnings

import numpy as np
import pytest
from skde_ray import RayBackend

import skde

ray = pytest.importorskip("ray")
pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.usefixtures("cluster")]


def values(objective, n=1, backend="ray", space=((0, 1),), **arguments):
    optimizer = skde.JADE(space, max_evals=n, random_state=0)
    return optimizer.fit(objective, backend=backend, **arguments).best_value_


def test_each_evaluation_with_a_gpu_gets_a_new_worker():
    def n_calls_here(x):
        assert os.environ["CUDA_VISIBLE_DEVICES"] == "0"
        sys.n_calls = getattr(sys, "n_calls", 0) + 1
        return -sys.n_calls

    assert values(n_calls_here, 2, RayBackend(num_gpus=1)) == -1


def test_memory_is_reserved():
    def reserved(x):
        return ray.get_runtime_context().get_assigned_resources()["memory"]

    assert values(reserved, backend=RayBackend(memory=1e7)) == 1e7


def test_an_objective_and_its_choices_may_hold_references_and_actors():
    @ray.remote(num_cpus=0)
    class Adder:
        def add(self, a, b):
            return a + b

    adder, held, space = Adder.remote(), ray.put(40), {"choice": [ray.put(2)]}
    assert values(lambda p: ray.get(adder.add.remote(held, p["choice"])), space=space) == 42


def test_a_serializer_registered_with_ray_is_used():
    class Locked:
        def __init__(self, value):
            self.value, self.lock = value, threading.Lock()

    ray.util.register_serializer(Locked, serializer=lambda o: o.value, deserializer=Locked)
    locked = Locked(7)
    assert values(lambda x: locked.value) == 7


def test_numba_and_joblib_keep_to_the_reserved_cpus():
    def most_threads(x):
        import joblib
        import numba

        return max(numba.get_num_threads(), joblib.effective_n_jobs(-1))

    assert values(most_threads) == 1


def test_a_worker_keeps_only_the_latest_objective():
    class Counted:
        is_counted = True

        def __call__(self, x):
            gc.collect()
            return -sum("is_counted" in type(thing).__dict__ for thing in gc.get_objects())

    assert [values(Counted()) for _ in range(4)] == [-1] * 4


def test_tasks_in_rays_queue_do_not_start_after_the_run_is_stopped(tmp_path):
    def objective(x):
        (tmp_path / str(x[0])).touch()
        time.sleep(0.5)
        return 0

    values(objective, 30, n_jobs=20, asynchronous=True, callback=lambda optimizer: True)
    assert len(list(tmp_path.iterdir())) <= 6


def test_large_residuals_pile_up_neither_in_the_driver_nor_in_the_store():
    size, n_evals = 8 * 500_000, 60  # bytes of one result; all together overfill the store
    held = []

    def objective(x):
        return skde.Result(residuals=np.resize(x - 0.3, size // 8))

    def note(optimizer):
        references = ray._private.worker.global_worker.core_worker.get_all_reference_counts()
        held.append((tracemalloc.get_traced_memory()[0] // size, len(references)))

    tracemalloc.start()
    try:
        fit = skde.JADE([(0, 1)] * 2, max_evals=n_evals, random_state=0)
        fit.fit(objective, backend="ray", asynchronous=True, callback=note)
    finally:
        tracemalloc.stop()
    assert len(fit.best_residuals_) == size // 8
    n_arrays, n_references = np.max(held, axis=0) - held[0]
    assert n_arrays <= 10
    assert n_references <= 10


def test_a_cluster_of_several_machines_without_a_token_gives_one_warning(monkeypatch):
    from ray._private.authentication.authentication_utils import is_token_auth_enabled
    from skde_ray import inquiries, remotes

    nodes = [{**node, "NodeManagerAddress": f"machine{k}"} for k, node in enumerate(ray.nodes())]
    assert ray.get(remotes.ASKS_FOR_TOKEN.remote()) == is_token_auth_enabled()

    def n_warnings(asks_for_token):
        monkeypatch.setattr(inquiries, "_looked_at", set())
        monkeypatch.setattr(inquiries, "_ask", lambda *_: asks_for_token)
        with warnings.catch_warnings(record=True, action="always") as caught:
            values(sum), values(sum)
        return sum("asks for no token" in str(warning.message) for warning in caught)

    assert n_warnings(False) == 0, "one machine"
    monkeypatch.setattr(ray, "nodes", lambda: nodes)
    assert [n_warnings(answer) for answer in (False, True, None)] == [1, 0, 0]
