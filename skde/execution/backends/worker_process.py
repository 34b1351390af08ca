"""One worker process, as the driver sees it."""

import contextlib
import functools
import math
import multiprocessing
import multiprocessing.reduction
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from typing import IO, Any, NamedTuple

import cloudpickle
import psutil

from skde.execution.worker.descendants import PULSE, descendants, kill_all, supervise
from skde.execution.worker.launch import Step, start_python
from skde.execution.worker.serialize import Span
from skde.execution.worker.serve import SIGNAL, serve

MAX_IDLE = 300.0  # seconds after which a worker without a run ends
GRACE = 2.0  # seconds that a worker gets to tidy up, or to exit by itself


class SharedFunction(NamedTuple):
    """A packed function, whose large buffers lie in `file`."""

    pickled: bytes
    left_out: list[Any]
    file: IO[bytes] | None
    spans: list[Span]


@functools.cache
def _by_value(function: Callable[..., None]) -> bytes:
    return cloudpickle.dumps(function)


class WorkerProcess:
    """Off Windows, the driver's child is a supervisor, and the worker is the supervisor's child."""

    def __init__(self, environment: Mapping[str, str], start_method: str | None) -> None:
        self._connection, far_end = multiprocessing.Pipe()
        with far_end:
            handle = far_end.fileno()
            steps: list[Step] = [
                (_by_value(serve), (type(far_end), handle, start_method, MAX_IDLE))
            ]
            if sys.platform == "win32":
                os.set_handle_inheritable(handle, True)
                inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
                self._process = start_python(steps, env=environment, startupinfo=inherited)
            else:
                steps.insert(0, (_by_value(supervise), (os.getpid(), handle)))
                self._process = start_python(steps, env=environment, pass_fds=[handle])
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        self._root = psutil.Process(self._process.pid)

    def begin_run(self, function: SharedFunction) -> None:
        """Hand over a run's function. Raises `BrokenExecutor` if the worker has ended."""
        with self._noticing_death():
            self._connection.send_bytes(SIGNAL)
            self._receive(math.inf)
            path = function.file and function.file.name
            self._connection.send((function.pickled, function.left_out, path, function.spans))
            if function.file is not None and sys.platform != "win32":
                multiprocessing.reduction.send_handle(self._connection, function.file.fileno(), 0)
                os.set_blocking(
                    self._connection.fileno(), True
                )  # socket.setdefaulttimeout undid it

    def call(self, message: bytes, timeout: float) -> bytes:
        """Return the reply to a pickled payload. The clock starts with the evaluation."""
        with self._noticing_death():
            self._connection.send_bytes(message)
            reply = self._receive(math.inf)
            if reply == SIGNAL:
                reply = self._receive(timeout)
        if reply is None:
            raise TimeoutError(f"killed after {timeout:g} s")
        return reply

    def end_run(self) -> None:
        """Tell the worker to drop the run's function."""
        with contextlib.suppress(OSError):
            self._connection.send_bytes(SIGNAL)

    def is_reusable(self, deadline: float) -> bool:
        """After `end_run`, return whether the run left no open file, thread or process behind."""
        with contextlib.suppress(EOFError, OSError):
            is_clean = self._receive(deadline - time.monotonic()) == SIGNAL
            return is_clean and len(descendants(self._root)) <= 1
        return False

    def hang_up(self) -> None:
        """Close the pipe, upon which an idle worker exits normally."""
        self._connection.close()

    def kill(self) -> None:
        """Begin to kill the worker and all that it started. Any thread may call it."""
        if sys.platform == "win32":
            kill_all(lambda: [self._root, *descendants(self._root)])
        else:
            self._process.terminate()

    def close(self, deadline: float = -math.inf) -> None:
        """Wait until `deadline` for the worker to exit, then kill it, and release the pipe."""
        try:
            self._wait(deadline - time.monotonic())
        finally:
            self.kill()
            if not self._wait(5 * GRACE):
                self._process.kill()
            self.hang_up()

    def _wait(self, seconds: float) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(max(0, seconds))
        return self._process.returncode is not None

    def _receive(self, timeout: float) -> bytes | None:
        deadline = time.monotonic() + timeout
        while not self._connection.poll(max(0, min(PULSE, deadline - time.monotonic()))):
            # A child of the dead worker may hold the pipe open.
            if self._process.poll() is not None and not self._connection.poll():
                raise EOFError
            if time.monotonic() >= deadline:
                return None
        return self._connection.recv_bytes()

    @contextlib.contextmanager
    def _noticing_death(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self._wait(GRACE)
            raise BrokenExecutor(_describe_exit(self._process.returncode)) from None


def _describe_exit(code: int | None) -> str:
    """The supervisor reports a signal as a shell does, as 128 plus its number."""
    if code is not None and (code < 0 or code > 128):
        with contextlib.suppress(ValueError):
            return f"killed by {signal.Signals(abs(code) % 128).name}"
    return f"exit code {code}"


def dismiss(workers: Sequence[WorkerProcess]) -> None:
    """End idle workers. They exit normally, so that their files are flushed."""
    deadline = time.monotonic() + GRACE
    with contextlib.ExitStack() as closing:
        for worker in workers:
            worker.hang_up()
            closing.callback(worker.close, deadline)
