"""The backend's settings. Ray is imported only when a run starts."""

import contextlib
import importlib.util
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from skde._checks import check_number, refusal
from skde.execution.backends.base import Backend, count_workers


class RayBackend(Backend):
    """Evaluates on a Ray cluster, one task per evaluation. ``backend="ray"`` is its defaults.

    It uses the connection that the process already has. Without one it connects, or starts a local
    Ray, as ``ray.init(address)`` does, and undoes that when the run ends. Nodes may join and leave.

    Parameters
    ----------
    address : str, optional
        The cluster to connect to, such as ``"auto"`` or ``"10.0.0.1:6379"``.
    num_cpus, num_gpus : float, default=1 and 0
        What one evaluation reserves.
    resources : dict, optional
        Custom resources that one evaluation reserves, such as ``{"licence": 1}``.
    runtime_env : dict, optional
        Ray's runtime environment for the evaluations.
    max_wait : float, default=60
        Seconds to wait while no node has those resources, in case an autoscaler brings one.

    Examples
    --------
    >>> from skde_ray import RayBackend
    >>> RayBackend(num_cpus=4, num_gpus=0.5)
    RayBackend(num_cpus=4, num_gpus=0.5)
    """

    can_kill = True

    def __init__(
        self,
        address: str | None = None,
        num_cpus: float = 1,
        num_gpus: float = 0,
        resources: Mapping[str, float] | None = None,
        runtime_env: Mapping[str, Any] | None = None,
        *,
        max_wait: float = 60,
    ) -> None:
        self.address = address
        self.num_cpus = num_cpus
        self.num_gpus = num_gpus
        self.resources = resources
        self.runtime_env = runtime_env
        self.max_wait = max_wait
        self._check()

    def __repr__(self) -> str:
        defaults = {"address": None, "num_cpus": 1, "num_gpus": 0, "resources": None}
        defaults |= {"runtime_env": None, "max_wait": 60}
        changed = [name for name, default in defaults.items() if getattr(self, name) != default]
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({arguments})"

    def _check(self) -> dict[str, float]:
        """Refuse bad settings, and return what one evaluation needs, under Ray's names."""
        if importlib.util.find_spec("ray") is None:
            raise ImportError('The Ray backend needs the package ray: pip install "ray>=2.50"')
        if not isinstance(self.address, str | None):
            raise TypeError(refusal("address", self.address, "a string such as 'auto', or None"))
        for name in ("resources", "runtime_env"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise TypeError(refusal(name, getattr(self, name), "a dict or None"))
        check_number("max_wait", self.max_wait, 0)
        needs = {
            "CPU": check_number("num_cpus", self.num_cpus, 0),
            "GPU": check_number("num_gpus", self.num_gpus, 0),
        }
        for name, amount in (self.resources or {}).items():
            if not isinstance(name, str) or name in needs:
                allowed = "a dict by custom names (CPUs and GPUs go in num_cpus and num_gpus)"
                raise ValueError(refusal("resources", self.resources, allowed))
            needs[name] = check_number(f"resources[{name!r}]", amount, 0)
        if not any(needs.values()):
            allowed = "above 0 when nothing else is reserved"
            raise ValueError(refusal("num_cpus", self.num_cpus, allowed))
        return {name: amount for name, amount in needs.items() if amount}

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._cleanup = contextlib.ExitStack()
        needs = self._check()

        from skde.execution.worker.serialize import pack
        from skde_ray.calls import Calls
        from skde_ray.cluster import Capacity, connection

        parcel = pack(function)
        link = self._cleanup.enter_context(connection(self.address, self.runtime_env))
        self._calls = Calls(parcel, needs, link.task_env, timeout)
        self._cleanup.callback(self._calls.close)
        # No node will join a Ray that was started for this run alone.
        max_wait = 0 if link.is_private else self.max_wait
        self._capacity = Capacity(needs, max_wait, give_up=self._calls.fail_all)
        self._cleanup.callback(self._capacity.close)
        self._n_jobs = n_jobs
        self._queues = n_jobs in (None, -1)  # otherwise Ray would run more than n_jobs at once

    @property
    def n_workers(self) -> int:
        # At least 1: a task that waits is what makes an autoscaler bring a node.
        return count_workers(self._n_jobs, self._capacity.slots)

    def submit(self, payload: Any) -> Future[Any]:
        return self._calls.submit(payload)

    def stop(self) -> None:
        if hasattr(self, "_cleanup"):
            self._cleanup.close()
