"""What an evaluation finds in a Ray worker, and what it leaves there."""

import gc
import os
import sys
import threading
import time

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
