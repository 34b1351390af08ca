"""Connects to Ray, and follows how many evaluations the cluster has room for."""

import contextlib
import os
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import ray

_KNOCK_TIMEOUT = 10.0  # seconds
_RECOUNT = 0.5  # seconds between counts of the nodes


class Link(NamedTuple):
    """A connection: the environment that tasks must still ask for, and whether skde started Ray."""

    task_env: Mapping[str, Any] | None
    is_private: bool


class _Ownership:
    """Runs in several threads share the connection that the first made, and the last ends it."""

    lock = threading.Lock()
    n_runs = 0


@contextlib.contextmanager
def connection(address: str | None, runtime_env: Mapping[str, Any] | None) -> Iterator[Link]:
    """Be connected to Ray, and afterwards end only a connection that was made here."""
    with _Ownership.lock:
        ours = _Ownership.n_runs > 0 or not ray.is_initialized()
        link = Link(runtime_env, False) if ray.is_initialized() else _connect(address, runtime_env)
        _Ownership.n_runs += ours
    try:
        yield link
    finally:
        with _Ownership.lock:
            _Ownership.n_runs -= ours
            if ours and not _Ownership.n_runs:
                ray.shutdown()


def _connect(address: str | None, runtime_env: Mapping[str, Any] | None) -> Link:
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
    return Link(None, is_private=bool(getattr(node, "head", False)))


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


class Capacity:
    """Counts, from a thread, how many evaluations fit on the live nodes at once."""

    def __init__(
        self, needs: Mapping[str, float], max_wait: float, give_up: Callable[[Exception], None]
    ) -> None:
        self._needs = needs
        self._max_wait = max_wait
        self._give_up = give_up
        self._closed = threading.Event()
        self._count()
        if not self.slots:
            if not max_wait:
                raise RuntimeError(self._shortage())
            message = f"{self._shortage()} Waiting up to max_wait={max_wait:g} s for one to join."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._thread = threading.Thread(target=self._follow, name="skde-ray-nodes", daemon=True)
        self._thread.start()

    def _count(self) -> None:
        self._nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        # The 1e-9 keeps three evaluations of 0.1 GPU from rounding down to two in 0.3.
        self.slots = sum(
            min(int(node.get(name, 0) / amount + 1e-9) for name, amount in self._needs.items())
            for node in self._nodes
        )

    def _shortage(self) -> str:
        needs = ", ".join(f"{amount:g} {name}" for name, amount in self._needs.items())
        most = ", ".join(
            f"{max((node.get(name, 0) for node in self._nodes), default=0):g} {name}"
            for name in self._needs
        )
        return f"No Ray node has what one evaluation needs: {needs}. The most on a node is {most}."

    def _follow(self) -> None:
        last_fitted = time.monotonic()
        while not self._closed.wait(_RECOUNT):
            try:
                self._count()
            except Exception as error:
                self._give_up(ConnectionError(f"The Ray cluster no longer answers: {error}"))
                return
            if self.slots:
                last_fitted = time.monotonic()
            elif time.monotonic() - last_fitted > self._max_wait:
                waited = f"None joined within max_wait={self._max_wait:g} s."
                self._give_up(RuntimeError(f"{self._shortage()} {waited}"))
                return

    def close(self) -> None:
        self._closed.set()
        self._thread.join(_KNOCK_TIMEOUT)
