"""Starts the program, and ends it together with whatever it started.

Each process of an attempt inherits a mark in its environment, whose name is random. Only a process
that bears the mark, or that descends from one that does or from the program, is ever signalled.
"""

import contextlib
import os
import secrets
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

from skde.command.errors import AttemptFailed
from skde.command.outputs import STDERR, STDOUT
from skde.execution.worker.descendants import descendants, kill_all

# Seconds between SIGTERM and SIGKILL, in which srun, mpirun or docker can end their remote part.
GRACE = 3.0
_STOP_CODES = {code for s in (signal.SIGINT, signal.SIGTERM) for code in (-s, 128 + s)}
_WATCHER = """
import sys
sys.stdin.read()
sys.path[:0] = sys.argv[2:]
from skde.command.program import end_marked
end_marked(sys.argv[1])
"""


class TimedOut(AttemptFailed):
    """Raised for a program that ran for too long."""


class Exited(AttemptFailed):
    """Raised with the exit code of a program that failed, which is negative after a signal."""

    def __str__(self) -> str:
        (code,) = self.args
        if code < 0 and -code in set(signal.Signals):
            return f"the program was ended by {signal.Signals(-code).name}"
        return f"the program ended with exit code {code}"

    def is_among(self, codes: set[int]) -> bool:
        """Whether its code is listed. As in a shell, a signal is also 128 plus its number."""
        (code,) = self.args
        return code in codes or (code < 0 and 128 - code in codes)


class ProgramStopped(AttemptFailed):
    """Raised for a program that was ended because the whole run stops."""


class Launcher:
    """Runs programs, from any number of threads, and can end them all."""

    def __init__(self, mark: str | None = None) -> None:
        self.mark = mark or f"SKDE_ATTEMPT_{secrets.token_hex(8).upper()}"
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._running: set[psutil.Process] = set()
        self._cut_short: set[psutil.Process] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Launcher, (self.mark,)

    def run(
        self,
        arguments: Sequence[str],
        folder: Path,
        timeout: float | None,
        on_success: Callable[[], None] = lambda: None,
    ) -> None:
        """Run a program in `folder` to its end, or raise `AttemptFailed`.

        `on_success` is called before the processes that it left behind are ended, which can take
        seconds.
        """
        attempt = secrets.token_hex(8)
        with self._lock:
            if self._closed.is_set():
                raise ProgramStopped("the run was stopped")
            program = _start(arguments, folder, {self.mark: attempt, "PWD": str(folder)})
            self._running.add(process := psutil.Process(program.pid))
        timed_out = threading.Event()

        def find() -> list[psutil.Process]:
            return _with_descendants([process, *_marked(self.mark, attempt)])

        def time_out() -> None:
            timed_out.set()
            _end(find)

        timer = threading.Timer(min(timeout or 0, threading.TIMEOUT_MAX), time_out)
        try:
            if timeout is not None:
                timer.start()
            code = program.wait()
        except BaseException:
            _end(find)
            program.wait()
            raise
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()
            self._running.discard(process)
        if not (code or process in self._cut_short or timed_out.is_set()):
            on_success()
        # Its background processes end too. A daemon, such as a licence server, may stay.
        _end(lambda: _with_descendants(_marked(self.mark, attempt, session=program.pid)))
        if process in self._cut_short:  # it may well exit with 0, and with half of its output
            raise ProgramStopped("the run was stopped")
        if timed_out.is_set():
            raise TimedOut(f"the program ran past eval_timeout, {timeout:g} s")
        # A scheduler signals every process of a job. That stop must not count as a failure.
        if code and self._closed.wait(GRACE if code in _STOP_CODES else 0):
            raise ProgramStopped("the run was stopped")
        if code:
            raise Exited(code)

    def close(self) -> None:
        """End every program of this launcher on this machine, and start no more."""
        with self._lock:
            self._closed.set()
            running = list(self._running)
            self._cut_short.update(filter(_is_alive, running))
        _end(lambda: _with_descendants([*running, *_marked(self.mark)]))

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Close at the end. If this process is killed first, a small watcher ends the programs."""
        root = str(Path(__file__).parents[2])
        arguments = [sys.executable, "-P", "-c", _WATCHER, self.mark, root]
        pipes: dict[str, Any] = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
        with subprocess.Popen(arguments, stdin=subprocess.PIPE, **pipes, **_APART) as watcher:
            try:
                yield
            finally:
                self.close()
                watcher.kill()


# In a session of its own, the program does not get Ctrl-C. skde does, and ends it in good order.
_APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    _APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def _start(arguments: Sequence[str], folder: Path, variables: dict[str, str]) -> subprocess.Popen:
    with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
        try:
            return subprocess.Popen(
                arguments,
                cwd=folder,
                env=os.environ | variables,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                **_APART,
            )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise AttemptFailed(f"{arguments[0]} could not be started: {cause}") from None


def _marked(
    mark: str, attempt: str | None = None, session: int | None = None
) -> Iterator[psutil.Process]:
    """Yield the processes that bear `mark`; if given, only those of an attempt and a session."""
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if session is None or sys.platform == "win32" or (pid and os.getsid(pid) == session):
                process = psutil.Process(pid)
                value = process.environ().get(mark)
                if value is not None and attempt in (None, value):
                    yield process


def _with_descendants(processes: Iterable[psutil.Process]) -> list[psutil.Process]:
    alive = set(filter(_is_alive, processes))
    return list(alive.union(*map(descendants, alive)))


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _depth(process: psutil.Process) -> int:
    with contextlib.suppress(psutil.Error):
        return len(process.parents())
    return 0


def _end(find: Callable[[], list[psutil.Process]]) -> None:
    """Ask the processes to end, and kill those that have not after a while."""
    if not (found := find()):
        return
    try:
        # A script whose child ended first would go on to its next line.
        for process in sorted(found, key=_depth):
            with contextlib.suppress(psutil.Error):
                process.terminate()
        _wait(found)
    finally:
        left = _with_descendants([*found, *find()])
        if left:
            kill_all(lambda: _with_descendants([*left, *find()]))
    _wait(left)


def _wait(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + GRACE
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)


def end_marked(mark: str) -> None:
    """End the programs of a launcher whose own process is gone."""
    Launcher(mark).close()
