"""Connects to Ray, and ends only the connections that it made."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import ray

_KNOCK_TIMEOUT = 10.0  # seconds


class Link(NamedTuple):
    """A connection: the environment that tasks must still ask for, and whether skde started Ray."""

    task_env: Mapping[str, Any] | None
    is_private: bool


class _Ownership:
    """Runs in several threads share the connection that the first made, and the last ends it."""

    lock = threading.Lock()
    n_runs = 0
    runtime_env: Mapping[str, Any] | None = None
    is_private = False


@contextlib.contextmanager
def connection(address: str | None, runtime_env: Mapping[str, Any] | None) -> Iterator[Link]:
    """Be connected to Ray, and afterwards end only a connection that was made here."""
    with _Ownership.lock:
        ours = _Ownership.n_runs > 0 or not ray.is_initialized()
        if not ray.is_initialized():
            _Ownership.is_private = _connect(address, runtime_env)
            _Ownership.runtime_env = runtime_env
        is_set_up = ours and runtime_env == _Ownership.runtime_env
        link = Link(None if is_set_up else runtime_env, ours and _Ownership.is_private)
        _Ownership.n_runs += ours
    try:
        yield link
    finally:
        with _Ownership.lock:
            _Ownership.n_runs -= ours
            if ours and not _Ownership.n_runs:
                ray.shutdown()


def _connect(address: str | None, runtime_env: Mapping[str, Any] | None) -> bool:
    """Connect, and return whether that started a Ray of this process's own."""
    target = address or os.environ.get("RAY_ADDRESS") or ""
    _knock(target)
    # A cluster that lives for one run needs no dashboard, and starts sooner without one.
    options: dict[str, Any] = {} if "://" in target else {"include_dashboard": False}
    try:
        # Local paths in a runtime environment work only here.
        ray.init(address, runtime_env=runtime_env and dict(runtime_env), **options)
    except BaseException:
        ray.shutdown()
        raise
    node = getattr(ray._private.worker.global_worker, "node", None)
    return bool(getattr(node, "head", False))


def _knock(address: str) -> None:
    """Fail at once if nothing listens at `address`, where Ray would retry for many minutes."""
    if ":" not in address:
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.port is not None:
            socket.create_connection((parts.hostname, parts.port), _KNOCK_TIMEOUT).close()
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Ray cluster can be reached at address={address!r} ({error}). Check the address "
            "that `ray start --head` printed, and that its port is open to this machine."
        ) from None
