"""Ray on this machine alone, for tests and benchmarks.

Left to itself, a new Ray head node asks the cloud providers' metadata addresses where it runs,
posts a usage report, and joins whichever cluster ``RAY_ADDRESS`` names. Here it does none of that.
"""

import contextlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

MEGABYTE = 1 << 20
_UNSET = ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "http_proxy", "https_proxy")


@contextlib.contextmanager
def private_ray() -> Iterator[Path]:
    """Keep any Ray that this process or a child starts on 127.0.0.1, in a throwaway folder.

    It starts nothing. Yields the folder, which is also ``HOME`` meanwhile.
    """
    # Ray's socket paths may have 107 bytes at most, so the folder's name must be short.
    short = "/tmp" if os.name == "posix" else None
    with contextlib.ExitStack() as stack:
        home = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="r", dir=short, ignore_cleanup_errors=True)
        )
        # A head node that finds this file doesn't ask the metadata addresses.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        settings = {
            "HOME": home,
            "USERPROFILE": home,
            "RAY_TMPDIR": home,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # the node's address is then 127.0.0.1
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
            "RAY_GRAFANA_HOST": "DISABLED",  # a dashboard would look for these two
            "RAY_PROMETHEUS_HOST": "http://127.0.0.1:9",
            "RAY_worker_niceness": "0",  # at Ray's own 15, a busy machine starves the workers
        }
        stack.enter_context(mock.patch.dict(os.environ, settings))
        for name in _UNSET:
            os.environ.pop(name, None)
            os.environ.pop(name.upper(), None)
        # Ray reads these two on import, which may have happened already.
        if constants := sys.modules.get("ray._private.ray_constants"):
            for name in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
                stack.enter_context(mock.patch.object(constants, name, False))
        yield Path(home)


@contextlib.contextmanager
def local_cluster(*cpus: int, gpus: int = 0, store_megabytes: int = 200) -> Iterator[Any]:
    """Start a real Ray node for each number of logical CPUs, and connect to the first.

    The first has `gpus` logical GPUs. Yields the `ray.cluster_utils.Cluster`.
    Child processes that call ``ray.init()`` join it.
    """
    with private_ray():
        import ray
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        try:
            cluster.add_node(
                num_cpus=cpus[0],
                num_gpus=gpus,
                object_store_memory=store_megabytes * MEGABYTE,
                include_dashboard=False,
                # Notice a lost node in about 5 s, not 15.
                _system_config={"health_check_period_ms": 1000},
            )
            for n in cpus[1:]:
                cluster.add_node(num_cpus=n, object_store_memory=store_megabytes * MEGABYTE)
            ray.init(address=cluster.address, logging_level=logging.ERROR)
            yield cluster
        finally:
            ray.shutdown()
            cluster.shutdown()


def add_node_short_of_memory(cluster: Any, cpus: int) -> Any:
    """Add a node on which Ray kills tasks for memory, because its threshold is next to nothing."""
    with mock.patch.dict(os.environ, {"RAY_memory_usage_threshold": "0.001"}):
        return cluster.add_node(num_cpus=cpus, object_store_memory=100 * MEGABYTE)
