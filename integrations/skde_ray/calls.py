"""Runs calls as Ray tasks, and turns their ends into the futures that the run loop expects."""

import contextlib
import functools
import itertools
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

import ray

from skde.execution.retries import WorkerLost
from skde_ray import remotes
from skde_ray.capacity import Capacity
from skde_ray.placement import Placement, pinned_to
from skde_ray.transport import Transport, node_short_of_memory, translate
from skde_ray.worker.task import Message

_TICK = 0.05  # seconds between looks at the clocks
_STUCK = 0.5  # seconds in Ray's queue after which a task moves to resources that the caller lends


@dataclass(eq=False)
class _Call:
    future: Future[Any]
    messages: list[Message]
    is_group: bool
    number: int = -1  # of its current task
    reply: Any = None  # the references that the task returns
    large_values: Any = None
    loan: int | None = None  # which share of the caller's resources it uses
    submitted: float = 0.0
    node: str | None = None  # known once it has started
    deadline: float = math.inf
    is_overdue: bool = False


class Calls:
    """The tasks of one run. One thread keeps their state, and other threads post work to it."""

    def __init__(
        self,
        transport: Transport,
        placement: Placement,
        capacity: Capacity,
        runtime_env: Mapping[str, Any] | None,
        timeout: float | None,
    ) -> None:
        self._transport = transport
        self._placement = placement
        self._timeout = timeout
        self._capacity = capacity
        self._with_options = functools.partial(
            (remotes.EVALUATE_ONCE if "GPU" in placement.needs else remotes.EVALUATE).options,
            **({"runtime_env": dict(runtime_env)} if runtime_env else {}),
        )
        self._remote = self._with_options(**placement.options)
        self._lent_remote = self._with_options(**placement.lent_options)
        self._free_loans = list(range(len(placement.loans)))
        self._numbers = itertools.count()
        self._calls: dict[int, _Call] = {}  # by the number of their task, oldest first
        self._unconfirmed: dict[int, _Call] = {}  # those that may still be in Ray's queue
        self._failure: BaseException | None = None
        self._killed_on: dict[bytes, set[str]] = {}  # by payload, the nodes that lacked memory
        self._dead_nodes = capacity.dead_nodes
        self._closed = False
        self._work: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        self._notices: Any = None
        if timeout or self._free_loans:
            self._start_notices()
        self._thread = threading.Thread(target=self._serve, name="skde-ray-calls", daemon=True)
        self._thread.start()

    def submit(self, payloads: Sequence[Any], *, is_group: bool) -> Future[Any]:
        """Return the future of a list of results, or of the one result if not `is_group`."""
        call = _Call(Future(), list(map(self._transport.message, payloads)), is_group)
        call.future.add_done_callback(self._note_if_cancelled)
        self._work.put((self._send, call))
        return call.future

    def fail_all(self, error: BaseException) -> None:
        """End the run with `error`."""
        self._work.put((self._fail_all, error))

    def close(self) -> None:
        """Kill the tasks that are still queued or running."""
        self._closed = True
        self._work.put((lambda: None,))
        self._thread.join()
        if ray.is_initialized():
            with contextlib.suppress(ConnectionError):
                for call in list(self._calls.values()):
                    self._kill(call)
                if self._notices is not None:
                    ray.kill(self._notices)
        del self._transport

    def _serve(self) -> None:
        next_look = 0.0
        while not self._closed:
            try:
                with contextlib.suppress(Empty):
                    function, *arguments = self._work.get(timeout=_TICK)
                    function(*arguments)
                self._confirm_by_count()
                if self._notices is not None and (now := time.monotonic()) >= next_look:
                    next_look = now + _TICK
                    self._look_at_clocks(now)
            except BaseException as error:
                self._fail_all(error)

    def _when_ready(self, reference: Any, function: Callable[..., None], *arguments: Any) -> None:
        reference.future().add_done_callback(lambda f: self._work.put((function, *arguments, f)))

    def _fail_all(self, error: BaseException) -> None:
        self._failure = self._failure or error
        for call in self._calls.values():
            _settle(call.future.set_exception, self._failure)

    def _send(self, call: _Call) -> None:
        if self._failure is not None:
            _settle(call.future.set_exception, self._failure)
            return
        call.number, call.submitted = next(self._numbers), time.monotonic()
        self._calls[call.number] = self._unconfirmed[call.number] = call
        remote, loan = self._remote, None
        if self._free_loans:
            call.loan = self._free_loans.pop()
            remote, loan = self._lent_remote, self._placement.loans[call.loan]
        elif avoided := self._killed_on.get(call.messages[0][0]):
            options = self._placement.options_avoiding(avoided, self._capacity.nodes)
            remote = self._with_options(**options)
        notice = None if self._notices is None else (self._notices, call.number)
        call.reply, call.large_values = remote.remote(
            self._transport.run, call.messages, notice, loan
        )
        self._when_ready(call.reply, self._finish, call.number)

    def _forget(self, call: _Call) -> bool:
        self._unconfirmed.pop(call.number, None)
        if call.loan is not None:
            self._free_loans.append(call.loan)
            call.loan = None
        return self._calls.pop(call.number, None) is not None

    def _kill(self, call: _Call) -> None:
        if self._forget(call) and call.reply is not None:
            ray.cancel(call.reply, force=True)

    def _note_if_cancelled(self, future: Future[Any]) -> None:
        if future.cancelled():
            self._work.put((self._withdraw,))

    def _withdraw(self) -> None:
        for call in [call for call in self._calls.values() if call.future.cancelled()]:
            self._kill(call)

    def _finish(self, number: int, reply: Future[bytes]) -> None:
        call = self._calls.get(number)
        if call is None or (call.is_overdue and reply.exception() is not None):
            return
        self._forget(call)
        self._capacity.note_end()
        try:
            results = self._transport.results(reply.result(), call.large_values)
        except BaseException as error:
            if node := node_short_of_memory(error):
                for pickled, _ in call.messages:
                    self._killed_on.setdefault(pickled, set()).add(node)
            _settle(call.future.set_exception, translate(error) if reply.exception() else error)
        else:
            _settle(call.future.set_result, results if call.is_group else results[0])

    def _confirm(self, number: int) -> None:
        """Note that a task has left Ray's queue, so that it can no longer be taken back."""
        if (call := self._unconfirmed.pop(number, None)) and not call.future.done():
            call.future.set_running_or_notify_cancel()

    def _confirm_by_count(self) -> None:
        """Without notices, go by the order: Ray starts a driver's oldest tasks first."""
        while self._notices is None and self._unconfirmed:
            if len(self._calls) - len(self._unconfirmed) >= self._capacity.slots:
                return
            self._confirm(next(iter(self._unconfirmed)))

    def _start_notices(self) -> None:
        actor = remotes.START_NOTICES.options(scheduling_strategy=pinned_to(self._placement.node))
        self._notices = actor.remote()
        ray.get(self._notices.take.remote(wait=False))
        self._when_ready(self._notices.take.remote(), self._note_starts)

    def _note_starts(self, notices: Future[list[tuple[int, str]]]) -> None:
        if notices.exception() is not None:
            # The actor was killed, perhaps for memory. Its tasks would run without a clock.
            self._start_notices()
            for call in list(self._unconfirmed.values()):
                self._kill(call)
                self._send(call)
            return
        self._when_ready(self._notices.take.remote(), self._note_starts)
        for number, node in notices.result():
            if number in self._calls:
                call = self._calls[number]
                call.node, call.deadline = node, time.monotonic() + (self._timeout or math.inf)
                self._confirm(number)

    def _look_at_clocks(self, now: float) -> None:
        # Ray never ends a task, or a ping, on a node that is frozen and keeps its connections.
        dead = self._capacity.dead_nodes
        has_lost_node, self._dead_nodes = bool(dead - self._dead_nodes), dead
        for call in list(self._calls.values()):
            if call.node is None:  # it is queued, or its node died before it could say otherwise
                is_stuck = call.loan is None and now - call.submitted > _STUCK
                if has_lost_node or (is_stuck and self._free_loans):
                    self._kill(call)
                    self._send(call)
            elif call.is_overdue and call.node in dead:
                self._judge_overdue(call, None)
            elif now >= call.deadline and not call.is_overdue:
                call.is_overdue = True
                ray.cancel(call.reply, force=True)
                # Ray takes many seconds to see that a node is dead, and until then it looks slow.
                ping = remotes.PING.options(scheduling_strategy=pinned_to(call.node)).remote()
                self._when_ready(ping, self._judge_overdue, call)

    def _judge_overdue(self, call: _Call, ping: Future[None] | None) -> None:
        if self._forget(call):
            lost = WorkerLost(f"Its node, {call.node}, stopped answering.")
            late = TimeoutError(f"killed after {self._timeout:g} s")
            _settle(call.future.set_exception, late if ping and not ping.exception() else lost)


def _settle(setter: Callable[[Any], None], outcome: Any) -> None:
    with contextlib.suppress(InvalidStateError):  # it was cancelled, or the run has failed
        setter(outcome)
