"""The backend's settings. Ray is imported only when a run starts."""

import contextlib
import importlib.util
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from skde._checks import check_number, refusal
from skde.execution.backends.base import ClusterBackend, count_workers


class RayBackend(ClusterBackend):
    """Evaluates on a Ray cluster. ``backend="ray"`` is its defaults.

    It uses the connection that the process already has. Without one it connects, or starts a local
    Ray, as ``ray.init(address)`` does, and undoes that when the run ends. Nodes may join and leave.

    Parameters
    ----------
    address : str, optional
        The cluster to connect to, such as ``"auto"`` on one of its machines, or
        ``"ray://HEAD_ADDRESS:10001"`` from any other.
    num_cpus, num_gpus : float, default=1 and 0
        What one evaluation reserves.
    resources : dict, optional
        Custom resources that one evaluation reserves, such as ``{"licence": 1}``.
    runtime_env : dict, optional
        Ray's runtime environment for the evaluations.
    memory : int, optional
        The bytes of memory that one evaluation reserves. Ray does not hold it to them.
    max_wait : float, default=60
        Seconds to wait while no node has those resources and no autoscaler is starting one.

    Examples
    --------
    >>> from skde_ray import RayBackend
    >>> RayBackend(num_cpus=4, num_gpus=0.5)
    RayBackend(num_cpus=4, num_gpus=0.5)
    """

    can_kill = True
    memory: float | None = None  # for an instance that was pickled without it

    def __init__(
        self,
        address: str | None = None,
        num_cpus: float = 1,
        num_gpus: float = 0,
        resources: Mapping[str, float] | None = None,
        runtime_env: Mapping[str, Any] | None = None,
        *,
        memory: float | None = None,
        max_wait: float = 60,
    ) -> None:
        self.address = address
        self.num_cpus = num_cpus
        self.num_gpus = num_gpus
        self.resources = resources
        self.runtime_env = runtime_env
        self.memory = memory
        self.max_wait = max_wait
        self._check()

    def __repr__(self) -> str:
        defaults = {"address": None, "num_cpus": 1, "num_gpus": 0, "resources": None}
        defaults |= {"runtime_env": None, "memory": None, "max_wait": 60}
        changed = [name for name, default in defaults.items() if getattr(self, name) != default]
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in changed)
        return f"{type(self).__name__}({arguments})"

    def _check(self) -> dict[str, float]:
        """Refuse bad settings, and return what one evaluation needs, under Ray's names."""
        if importlib.util.find_spec("ray") is None:
            raise ImportError('The Ray backend needs the package ray: pip install "ray>=2.52"')
        if not isinstance(self.address, str | None):
            raise TypeError(refusal("address", self.address, "a string such as 'auto', or None"))
        for name in ("resources", "runtime_env"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise TypeError(refusal(name, getattr(self, name), "a dict or None"))
        check_number("max_wait", self.max_wait, 0)
        needs = {
            "CPU": check_number("num_cpus", self.num_cpus, 0),
            "GPU": check_number("num_gpus", self.num_gpus, 0),
            "memory": 0 if self.memory is None else int(check_number("memory", self.memory, 0)),
        }
        if self.memory and self.memory < 1 << 20:
            raise ValueError(refusal("memory", self.memory, "in bytes, such as 4e9 for 4 GB"))
        for name, amount in (self.resources or {}).items():
            if not isinstance(name, str) or name in needs:
                allowed = "a dict by custom names (use num_cpus, num_gpus and memory for those)"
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

        from skde_ray.calls import Calls
        from skde_ray.capacity import Capacity
        from skde_ray.connection import connection
        from skde_ray.placement import Placement
        from skde_ray.transport import Transport

        self._n_jobs, self._timeout = n_jobs, timeout
        link = self._cleanup.enter_context(connection(self.address, self.runtime_env))
        transport = Transport(function, max(1, int(self.num_cpus)), timeout is not None)
        placement = Placement(needs)
        # No node will join a Ray that was started for this run alone.
        self._capacity = Capacity(placement, None if link.is_private else self.max_wait)
        self._calls = Calls(transport, placement, self._capacity, link.task_env, timeout)
        self._cleanup.callback(self._calls.close)
        self._capacity.follow(give_up=self._calls.fail_all)
        self._cleanup.callback(self._capacity.close)

    def connected(self) -> contextlib.AbstractContextManager[object]:
        self._check()
        from skde_ray.connection import connection

        return connection(self.address, self.runtime_env)

    @property
    def n_workers(self) -> int:
        return count_workers(self._n_jobs, self._capacity.slots)

    @property
    def n_queued(self) -> int:
        # Ray would run queued tasks on any free worker, and so more than n_jobs at once.
        return self._capacity.n_queued if self._n_jobs in (None, -1) else 0

    @property
    def takes_groups(self) -> bool:
        return self._timeout is None

    def submit(self, payload: Any) -> Future[Any]:
        return self._calls.submit([payload], is_group=False)

    def submit_group(self, payloads: Sequence[Any]) -> Future[list[Any]]:
        return self._calls.submit(payloads, is_group=True)

    def stop(self) -> None:
        if hasattr(self, "_cleanup"):
            self._cleanup.close()
