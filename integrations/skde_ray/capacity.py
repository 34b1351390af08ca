"""Follows how many evaluations the cluster has room for, and how many more to ask it for."""

import math
import threading
import time
import warnings
from collections.abc import Callable

import ray

from skde_ray.inquiries import is_launching, warn_if_open
from skde_ray.placement import Placement, Resources, count_fitting

_RECOUNT = 0.5  # seconds between counts of the nodes
_NOTICE_TIME = 60.0  # seconds in which an autoscaler surely sees the tasks that wait
_LONGEST_LAUNCH = 1800.0  # seconds
_HEAD_START = 0.2  # seconds of work that wait in Ray's queue, in case the driver is busy
_FIRST_REQUEST = 16  # evaluations that are queued while there is no room for any


class Capacity:
    """Counts, from a thread, how many evaluations fit on the live nodes at once.

    `max_wait` is None if no node can join.
    """

    def __init__(self, placement: Placement, max_wait: float | None) -> None:
        self._placement = placement
        self._max_wait = max_wait
        self._closed = threading.Event()
        self._started, self._resized = time.monotonic(), -math.inf
        self._n_ended, self._rate = 0, 0.0  # tasks since the last count, and per second
        self.slots = self._count()
        warn_if_open(self._machines, placement.node)
        if not self.slots:
            if not max_wait:
                raise RuntimeError(self._shortage())
            message = f"{self._shortage()} Waiting up to max_wait={max_wait:g} s for one to join."
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def follow(self, give_up: Callable[[Exception], None]) -> None:
        """Keep counting until `close`. `give_up` ends the run with an error."""
        self._thread = threading.Thread(target=self._follow, args=(give_up,), daemon=True)
        self._thread.start()

    @property
    def n_queued(self) -> int:
        """How many tasks should wait in Ray's queue, which is how an autoscaler is asked for more.

        A waiting trial was chosen on older results, so few wait unless the cluster responds.
        Those few also spare a worker the wait for its next task.
        """
        now = time.monotonic()
        if not self.slots:
            return _FIRST_REQUEST - 1
        if now - self._resized < _NOTICE_TIME:
            return self.slots
        is_probing = self._max_wait is not None and now - self._started < _NOTICE_TIME
        return max(is_probing, self.slots // 8, min(self.slots, int(self._rate * _HEAD_START)))

    def note_end(self) -> None:
        """Note that a task has ended."""
        self._n_ended += 1

    def _count(self) -> int:
        nodes = ray.nodes()
        self.nodes = {node["NodeID"]: node["Resources"] for node in nodes if node["Alive"]}
        self._machines = {node["NodeID"]: node["NodeManagerAddress"] for node in nodes}
        self.dead_nodes = {node["NodeID"] for node in nodes if not node["Alive"]}
        return self._placement.count_slots(self.nodes)

    def _shortage(self) -> str:
        needs, nodes = self._placement.needs, self.nodes.values()
        most = {name: max((node.get(name, 0) for node in nodes), default=0) for name in needs}
        if any(count_fitting(needs, node) for node in nodes):
            return f"One evaluation needs {_show(needs)}, and the caller of the run holds too much."
        return (
            f"No Ray node has what one evaluation needs: {_show(needs)}. "
            f"The most on a node is {_show(most)}."
        )

    def _follow(self, give_up: Callable[[Exception], None]) -> None:
        last_fitted = last_hope = time.monotonic()
        while not self._closed.wait(_RECOUNT):
            try:
                slots = self._count()
            except Exception as error:
                give_up(ConnectionError(f"The Ray cluster no longer answers: {error}"))
                return
            try:
                warn_if_open(self._machines, self._placement.node)
            except Warning as refusal:  # the user's filter made it an error
                give_up(refusal)
                return
            now = time.monotonic()
            self._n_ended, self._rate = 0, (self._rate + self._n_ended / _RECOUNT) / 2
            if slots != self.slots:
                self.slots, self._resized = slots, now
            if slots:
                last_fitted = last_hope = now
            elif now - last_fitted < _LONGEST_LAUNCH and is_launching(self._placement.node):
                last_hope = now
            elif now - last_hope > (self._max_wait or 0):
                waited = f"None joined within max_wait={self._max_wait or 0:g} s."
                give_up(RuntimeError(f"{self._shortage()} {waited}"))
                return

    def close(self) -> None:
        """Stop counting."""
        self._closed.set()
        self._thread.join(10)


def _show(resources: Resources) -> str:
    return ", ".join(f"{amount:g} {name}" for name, amount in resources.items())
