"""A run inside a task, an actor or a placement group, when its callers hold the whole cluster."""

import os

import pytest

ray = pytest.importorskip("ray")
pytestmark = [pytest.mark.xdist_group("ray"), pytest.mark.usefixtures("cluster")]

PATIENCE = 120


def searcher(**needs):
    """Return a function that travels by value. It reports the GPU that its evaluations saw."""

    def search(*_):
        from skde_ray import RayBackend

        import skde

        def gpu(x):
            return float(os.environ.get("CUDA_VISIBLE_DEVICES") or -1)

        optimizer = skde.JADE([(0, 1)], max_evals=3).fit(gpu, backend=RayBackend(**needs))
        return optimizer.n_evals_, optimizer.best_value_

    return search


def result(reference):
    try:
        return ray.get(reference, timeout=PATIENCE)
    except ray.exceptions.GetTimeoutError:
        pytest.fail("The run hangs.")


def test_inside_a_task_while_another_holds_the_other_cpu():
    other = ray.util.placement_group([{"CPU": 1}])
    try:
        result(other.ready())
        assert result(ray.remote(searcher()).remote()) == (3, -1)
    finally:
        ray.util.remove_placement_group(other)


def test_inside_an_actor_that_fills_its_placement_group_as_a_tune_trial_does():
    group = ray.util.placement_group([{"CPU": 1, "GPU": 1}])
    strategy = ray.util.scheduling_strategies.PlacementGroupSchedulingStrategy(group, 0, True)
    trial = ray.remote(type("Trial", (), {"search": searcher(num_gpus=1)}))
    actor = trial.options(num_cpus=1, num_gpus=1, scheduling_strategy=strategy).remote()
    try:
        assert result(actor.search.remote()) == (3, 0)
    finally:
        ray.util.remove_placement_group(group)
