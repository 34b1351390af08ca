"""Asks the cluster about itself. A node answers, since a driver under Ray Client is on none."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import ray

from skde_ray import remotes
from skde_ray.placement import pinned_to
from skde_ray.worker import cluster_facts

_PATIENCE = 20.0  # seconds, in which a worker may have to start
_looked_at: set[str] = set()  # the nodes of the clusters whose token has been asked about


def is_launching(node: str) -> bool:
    """Return whether an autoscaler is starting a node. `node` is the driver's."""
    if ray.util.client.ray.is_connected():
        return bool(_ask(remotes.IS_LAUNCHING, node))
    return cluster_facts.is_launching()


def warn_if_open(machines: Mapping[str, str], node: str) -> None:
    """Warn, once for a cluster, if it spans several machines and asks for no token.

    `machines` has the address of each node, by id. The driver's own setting proves nothing: a Ray
    before 2.61 lets a driver with a token into a cluster that wants none.
    """
    n_machines = len(set(machines.values()))
    if n_machines < 2 or not _looked_at.isdisjoint(machines):
        return
    _looked_at.update(machines)
    if _ask(remotes.ASKS_FOR_TOKEN, node) is False:
        warnings.warn(
            f"This Ray cluster of {n_machines} machines asks for no token, so whoever can reach "
            "its ports can run code on it. Start every node with RAY_AUTH_MODE=token, as "
            "docs/ray.md shows.",
            RuntimeWarning,
            stacklevel=2,
        )


def _ask(question: Any, node: str) -> bool | None:
    """Return the node's answer, or None if it gives none. No run should end over a question."""
    with contextlib.suppress(Exception):
        asked = question.options(scheduling_strategy=pinned_to(node)).remote()
        return ray.get(asked, timeout=_PATIENCE)
    return None
