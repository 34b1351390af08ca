"""What the run loop knows of its partners: an optimizer, an evaluator and a store."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal, NamedTuple, Protocol


class TrialLike(Protocol):
    """One point to evaluate."""

    @property
    def id(self) -> int: ...
    @property
    def params(self) -> Any: ...


class BatchLike(Protocol):
    """Several points to evaluate: `params` is an ``(n, D)`` array or a list of dicts."""

    @property
    def ids(self) -> Any: ...
    @property
    def params(self) -> Any: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[TrialLike]: ...


class AskTell(Protocol):
    """An optimizer.

    A batch is the same as its trials asked, or told, one by one. `done` can turn False again when
    a late result renews the patience. A batch may be short, or empty, when the search runs out.
    """

    @property
    def done(self) -> bool: ...
    @property
    def n_evals_(self) -> int: ...
    @property
    def best_value_(self) -> float: ...
    @property
    def pending_(self) -> Sequence[TrialLike]: ...
    def ask_batch(self, n: int | None = None) -> BatchLike: ...
    def tell(self, trial: Any, value: Any, /) -> None: ...
    def tell_batch(self, batch: Any, values: Any, /) -> None: ...


class Task(NamedTuple):
    """One call in a worker: a trial, a fold of one, or a chunk of a vectorized batch."""

    trial_ids: Sequence[int]
    payload: Any
    delay: float = 0.0  # seconds before it starts, during which a worker is kept free for it


class Outcome(NamedTuple):
    """How a task ended. `value` is what the call returned, or the exception that it raised."""

    key: int
    status: Literal["complete", "error", "timeout", "died"]
    value: Any
    worker: str
    started: float  # seconds since the epoch
    finished: float


class Finished(NamedTuple):
    """What the optimizer is told of a trial, with what the journal notes beside it.

    `value` is a number or a `Result`. `details` holds any of ``status``, ``worker``, ``error``,
    ``started``, ``finished`` and ``cost``.
    """

    trial_id: int
    value: Any
    details: Mapping[str, Any]


class Evaluator(Protocol):
    """Turns trials into tasks, and the outcomes of those into results. It runs on the driver.

    It may also have a generator ``salvage()``. When the run stops, that yields the task and the
    outcome of any work that is done, though its worker has not reported it yet.
    """

    @property
    def function(self) -> Callable[[Any], Any]:
        """What a worker calls on each task's payload. It is sent to a worker once."""

    def open(self, batch: BatchLike, n_workers: int) -> tuple[list[Task], list[Finished]]:
        """Return the first tasks of trials just asked, and the results that need no task."""

    def receive(self, task: Task, outcome: Outcome) -> tuple[list[Task], list[Finished]]:
        """Return the tasks that an outcome calls for, and the results that it completes.

        A task comes here as ``"died"`` only once its retries are used up.
        """

    def told(self, trial_id: int) -> None:
        """Note that the optimizer now knows this trial's result."""


class Store(Protocol):
    """The session, which keeps results as they arrive, before their turn to be told."""

    @property
    def on_disk(self) -> bool:
        """Whether it writes a journal, and so must have each result at once."""

    @property
    def overridden(self) -> Collection[str]:
        """The methods of `AskTell` that the optimizer's subclass has replaced."""

    def untold(self) -> Mapping[int, Any]:
        """Return the results, by trial id, that an earlier run stored for trials still pending."""

    def expect(self, ids: Iterable[int]) -> None:
        """Note the trials that are about to be evaluated, in order."""

    def store(self, finished: Sequence[Finished]) -> None:
        """Keep results, with their details."""

    def tell(self, optimizer: Any, ids: list[int], values: list[Any]) -> None:
        """Tell the optimizer results that were stored."""

    def interruption(self) -> str | None:
        """Return a reason to start nothing more, if there is one."""

    def out_of_turn(self) -> AbstractContextManager[None]:
        """Keep this block's tells out of the journal, so that a resumed run keeps its order."""

    def note_call(self, started: Any, finished: Any, notes: Any = None) -> None:
        """Take the times of the next results to be told, in place of `store`: see `Results`."""

    def has_fast_path(self) -> bool:
        """Whether `run_generations` may take the next steps."""

    def run_generations(self, optimizer: Any, evaluate: Any, vectorized: bool) -> Any:
        """Ask and tell whole generations for a while, as whole_generations.py describes."""
