"""Decides where a run's tasks go, also when the run is itself inside a task, an actor or a trial.

Such a caller holds resources while it waits, and callers together may hold all that there are. So
it lends what it holds to its own evaluations, which therefore always have somewhere to run.
"""

import os
import random
from collections.abc import Mapping, Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import (
    NodeAffinitySchedulingStrategy,
    PlacementGroupSchedulingStrategy,
)

from skde_ray.worker.task import Loan

Resources = Mapping[str, float]


def count_fitting(needs: Resources, offer: Resources) -> int:
    """Return how many evaluations fit into `offer` at once."""
    # The 1e-9 keeps three evaluations of 0.1 GPU from rounding down to two in 0.3.
    return max(0, min(int(offer.get(name, 0) / amount + 1e-9) for name, amount in needs.items()))


def pinned_to(node: str) -> NodeAffinitySchedulingStrategy:
    """Return the strategy of a task that runs on this node, or fails if the node is gone."""
    return NodeAffinitySchedulingStrategy(node, soft=False)


def _without(offer: Resources, held: Resources) -> Resources:
    return {name: amount - held.get(name, 0) for name, amount in offer.items()}


def _options(needs: Resources, strategy: Any) -> dict[str, Any]:
    custom = dict(needs)
    return {
        "num_cpus": custom.pop("CPU", 0),
        "num_gpus": custom.pop("GPU", 0),
        "memory": custom.pop("memory", None),
        "resources": custom,
        "scheduling_strategy": strategy,
    }


class Placement:
    """Ray's options for a run's tasks.

    Attributes
    ----------
    node : str
        The id of the driver's node.
    options, lent_options : dict
        For a task that reserves its own resources, and for one that uses the caller's.
    loans : list of Loan
        For each evaluation that the caller's resources have room for, its threads and GPUs.
    """

    def __init__(self, needs: Resources) -> None:
        context = ray.get_runtime_context()
        is_nested = context.worker.mode == ray.WORKER_MODE
        self.needs = needs
        self.node = context.get_node_id()
        self._held: Resources = context.get_assigned_resources() if is_nested else {}
        # A CPU is lent even if it is too little: to share one is better than to wait for ever.
        lendable = {
            name: amount
            for name, amount in needs.items()
            if self._held.get(name, 0) >= amount or (name == "CPU" and self._held.get(name))
        }
        self._unlent = {name: needs[name] for name in needs.keys() - lendable.keys() - {"CPU"}}
        n_lent = max(1, count_fitting(lendable, self._held)) if lendable else 0

        self._group_slots: int | None = None
        strategy: Any = "DEFAULT"
        if is_nested and context.should_capture_child_tasks_in_placement_group:
            group = ray.util.get_current_placement_group()
            n_free = self._count_in_bundles(group.bundle_specs) if group else 0
            if group and n_free:
                strategy = PlacementGroupSchedulingStrategy(group, -1, True)
                n_lent = n_lent if count_fitting(needs, self._held) else 0
            if group and (n_free or (n_lent and not self._unlent)):
                self._group_slots = n_free
        self.options = _options(needs, strategy)
        may_roam = self._unlent and lendable.keys() <= {"CPU"}
        self.lent_options = _options(self._unlent, "DEFAULT" if may_roam else pinned_to(self.node))
        self.loans: list[Loan] = [
            (self._lent_threads(), self._gpus(k) if "GPU" in lendable else None)
            for k in range(n_lent)
        ]

    def count_slots(self, nodes: Mapping[str, Resources]) -> int:
        """Return how many evaluations can run at once on these nodes, by id."""
        n_lent = len(self.loans)
        if self._group_slots is not None:
            return self._group_slots + n_lent
        if self._unlent and not any(count_fitting(self._unlent, node) for node in nodes.values()):
            return 0
        offers = {**nodes, self.node: _without(nodes.get(self.node, {}), self._held)}
        return n_lent + sum(count_fitting(self.needs, offer) for offer in offers.values())

    def options_avoiding(self, avoided: set[str], nodes: Mapping[str, Resources]) -> dict[str, Any]:
        """Return the options of a retry that should go to another node, if there is one.

        A node that kills its tasks always has room, so Ray would choose it again and again.
        """
        others = [id_ for id_ in nodes.keys() - avoided if count_fitting(self.needs, nodes[id_])]
        if not others or self._group_slots is not None:
            return self.options
        choice = random.SystemRandom().choice(others)  # which leaves the user's seed alone
        return _options(self.needs, NodeAffinitySchedulingStrategy(choice, soft=True))

    def _count_in_bundles(self, bundles: Sequence[Resources]) -> int:
        offers = list(bundles)
        for k, bundle in enumerate(bundles):
            if self._held and count_fitting(self._held, bundle):
                offers[k] = _without(bundle, self._held)
                break
        return sum(count_fitting(self.needs, offer) for offer in offers)

    def _lent_threads(self) -> int:
        # The caller's own limit is the user's, or else the one that Ray gave it for its CPUs.
        own = os.environ.get("OMP_NUM_THREADS", "")
        limit = int(own) if own.isdigit() else self._held.get("CPU", 1)
        return max(1, int(min(self.needs.get("CPU", 1), limit)))

    def _gpus(self, position: int) -> list[str]:
        own, share = ray.get_runtime_context().get_accelerator_ids()["GPU"], self.needs["GPU"]
        first = min(int(position * share + 1e-9), len(own) - 1)
        return own[first : first + max(1, int(share))]
