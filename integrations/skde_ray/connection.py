"""Connects to Ray, and ends only the connections that it made."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import ray

from skde_ray.address import LOCAL, checked_address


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
    target = checked_address(address)
    # A cluster that lives for one run needs no dashboard, and starts sooner without one.
    options: dict[str, Any] = {} if "://" in target else {"include_dashboard": False}
    try:
        # Local paths in a runtime environment work only here.
        ray.init(target, runtime_env=runtime_env and dict(runtime_env), **options)
    except BaseException:
        ray.shutdown()
        raise
    return target == LOCAL
