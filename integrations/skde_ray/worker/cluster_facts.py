"""What a process on a node can tell of its cluster. Ray has no public way to ask either."""

import contextlib
import json

import ray


def asks_for_token() -> bool:
    """Return whether the node that started this worker refuses callers without a token."""
    from ray._private.authentication.authentication_utils import is_token_auth_enabled

    return is_token_auth_enabled()


def is_launching() -> bool:
    """Return whether an autoscaler is starting a node."""
    with contextlib.suppress(Exception):  # the first autoscaler
        from ray.experimental.internal_kv import _internal_kv_get

        report = json.loads(_internal_kv_get("__autoscaling_status"))["autoscaler_report"]
        return bool(report["pending_nodes"] or any(report["pending_launches"].values()))
    with contextlib.suppress(Exception):  # the second
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(ray.get_runtime_context().gcs_address, timeout=2)
        return bool(status.pending_nodes or status.pending_launches)
    return False
