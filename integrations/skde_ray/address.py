"""Finds the address that Ray would connect to, and refuses at once one that cannot work.

Ray itself retries for minutes, and then says only that it failed.
"""

import importlib.util
import os
import socket
import warnings
from urllib.parse import urlsplit

from ray._private import services

LOCAL = "local"  # for which `ray.init` starts a Ray of the process's own

_KNOCK_TIMEOUT = 10.0  # seconds


def checked_address(address: str | None) -> str:
    """Return what to give `ray.init`, by its own order: the argument, the variable, the file."""
    if address in (None, "", "auto"):
        address = os.environ.get("RAY_ADDRESS") or address
    if not address:
        return _latest_cluster() or LOCAL
    if address == LOCAL:
        return LOCAL
    if address == "auto":
        if services.find_gcs_addresses() or _latest_cluster():
            return address
        raise ConnectionError(
            "address='auto' finds no Ray cluster on this machine. Run `ray start` here, or use "
            "address='ray://HEAD_ADDRESS:10001'."
        )
    if error := _knock(address):
        raise ConnectionError(
            f"No Ray cluster can be reached at address={address!r} ({error}). Check the address "
            "that `ray start --head` printed, and that its port is open to this machine."
        )
    if address.startswith("ray://") and importlib.util.find_spec("grpc") is None:
        raise ImportError(f'address={address!r} needs Ray Client here: pip install "ray[client]"')
    if "://" not in address and not _has_node():
        raise ConnectionError(
            f"address={address!r} works only on a machine that is a node of that cluster, and no "
            f"node runs here. Join with `ray start --address={address} --num-cpus=0`, or use "
            f"address='ray://{address.rpartition(':')[0] or address}:10001'."
        )
    return address


def _latest_cluster() -> str | None:
    """Return the address that the last ``ray start`` left in a file, if that cluster still runs."""
    address = services.find_bootstrap_address(None)
    if address and (error := _knock(address)):
        warnings.warn(
            f"The cluster that `ray start` last joined on this machine, {address}, no longer "
            f"answers ({error}), so skde does not use it. `ray stop` makes Ray forget it.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
    return address


def _has_node() -> bool:
    # A node in another container of the same pod shows only by its files.
    return bool(services.find_gcs_addresses() or services.find_bootstrap_address(None))


def _knock(address: str) -> Exception | None:
    """Return why nothing listens at `address`, if that is so."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.port is not None:
            socket.create_connection((parts.hostname, parts.port), _KNOCK_TIMEOUT).close()
    except (OSError, ValueError) as error:
        return error
    return None
