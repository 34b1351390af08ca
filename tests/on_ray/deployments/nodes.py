"""Starts nodes with ``ray start``, and ends them by their ids: ``ray stop`` goes by name."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from benchmarks.local_ray import MEGABYTE
from skde.execution.worker.descendants import descendants, kill_all
from tests.execution.backend_suite import waiter

HEAD = "127.0.0.1:6379"
STORE = 100 * MEGABYTE

# ``ray start --address`` refuses to run with the setting that keeps Ray on 127.0.0.1. So a worker
# node is made as `ray.cluster_utils` makes its own, but by another Python.
_WORKER_NODE = f"""
import signal
from ray._private.node import Node
from ray._private.parameter import RayParams
ports = dict(min_worker_port=0, max_worker_port=0, dashboard_agent_listen_port=0)
node = Node(RayParams(gcs_address="{HEAD}", num_cpus=2, object_store_memory={STORE}, **ports))
print("joined", flush=True)
signal.pause()
"""


def ray_command(*arguments):
    return [sys.executable, "-m", "ray.scripts.scripts", *map(str, arguments)]


@contextlib.contextmanager
def _running(command, env, last_line):
    """Run a node, in a folder with nothing to import, and wait until it prints `last_line`."""
    log = Path(os.environ["HOME"], f"{last_line}.log")
    with log.open("w") as file:
        env = {**env, "PYTHONUNBUFFERED": "1"}
        node = subprocess.Popen(command, env=env, cwd=log.parent, stdout=file)
    with node:
        root = psutil.Process(node.pid)
        try:
            waiter()(lambda: node.poll() is not None or last_line in log.read_text())
            assert node.poll() is None, log.read_text()
            yield
        finally:
            for errors in log.parent.glob("ray/session_latest/logs/[!w]*.err"):
                if text := errors.read_text():
                    print(errors.name, text[-1000:])  # which pytest shows on a failure
            kill_all(lambda: [root, *descendants(root)])


def head(*options, env=os.environ):
    """Run ``ray start --head`` with no CPUs. Its token goes into the throwaway home folder."""
    subprocess.run(ray_command("get-auth-token", "--generate"), check=True, capture_output=True)
    import ray._raylet

    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()  # of an earlier home folder
    options = ("--port=6379", "--num-cpus=0", f"--object-store-memory={STORE}", *options)
    env = {**env, "GRPC_ENABLE_FORK_SUPPORT": "0"}  # or the client server's children die at birth
    return _running(ray_command("start", "--head", "--block", *options), env, "block forever")


def bare_worker():
    """Run a node with two CPUs, which joins the head by its address and has no skde."""
    python = os.environ.get("BARE_PYTHON") or pytest.fail("Set BARE_PYTHON: see __init__.py.")
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    assert subprocess.run([python, "-c", "import skde"], env=env, cwd="/").returncode
    return _running([python, "-c", _WORKER_NODE], env, "joined")
