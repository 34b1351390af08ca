"""The interface between the run loop and the places where evaluations run."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any


class Backend(ABC):
    """Where evaluations run. Subclass it to use a scheduler of your own.

    The constructor only stores settings. Each run takes a shallow copy, calls `start`, then
    `submit` once per evaluation, and always ends with `stop`. All calls come from one thread.
    The run loop does the rest: order, retries, the journal and the objective's exceptions.

    Attributes
    ----------
    can_kill : bool
        Whether the backend honours `timeout`. If False, ``eval_timeout`` is refused.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import skde
    >>> class TwoThreads(skde.Backend):
    ...     n_workers = 2
    ...     def start(self, function, *, n_jobs, timeout):
    ...         self.function, self.pool = function, ThreadPoolExecutor(2)
    ...     def submit(self, payload):
    ...         return self.pool.submit(self.function, payload)
    ...     def stop(self):
    ...         self.pool.shutdown()
    >>> skde.minimize(sum, [(0, 1)], max_evals=10, backend=TwoThreads()).n_evals_
    10
    """

    can_kill: bool = False

    @abstractmethod
    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        """Get ready to call `function` in the workers.

        Parameters
        ----------
        function : callable
            Holds the objective and its data, so send it to a worker once, with cloudpickle.
        n_jobs : int or None
            As the user gave it.
        timeout : float or None
            Seconds that one call may run, not counting its wait for a worker.
        """

    @property
    @abstractmethod
    def n_workers(self) -> int:
        """How many calls may be unfinished at once. It may change, and is read often."""

    @abstractmethod
    def submit(self, payload: Any) -> Future[Any]:
        """Begin ``function(payload)`` and return the future of its result.

        The future fails with `TimeoutError` if the call was killed for its time, and with
        `concurrent.futures.BrokenExecutor` if its worker died. Any other error ends the run.
        """

    @abstractmethod
    def stop(self) -> None:
        """End unfinished calls and release everything, even if `start` failed half way."""

    def connected(self) -> contextlib.AbstractContextManager[object]:
        """Return a context that spans several runs, and keeps what they left in the workers."""
        return contextlib.nullcontext()


class ClusterBackend(Backend):
    """A backend with a queue of its own, whose trips are so long that quick calls should share one.

    The future of a call that is still in that queue can be cancelled.
    """

    @property
    @abstractmethod
    def n_queued(self) -> int:
        """How many calls beyond `n_workers` it wants. An autoscaler adds nodes for those."""

    @property
    @abstractmethod
    def takes_groups(self) -> bool:
        """Whether `submit_group` may be used in this run."""

    @abstractmethod
    def submit_group(self, payloads: Sequence[Any]) -> Future[list[Any]]:
        """Begin calls that one worker makes in turn, and return the future of their results.

        If they prove slow, the worker may return the results of just the first few.
        """


def count_workers(n_jobs: int | None, available: int | None = None) -> int:
    """Read `n_jobs` as scikit-learn does, except that None means all: a backend was named."""
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    if available is None:
        import joblib

        available = joblib.cpu_count()
    return max(1, available + 1 + (n_jobs or -1))
