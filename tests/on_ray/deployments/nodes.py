"""Starts nodes with ``ray start``, and ends them by their ids: ``ray stop`` goes by name."""

import contextlib
import os
import socket
import subprocess
import sys

import psutil

from benchmarks.local_ray import MEGABYTE
from skde.execution.worker.descendants import descendants, kill_all
from tests.execution.backend_suite import waiter

HEAD = "127.0.0.1:6379"


def ray_command(*arguments, python=sys.executable):
    return [python, "-m", "ray.scripts.scripts", *map(str, arguments)]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def ray_start(*options, python=sys.executable, env=None, ports=()):
    """Run a node, and wait until it listens on `ports`. It can't import from the working folder."""
    if "--head" in options:  # into the throwaway home folder, which every node here shares
        token = ray_command("get-auth-token", "--generate")
        subprocess.run(token, check=True, stdout=subprocess.DEVNULL)
    store = f"--object-store-memory={100 * MEGABYTE}"
    command = ray_command("start", "--block", store, *options, python=python)
    with subprocess.Popen(command, env=env, cwd=os.environ["HOME"]) as node:
        root = psutil.Process(node.pid)
        try:
            waiter()(lambda: node.poll() is not None or all(map(is_listening, ports)))
            assert node.poll() is None
            yield root
        finally:
            kill_all(lambda: [root, *descendants(root)])
