"""How a run is carried out, checked before anything is evaluated."""

import copy
import multiprocessing
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from skde._checks import check_bool, check_int, check_number, refusal
from skde.execution.backends.base import Backend
from skde.execution.backends.local import SerialBackend, ThreadBackend

_BUILT_IN = ("serial", "threads", "processes")


@dataclass(frozen=True)
class RunSettings:
    """The arguments that `fit`, `minimize` and `DESearchCV` share."""

    backend: str | Backend | Executor | None = None
    n_jobs: int | None = None
    max_pending: int | None = None
    asynchronous: bool = False
    max_time: float | None = None
    eval_timeout: float | None = None
    callback: Callable[[Any], Any] | None = None
    verbose: int = 0
    fill_cluster: bool = False  # whether an algorithm's own window grows with a cluster

    def __post_init__(self) -> None:
        if self.n_jobs is not None:
            allowed = "a number of workers, -1 for all, -2 for all but one, or None"
            if isinstance(self.n_jobs, bool) or not isinstance(self.n_jobs, Integral):
                raise TypeError(refusal("n_jobs", self.n_jobs, allowed))
            if self.n_jobs == 0:
                raise ValueError(refusal("n_jobs", self.n_jobs, allowed))
            self._set("n_jobs", int(self.n_jobs))
        if self.max_pending is not None:
            self._set("max_pending", check_int("max_pending", self.max_pending, 1))
        self._set("asynchronous", check_bool("asynchronous", self.asynchronous))
        for name in ("max_time", "eval_timeout"):
            if getattr(self, name) is not None:
                self._set(name, check_number(name, getattr(self, name), 0, above=True))
        if self.callback is not None and not callable(self.callback):
            raise TypeError(refusal("callback", self.callback, "a callable or None"))
        if not isinstance(self.verbose, bool):
            self._set("verbose", check_int("verbose", self.verbose, 0))
        if self.backend is None and self.eval_timeout is None:
            return  # there is nothing for the choice of a backend to refuse
        if not self.new_backend().can_kill and self.eval_timeout is not None:
            raise ValueError(
                f"eval_timeout={self.eval_timeout:g} needs a backend that can kill an evaluation, "
                f"such as 'processes' or 'ray', got backend={self.backend!r}."
            )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def new_backend(self) -> Backend:
        """Return a backend for one run, so that the user's own instance holds nothing live."""
        backend = self._default_backend() if self.backend is None else self.backend
        if isinstance(backend, Backend):
            return copy.copy(backend)
        if isinstance(backend, Executor):
            from skde.execution.backends.executor import ExecutorBackend

            return ExecutorBackend(backend)
        return _named_backend(backend)

    def connected(self) -> AbstractContextManager[object]:
        """Return a context within which a `LargeValue` outlasts the run that made it."""
        return self.new_backend().connected()

    @property
    def backend_jobs(self) -> int | None:
        """The `n_jobs` that the backend is given."""
        if self.backend is not None:
            return self.n_jobs
        from joblib.parallel import get_active_backend  # slow, and not needed to ask and tell

        # None means 1 unless joblib.parallel_config says otherwise, as in scikit-learn.
        active, configured = get_active_backend()
        return self.n_jobs or configured or active.default_n_jobs

    def _default_backend(self) -> str | Backend:
        """Choose what scikit-learn would: the active backend of joblib, or its equal here."""
        from joblib import parallel

        if (n_jobs := self.backend_jobs) == 1:
            return "serial"
        active, _ = parallel.get_active_backend()
        if self.eval_timeout is not None:
            return "processes"  # no backend of joblib can kill an evaluation
        if type(active) in (parallel.LokyBackend, parallel.MultiprocessingBackend):
            # A daemon, such as a worker of multiprocessing.Pool, is already one of many.
            return "serial" if multiprocessing.current_process().daemon else "processes"
        if active.effective_n_jobs(n_jobs) == 1:
            return "serial"
        if type(active) is parallel.ThreadingBackend:  # as inside a worker of joblib or of skde
            return "threads"
        from skde.execution.backends.registered import JoblibBackend

        return JoblibBackend(active)


def _named_backend(name: Any) -> Backend:
    if isinstance(name, str):
        if name == "serial":
            return SerialBackend()
        if name == "threads":
            return ThreadBackend()
        if name == "processes":
            from skde.execution.backends.processes import ProcessBackend

            return ProcessBackend()
    from importlib.metadata import entry_points

    plugins = entry_points(group="skde.backends")
    if isinstance(name, str) and name in plugins.names:
        return plugins[name].load()()
    names = ", ".join(map(repr, [*_BUILT_IN, *sorted(plugins.names)]))
    allowed = f"None, {names}, a Backend instance or a concurrent.futures.Executor"
    raise (ValueError if isinstance(name, str) else TypeError)(refusal("backend", name, allowed))
