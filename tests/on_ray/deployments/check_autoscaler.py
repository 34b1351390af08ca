"""Both of Ray's autoscalers, with the provider that starts its nodes on this machine.

Ray's own `AutoscalingCluster` is not used, because it runs ``ray stop``.
"""

import json
import os
import time

import pytest
from skde_ray import RayBackend

import skde
from benchmarks.local_ray import MEGABYTE, private_ray
from tests.execution import backend_suite as suite
from tests.on_ray.deployments.nodes import HEAD, head

ray = pytest.importorskip("ray")
MOST_NODES = 3


def configuration(head_id):
    provider = {
        # By its own name, it would need a file of defaults that Ray's wheel lacks.
        "type": "external",
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": head_id,
    }
    resources = {"CPU": 1, "object_store_memory": 100 * MEGABYTE}
    node_types = {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {"resources": resources, "node_config": {}, "max_workers": MOST_NODES},
    }
    commands = ["initialization", "setup", "head_setup", "worker_setup"]
    commands += ["head_start_ray", "worker_start_ray"]
    return {
        "cluster_name": "check",
        "provider": provider,
        "available_node_types": node_types,
        "head_node_type": "ray.head.default",
        "max_workers": MOST_NODES,
        "idle_timeout_minutes": 0.15,
        "upscaling_speed": 1.0,
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{kind}_commands": [] for kind in commands},
    }


@pytest.fixture(params=["first", "second", "second, over ray://"])
def empty_cluster(request):
    from ray.autoscaler._private.fake_multi_node.node_provider import FAKE_HEAD_NODE_ID as HEAD_ID

    with private_ray() as home:
        (home / "cluster.json").write_text(json.dumps(configuration(HEAD_ID)))
        env = {**os.environ, "RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
        env["RAY_enable_autoscaler_v2"] = str(int(request.param != "first"))
        if request.param != "first":
            env["RAY_CLOUD_INSTANCE_ID"] = env["RAY_OVERRIDE_NODE_ID_FOR_TESTING"] = HEAD_ID
        options = ["--include-dashboard=false"]
        options.append(f"--autoscaling-config={home / 'cluster.json'}")
        address = "ray://127.0.0.1:10001" if "ray://" in request.param else HEAD
        with head(*options, env=env), RayBackend(address).connected():
            yield


def n_workers():
    return sum(node["Alive"] for node in ray.nodes()) - 1


def test_a_run_brings_nodes_and_lets_them_go(empty_cluster, tmp_path, monkeypatch):
    from skde_ray import capacity

    is_launching, answers = capacity.is_launching, []
    monkeypatch.setattr(
        capacity, "is_launching", lambda node: answers.append(is_launching(node)) or answers[-1]
    )

    def objective(x):
        (tmp_path / ray.get_runtime_context().get_node_id()).touch()
        return time.sleep(0.5) or x @ x

    def uses_every_node(optimizer):
        return len(list(tmp_path.iterdir())) >= MOST_NODES

    optimizer = skde.JADE(suite.BOX, max_evals=600)
    with pytest.warns(RuntimeWarning, match="Waiting"):
        optimizer.fit(objective, backend="ray", asynchronous=True, callback=uses_every_node)
    assert uses_every_node(optimizer)
    suite.waiter()(lambda: n_workers() == 0)
    assert any(answers), "max_wait ran on while the first node was starting"
