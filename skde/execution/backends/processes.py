"""Worker processes on this machine, each of which can be killed without harming the others."""

import contextlib
import math
import os
import pickle
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import cloudpickle
import joblib
from joblib.externals.loky.backend import get_context

from skde.execution.backends.base import Backend, count_workers
from skde.execution.worker.call import dumps, unpack_error
from skde.execution.worker.serialize import pack, write_buffers
from skde.execution.worker.serve import STARTED, serve

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_PULSE = 0.2  # seconds between checks that a silent worker is alive
_GRACE = 2.0  # seconds that an idle worker gets to exit by itself


class _Serve:
    """Unpickles as `serve`, by value. Left to itself, an older joblib would send it by name."""

    def __call__(self, connection: Any) -> None:
        serve(connection)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(serve),)


class _Worker:
    """One process, and the driver's end of the pipe to it."""

    def __init__(self, env: dict[str, str], parcel: tuple[Any, ...]) -> None:
        # loky starts a fresh interpreter that doesn't run the user's script again.
        context = get_context("loky")
        self.connection, far_end = context.Pipe()
        self.process = context.Process(target=_Serve(), args=(far_end,), env=env)
        self.process.start()
        far_end.close()
        self._unsent: tuple[Any, ...] | None = parcel

    def call(self, message: bytes, timeout: float) -> bytes:
        try:
            if self._unsent is not None:
                self.connection.send(self._unsent)
                self._unsent = None
            self.connection.send_bytes(message)
            reply = self._receive(math.inf)
            if reply == STARTED:
                reply = self._receive(timeout)
        except (EOFError, OSError):
            self.process.join(_PULSE)
            raise BrokenExecutor(f"exit code {self.process.exitcode}") from None
        if reply is None:
            raise TimeoutError(f"killed after {timeout:g} s")
        return reply

    def _receive(self, timeout: float) -> bytes | None:
        deadline = time.monotonic() + timeout
        while not self.connection.poll(max(0, min(_PULSE, deadline - time.monotonic()))):
            # A child of the dead worker may hold the pipe open.
            if not self.process.is_alive() and not self.connection.poll():
                raise EOFError
            if time.monotonic() >= deadline:
                return None
        return self.connection.recv_bytes()

    def kill(self) -> None:
        """Kill the process and all that it started."""
        if os.name != "posix":
            self.process.terminate()
            return
        with contextlib.suppress(OSError):
            os.killpg(self.process.pid, signal.SIGKILL)
        if self.process.is_alive():  # it may not have made its group yet
            with contextlib.suppress(OSError):
                os.kill(self.process.pid, signal.SIGKILL)


class _Sweeper:
    """A shell that outlives a killed driver, to kill its workers and delete their file.

    A thread in each worker could not do it while the objective holds the GIL.
    """

    _SCRIPT = """
        while read line; do pids=$line; done
        for pid in $pids; do kill -s KILL -- -$pid $pid; done
        [ -z "$1" ] || rm -f -- "$1"
    """

    def __init__(self, path: str) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", self._SCRIPT, "skde-sweeper", path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def watch(self, workers: Iterable[_Worker]) -> None:
        assert self._shell.stdin is not None
        with contextlib.suppress(OSError):
            self._shell.stdin.write(" ".join(str(w.process.pid) for w in workers).encode() + b"\n")

    def close(self) -> None:
        # Closing its input wouldn't end it if the driver has forked since.
        self._shell.kill()
        self._shell.communicate()


class ProcessBackend(Backend):
    """Starts workers as they are needed. A thread of the driver waits on each running call."""

    can_kill = True

    def start(
        self, function: Callable[[Any], Any], *, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._cleanup = contextlib.ExitStack()
        self._n_workers = count_workers(n_jobs)
        self._timeout = timeout or math.inf
        share = str(max(1, joblib.cpu_count() // self._n_workers))
        self._env = {name: os.environ.get(name, share) for name in _THREAD_LIMITS}
        self._lock = threading.Lock()
        self._stopped = False
        self._workers: set[_Worker] = set()
        self._idle: list[_Worker] = []

        head, buffers = pack(function)
        path, spans = "", []
        if buffers:
            fd, path = tempfile.mkstemp(prefix="skde-", dir=os.environ.get("JOBLIB_TEMP_FOLDER"))
            self._cleanup.callback(os.unlink, path)
        self._sweeper = _Sweeper(path) if os.name == "posix" else None
        if self._sweeper is not None:
            self._cleanup.callback(self._sweeper.close)
        if buffers:
            with open(fd, "wb") as file:
                spans = write_buffers(file, buffers)
        self._parcel = (head, path, spans)
        self._threads = ThreadPoolExecutor(self._n_workers, thread_name_prefix="skde")
        self._cleanup.callback(self._end_workers)

    @property
    def n_workers(self) -> int:
        return self._n_workers

    def submit(self, payload: Any) -> Future[Any]:
        return self._threads.submit(self._call, dumps(payload))

    def stop(self) -> None:
        if hasattr(self, "_cleanup"):
            self._cleanup.close()

    def _call(self, message: bytes) -> Any:
        worker = self._take_worker()
        try:
            reply = worker.call(message, self._timeout)
        except BaseException:
            self._discard(worker)
            raise
        with self._lock:
            self._idle.append(worker)
        succeeded, result = pickle.loads(reply)
        if not succeeded:
            raise unpack_error(result, f"process {worker.process.pid}")
        return result

    def _take_worker(self) -> _Worker:
        with self._lock:
            if self._stopped:
                raise BrokenExecutor("the run has ended")
            if self._idle:
                return self._idle.pop()
            worker = _Worker(self._env, self._parcel)
            self._workers.add(worker)
            self._brief_sweeper()
            return worker

    def _discard(self, worker: _Worker) -> None:
        worker.kill()
        worker.process.join()
        worker.connection.close()
        with self._lock:
            self._workers.discard(worker)
            self._brief_sweeper()

    def _brief_sweeper(self) -> None:
        if self._sweeper is not None:
            self._sweeper.watch(self._workers)

    def _end_workers(self) -> None:
        with self._lock:
            self._stopped = True
            for worker in self._workers.difference(self._idle):
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        # Idle workers exit normally, so that files which the objective left open are flushed.
        for worker in self._idle:
            worker.connection.close()
        deadline = time.monotonic() + _GRACE
        try:
            for worker in self._idle:
                worker.process.join(max(0.01, deadline - time.monotonic()))
        finally:
            for worker in self._idle:
                self._discard(worker)
